"""Brings a partition's state from an earlier format to this one."""

from dataclasses import replace

from stream_app.engine.state import STATE_VERSION, State, version_of
from stream_app.store.partition import Changes, PartitionState


def _outdated(stored: PartitionState) -> list[str]:
    """A halted fleet's cells may be half changed, and are never opened."""
    served = (fleet_id for fleet_id, info in stored.fleets.items() if info.is_served)
    return [f for f in served if version_of(stored.cells[f]) < STATE_VERSION]


def is_outdated(stored: PartitionState) -> bool:
    return bool(_outdated(stored))


def migration(stored: PartitionState) -> tuple[dict[str, Changes], PartitionState]:
    """The changes to make, and the state that they give, without its outbox."""
    changes = {f: State.load(stored.cells[f]).take_changes() for f in _outdated(stored)}
    cells = {
        fleet_id: {k: v for k, v in (held | changes.get(fleet_id, {})).items() if v is not None}
        for fleet_id, held in stored.cells.items()
    }
    return changes, replace(stored, cells=cells, outbox=[])
