"""When a worker's settings may become a fleet's."""

from collections.abc import Iterable
from typing import Any

import msgspec

from stream_app.config import Config
from stream_app.messages.settings import FleetSettings
from stream_app.store.records import Diagnosis, WorkerInfo

_SPANS = ("window_days", "coverage_days")
"""A fleet forgets whatever lies beyond these."""
_AGREE = "give all workers the same; `fleetband fleet show` says what differs"


def declared(config: Config) -> dict[str, dict[str, Any]]:
    """For `WorkerInfo.settings`."""
    found: dict[str, dict[str, Any]] = msgspec.to_builtins({"": config.settings} | config.fleets)
    return found


def wanted_by(worker: WorkerInfo, fleet_id: str) -> FleetSettings | None:
    """None if it does not say, or is of a release whose settings we cannot read."""
    try:
        return msgspec.convert(worker.settings.get(fleet_id, worker.settings[""]), FleetSettings)
    except (KeyError, ValueError):
        return None


def describe(held: FleetSettings, wanted: FleetSettings) -> str:
    """Such as "window_days from 365 to 7"."""
    old, new = msgspec.to_builtins(held), msgspec.to_builtins(wanted)
    return ", ".join(
        f"{name} from {_text(old[name])} to {_text(new[name])}"
        for name in old
        if old[name] != new[name]
    )


def _text(value: Any) -> str:
    return msgspec.json.encode(value).decode()


def loses_history(held: FleetSettings, wanted: FleetSettings) -> bool:
    return any(getattr(wanted, name) < getattr(held, name) for name in _SPANS)


def objection(
    fleet_id: str, held: FleetSettings, wanted: FleetSettings, workers: Iterable[WorkerInfo]
) -> Diagnosis | None:
    """Why a fleet that has published keeps the settings that it holds, if it does."""
    subject, text = f"the fleet {fleet_id!r}", f"not changing {describe(held, wanted)}"
    for worker in workers:
        if wanted_by(worker, fleet_id) not in (None, wanted):
            text += f", as the worker {worker.worker_id} has other settings"
            return Diagnosis("warning", "settings_withheld", subject, text, _AGREE)
    if loses_history(held, wanted):
        text += ", as that would drop history"
        fix = "if it is meant, run `fleetband fleet accept-settings` for it"
        return Diagnosis("warning", "settings_withheld", subject, text, fix)
    return None


def disagreement(config: Config, workers: Iterable[WorkerInfo]) -> list[Diagnosis]:
    """One diagnosis if any of the workers has fleet settings that are not ours."""
    fleets = ("", *config.fleets)
    if all(wanted_by(w, f) in (None, config.settings_for(f)) for w in workers for f in fleets):
        return []
    text = "their fleet settings differ, so no fleet's will change"
    return [Diagnosis("warning", "settings_differ", "the workers", text, _AGREE)]
