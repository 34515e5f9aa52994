"""Writes an issue as intervals messages, one for each node and method."""

from collections.abc import Iterator

import numpy as np

from stream_app.engine.forecasting.picture import STATUSES, Issue, Picture, rounded
from stream_app.engine.outputs.collector import Collector
from stream_app.messages.outputs import Interval, Intervals, TargetHour
from stream_app.messages.settings import FleetSettings
from stream_app.messages.times import to_datetime, to_text
from stream_app.methods.arrays import Floats
from stream_app.methods.grid import HOUR
from stream_app.methods.levels import MEDIAN, intervals_at, quantiles_at

CURVE_LEVELS = np.round(np.arange(1, 200) / 200, 3)
"""In steps of half a per cent, so that the bounds of every whole-per-cent interval are on it."""


def bounds_mw(
    curves_mw: Floats, capacity_mw: Floats, coverages: list[float]
) -> tuple[Floats, Floats]:
    """Lower and upper (targets, coverages), as they are published."""
    lower, upper = intervals_at(curves_mw, coverages)
    return rounded(lower, capacity_mw), rounded(upper, capacity_mw)


def full_curves_mw(curves_mw: Floats, capacity_mw: Floats) -> Floats:
    return rounded(quantiles_at(curves_mw, CURVE_LEVELS), capacity_mw)


def messages(issue: Issue, settings: FleetSettings, outputs: Collector) -> Iterator[Intervals]:
    for (node, method), picture in issue.pictures.items():
        hours = _targets(issue, picture, settings)
        yield Intervals(
            id=outputs.id(node, method, to_text(issue.cycle * HOUR), issue.revision),
            fleet_id=outputs.fleet_id,
            node=node,
            method=method,
            cycle=to_datetime(issue.cycle * HOUR),
            revision=issue.revision,
            issued_at=to_datetime(issue.as_of),
            published_at=to_datetime(issue.published_at),
            status=STATUSES[picture.standing.min()],
            missing_share=max(hour.missing_share for hour in hours),
            missing_sites=issue.missing.get(node, []),
            levels=CURVE_LEVELS.tolist() if settings.curve else None,
            hours=hours,
            history=issue.history,
            minutes=issue.grid.minutes,
            outages=issue.outages.get(node, []),
        )


def _targets(issue: Issue, picture: Picture, settings: FleetSettings) -> list[TargetHour]:
    coverages, power = sorted(settings.coverages), (picture.curves_mw, picture.capacity_mw)
    lower, upper = (bounds.tolist() for bounds in bounds_mw(*power, coverages))
    curves = full_curves_mw(*power).tolist() if settings.curve else None
    return [
        TargetHour(
            start=to_datetime(issue.grid.start(step)),
            lead_hours=issue.grid.hour(step) - issue.cycle,
            status=STATUSES[picture.standing[row]],
            capacity_mw=float(picture.capacity_mw[row]),
            median_mw=float(picture.curves_mw[row, MEDIAN]),
            site_medians_mw=float(picture.site_medians_mw[row]),
            intervals=list(map(Interval, coverages, lower[row], upper[row])),
            effective_sample_size=round(float(picture.effective_size[row]), 1),
            missing_share=round(float(picture.missing_share[row]), 6),
            quantiles_mw=curves[row] if curves else None,
            repeat=bool(picture.new_at[row] < issue.as_of),
        )
        for row, step in enumerate(picture.steps.tolist())
    ]
