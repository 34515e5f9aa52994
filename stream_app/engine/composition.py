"""Writes a method's result as an intervals message."""

import numpy as np

from stream_app.engine.assembly import FALLBACKS
from stream_app.engine.calibration import NodeRun, Result, rounded
from stream_app.engine.outputs import Outputs
from stream_app.engine.state import Cycle
from stream_app.messages.outputs import Interval, Intervals, MissingSite, Status, TargetHour
from stream_app.messages.settings import FleetSettings
from stream_app.messages.times import HOUR, to_datetime, to_text
from stream_app.methods.levels import MEDIAN, intervals_at, quantiles_at

CURVE_LEVELS = np.round(np.arange(1, 200) / 200, 3)
"""In steps of half a per cent, so that the bounds of every whole-per-cent interval are on it."""
MOST_MISSING_SITES = 1000
_WORST_FIRST: tuple[Status, ...] = ("uncalibrated", "warming_up", "degraded", "calibrated", "dark")


def compose(
    outputs: Outputs,
    settings: FleetSettings,
    node: str,
    method: str,
    cycle_hour: int,
    cycle: Cycle,
    at: float,
    run: NodeRun,
    result: Result,
    missing: list[tuple[float, MissingSite]],
) -> Intervals:
    hours = _target_hours(settings, cycle_hour, run, result)
    status = min((hour.status for hour in hours), key=_WORST_FIRST.index)
    return Intervals(
        id=outputs.id(node, method, to_text(cycle_hour * HOUR), cycle.publications),
        fleet_id=outputs.fleet_id,
        node=node,
        method=method,
        cycle=to_datetime(cycle_hour * HOUR),
        revision=cycle.publications,
        issued_at=to_datetime(cycle.issued_at),
        published_at=to_datetime(at),
        status="degraded" if missing and status == "calibrated" else status,
        missing_share=max(hour.missing_share for hour in hours),
        missing_sites=_largest(missing),
        levels=CURVE_LEVELS.tolist() if settings.curve else None,
        hours=hours,
    )


def _target_hours(
    settings: FleetSettings, cycle_hour: int, run: NodeRun, result: Result
) -> list[TargetHour]:
    coverages, capacity = sorted(settings.coverages), run.capacity_mw
    lower, upper = (
        rounded(bounds, capacity).tolist() for bounds in intervals_at(result.curves_mw, coverages)
    )
    point = rounded((run.point * capacity)[:, None], capacity)[:, 0]
    curves = None
    if settings.curve:
        curves = rounded(quantiles_at(result.curves_mw, CURVE_LEVELS), capacity).tolist()
    return [
        TargetHour(
            start=to_datetime(hour * HOUR),
            lead_hours=hour - cycle_hour,
            status=result.status[row],
            capacity_mw=float(capacity[row]),
            median_mw=float(result.curves_mw[row, MEDIAN]),
            site_medians_mw=float(point[row]),
            intervals=list(map(Interval, coverages, lower[row], upper[row])),
            effective_sample_size=round(float(result.effective_size[row]), 1),
            missing_share=round(float(run.missing_share[row]), 6),
            quantiles_mw=curves[row] if curves else None,
        )
        for row, hour in enumerate(run.hours.tolist())
    ]


def _largest(missing: list[tuple[float, MissingSite]]) -> list[MissingSite]:
    """One entry for each site, the largest first."""
    sites: dict[str, MissingSite] = {}
    for _, site in sorted(missing, key=lambda pair: (-pair[0], pair[1].site_id)):
        if held := sites.get(site.site_id):
            fallback = max(held.fallback, site.fallback, key=FALLBACKS.index)
            site = MissingSite(site.site_id, fallback, held.hours + site.hours)
        sites[site.site_id] = site
    return list(sites.values())[:MOST_MISSING_SITES]
