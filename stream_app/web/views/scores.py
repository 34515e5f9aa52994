"""Where and when the intervals hold, beside the raw ones. The structs are public."""

from datetime import datetime
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
from msgspec import Meta, Struct

from stream_app.engine.learning.scoring import HourlyScores
from stream_app.engine.outputs.monitor import checks
from stream_app.engine.state import State
from stream_app.messages.coverage import Check, Score
from stream_app.messages.outputs import Node
from stream_app.messages.times import HOUR, to_datetime
from stream_app.methods.alerts import RECENT_DAYS
from stream_app.methods.arrays import Mask
from stream_app.web.views.snapshot import Snapshot

MOST_POINTS = 120


class ComparisonView(Struct, kw_only=True):
    """The same hours under the published intervals, and under those before calibration."""

    published: Score
    raw: Score


class AtHour(ComparisonView, kw_only=True):
    hour_of_day: int


class AtLead(ComparisonView, kw_only=True):
    lead: str


class AtTime(ComparisonView, kw_only=True):
    """The recent span that ends at `until`."""

    until: datetime
    check: Check


class Scores(Struct, kw_only=True):
    """Over the hours that the coverage checks use: no flagged readings, and no warm-up."""

    fleet_id: str
    node: Node
    method: str
    coverage: float
    time_zone: str
    since: datetime
    until: datetime
    by_coverage: Annotated[
        list[ComparisonView], Meta(description="The rest is of `coverage` alone.")
    ]
    by_hour: list[AtHour]
    by_lead: list[AtLead]
    rolling: list[AtTime]


def scored_hours(snapshot: Snapshot) -> range:
    """Twice the window, as the oldest rolling check looks back a whole one."""
    return range(snapshot.read_until - 48 * snapshot.settings.coverage_days, snapshot.read_until)


def scores(
    snapshot: Snapshot, cells: dict[bytes, bytes], coverage: float, zone: ZoneInfo
) -> Scores:
    span, level = scored_hours(snapshot), np.array([coverage])
    card = snapshot.scorecard(State.load(cells), span)
    window, rows = len(span) // 2, np.arange(len(span))
    inside = rows >= window
    local = np.array([to_datetime(hour * HOUR).astimezone(zone).hour for hour in span])

    def both(coverages: np.ndarray, held: Mask | bool = True) -> list[HourlyScores]:
        return [card.checked(coverages, held, raw) for raw in (False, True)]

    def pairs(hourly: list[HourlyScores], among: Mask) -> list[dict[str, Score]]:
        published, raw = (some.scores(among) for some in hourly)
        return [{"published": p, "raw": r} for p, r in zip(published, raw, strict=False)]

    chosen, rolling, recent = both(level), [], min(24 * RECENT_DAYS, window)
    for end in reversed(range(len(span), window, -max(window // MOST_POINTS, 1))):
        found = checks(chosen[0].hits[end - window : end], level, card.checks_estimates)
        if found and found[0].days * 24 == recent:
            until = to_datetime((span.start + end) * HOUR)
            for pair in pairs(chosen, (end - recent <= rows) & (rows < end)):
                rolling.append(AtTime(until=until, check=found[0], **pair))
    every = both(np.array(sorted(snapshot.settings.coverages)))
    return Scores(
        fleet_id=snapshot.fleet_id,
        node=snapshot.node,
        method=snapshot.method,
        coverage=coverage,
        time_zone=zone.key,
        since=to_datetime(span[window] * HOUR),
        until=to_datetime(span.stop * HOUR),
        by_coverage=[ComparisonView(**pair) for pair in pairs(every, inside)],
        by_hour=[
            AtHour(hour_of_day=hour, **pair)
            for hour in range(24)
            for pair in pairs(chosen, inside & (local == hour))
        ],
        by_lead=[
            AtLead(lead=name, **pair)
            for name, held in card.buckets().items()
            for pair in pairs(both(level, held), inside)
        ],
        rolling=rolling,
    )
