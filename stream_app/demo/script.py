"""What the demo plays: a fleet's events, each with the way it is sent."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import pandas as pd

from stream_app.demo.simulate import Drift, Dropout, Failure, simulate_fleet
from stream_app.files.fleet import Fleet
from stream_app.files.frames import fleet_from_frames
from stream_app.files.timeline import seconds, timeline
from stream_app.messages.events import Event

DAY = 86_400
START = pd.Timestamp("2025-05-01", tz="UTC")
WARM_UP_DAYS = 12
SIMULATED_DAYS = 40
_WARM_UP_EVERY = 4
"""Hours between the runs of the warm-up, which would take too long with all of them."""
_DROPOUT = Dropout("site-07", WARM_UP_DAYS + 1, WARM_UP_DAYS + 2.5)
_DRIFT = Drift("wide", WARM_UP_DAYS + 3, spread=0.4, bias=1.0)
_FAILURE = Failure("site-05", WARM_UP_DAYS + 2, WARM_UP_DAYS + 6)
_BREAK = Drift("second", WARM_UP_DAYS + 4.5, spread=0.5, bias=-3)
_POINTS_ONLY = ("site-03", "site-09", "site-11")
_TWO_PROVIDERS = ("site-01", "site-02", "site-06", "site-10")


@dataclass(frozen=True)
class Script:
    fleet_id: str
    fleet: Fleet
    days: float | None
    live_from: int = 0
    """Earlier events are history, which loads at full speed."""
    hour_seconds: float = 0
    """How long an hour of the live part lasts."""
    remarks: list[tuple[float, str]] = field(default_factory=list)
    """What happens to the feed, and when."""

    @property
    def until(self) -> int | None:
        if self.days is None or not len(self.fleet.issues):
            return None
        return int(seconds(self.fleet.issues)[0] + self.days * DAY)

    def events(self) -> Iterator[tuple[int, Event]]:
        return timeline(self.fleet, self.until)


def simulated_script(days: float | None, hour_seconds: float) -> Script:
    """A solar fleet in which, after the warm-up, sites fail and providers go wrong."""
    tables = simulate_fleet(
        days=days or SIMULATED_DAYS,
        start=START.isoformat(),
        incidents=[_DROPOUT, _DRIFT, _FAILURE, _BREAK],
        points_only=_POINTS_ONLY,
        two_providers=_TWO_PROVIDERS,
    )
    live_from = START + pd.Timedelta(days=WARM_UP_DAYS)
    issued = tables.forecasts["issued_at"]
    kept = (issued >= live_from) | (issued.dt.hour % _WARM_UP_EVERY == 0)
    remarks = [
        (WARM_UP_DAYS, "The history is loaded. Runs now come every simulated hour."),
        (
            WARM_UP_DAYS,
            f"{len(_POINTS_ONLY)} sites have only point forecasts. "
            f"{len(_TWO_PROVIDERS)} have a second provider.",
        ),
        (_FAILURE.day, f"{_FAILURE.site_id} fails, and nobody says so. Its meter reads zero."),
        (_FAILURE.until_day, f"{_FAILURE.site_id} produces again."),
        (_BREAK.day, f"The provider {_BREAK.provider!r} breaks. Watch its weight fall."),
        (_DROPOUT.day, f"{_DROPOUT.site_id} stops sending."),
        (_DROPOUT.until_day, f"{_DROPOUT.site_id} is back."),
        (_DRIFT.day, f"The provider {_DRIFT.provider!r} turns overconfident and too high."),
    ]
    return Script(
        "simulated-solar",
        fleet_from_frames(tables.sites, tables.forecasts[kept], tables.actuals),
        days,
        int(live_from.timestamp()),
        hour_seconds,
        [
            (START.timestamp() + day * DAY, text)
            for day, text in sorted(remarks, key=lambda remark: remark[0])
        ],
    )
