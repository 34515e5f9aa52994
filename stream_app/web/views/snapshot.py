"""One node and method of a fleet, as Redis holds it now."""

from dataclasses import dataclass, field
from typing import TypeVar

import msgspec
import numpy as np

from stream_app.engine.learning.ledger import BUCKET_STARTS, promise_name, published_name
from stream_app.engine.learning.outcomes import OUTCOME, outcome_name, outcome_table
from stream_app.engine.learning.scoring import Scorecard
from stream_app.engine.state import Core, State, load_core, table_name
from stream_app.errors import StateError
from stream_app.messages.coverage import Coverage
from stream_app.messages.events import FLEET
from stream_app.messages.outputs import Intervals
from stream_app.messages.settings import FleetSettings
from stream_app.methods.catalog import DEFAULT_METHOD, find_method
from stream_app.methods.grid import Grid
from stream_app.store import reading
from stream_app.store.reading import Subject
from stream_app.store.records import FleetInfo
from stream_app.web.views.reader import NotFound, Reader

READINGS_LATE_HOURS = 48

T = TypeVar("T")


@dataclass(frozen=True)
class Snapshot:
    fleet_id: str
    node: str
    method: str
    info: FleetInfo
    core: Core = field(default_factory=Core)
    settings: FleetSettings = field(default_factory=FleetSettings)
    nodes: list[str] = field(default_factory=lambda: [FLEET])
    intervals: Intervals | None = None
    coverage: Coverage | None = None
    low_zones: list[str] = field(default_factory=list)  # only for the whole fleet
    readings_late: bool = False  # too few of them for any recent hour to be scored
    unreadable: str | None = None  # why, and then all but `info` is blank

    @property
    def read_until(self) -> int:
        """The hour after the newest reading."""
        latest = self.core.latest_reading
        return (self.core.latest_cycle or 0) if latest is None else latest + 1

    @property
    def tables(self) -> list[str]:
        """The names of the tables that a `Scorecard` reads."""
        source, buckets = find_method(self.method).source, range(len(BUCKET_STARTS))
        return self.stored_names(
            outcome_name(self.node),
            *(promise_name(source, bucket, self.node) for bucket in buckets),
            *(published_name(self.method, bucket, self.node) for bucket in buckets),
        )

    def stored_names(self, *tables: str) -> list[str]:
        return [table_name(name, Grid(self.settings.step)) for name in tables]

    def scorecard(self, state: State, hours: range) -> Scorecard:
        return Scorecard(state, self.node, self.method, find_method(self.method), hours)


async def require_fleet(reader: Reader, fleet_id: str) -> FleetInfo:
    if info := await reader.fetch(reading.fleet, fleet_id):
        return info
    raise NotFound(f"there is no fleet {fleet_id!r}")


async def read_snapshot(
    reader: Reader, fleet_id: str, node: str = FLEET, method: str | None = None
) -> Snapshot:
    """Without `method`: the default one if the fleet runs it, and otherwise its first."""
    info = await require_fleet(reader, fleet_id)
    try:
        return await _read(reader, fleet_id, node, method, info)
    except (StateError, msgspec.DecodeError) as error:  # one fleet must not hide the others
        return Snapshot(fleet_id, node, method or DEFAULT_METHOD, info, unreadable=str(error))


async def _read(
    reader: Reader, fleet_id: str, node: str, method: str | None, info: FleetInfo
) -> Snapshot:
    if not (cells := await reader.fetch(reading.cells, fleet_id)):
        raise StateError("it is missing")
    core = load_core(cells[b"core"])
    settings = core.settings or FleetSettings()
    methods = settings.methods
    if method is None:
        method = DEFAULT_METHOD if DEFAULT_METHOD in methods else methods[0]
    elif method not in methods:
        raise NotFound(f"{fleet_id!r} does not run {method!r}; it runs {', '.join(methods)}")

    def wanted(subject: Subject) -> bool:
        zones_too = node == FLEET and subject.topic == Coverage.topic
        return subject.method == method and (subject.node == node or zones_too)

    latest = await reader.fetch(reading.latest, fleet_id, wanted)
    zones = {s.node for s in latest if s.method == method and settings.zones} - {FLEET}
    if node != FLEET and node not in zones:
        raise NotFound(f"{fleet_id!r} has no {method} intervals for a zone {node!r}")

    now = core.latest_cycle or 0
    lately = range(now - READINGS_LATE_HOURS, now + 1)
    grid = Grid(settings.step)
    cells = await reader.fetch(
        reading.cells, fleet_id, [table_name(outcome_name(node), grid)], lately
    )

    def decode() -> Snapshot:
        def message(kind: type[T], topic: str, name: str) -> T | None:
            value = latest.get(Subject(topic, name, method))
            return msgspec.json.decode(value, type=kind) if value else None

        coverage = message(Coverage, Coverage.topic, node)
        low_zones = [
            zone
            for zone in sorted(zones - {node})
            if coverage
            and (own := message(Coverage, Coverage.topic, zone))
            and own.until == coverage.until  # or the zone is no more
            and any(check.verdict == "low" for check in own.checks)
        ]
        intervals, nodes = message(Intervals, Intervals.topic, node), [FLEET, *sorted(zones)]
        outcomes = outcome_table(State.load(cells), node).read(
            grid.hours(lately.start), grid.hours(lately.stop), OUTCOME["learnable"]
        )
        late = (core.first_cycle or 0) < lately.start and not np.isfinite(outcomes).any()
        return Snapshot(
            fleet_id,
            node,
            method,
            info,
            core,
            settings,
            nodes,
            intervals,
            coverage,
            low_zones,
            late,
        )

    return await reader.compute(decode)
