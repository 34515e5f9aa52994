"""Which sites seem to be out, from their meters against their forecasts and their neighbours.

Nothing is remembered: a site is out while its latest readings say so, and returns by itself.
"""

import numpy as np

from stream_app.engine.inputs.meters import Meters
from stream_app.engine.inputs.readings import Verdict
from stream_app.engine.inputs.sites import Layout
from stream_app.engine.learning.site_forecasts import SiteForecasts
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.grid import Grid
from stream_app.methods.scores import DARK_SHARE
from stream_app.methods.sun import distances_km

LOOK_BACK_DAYS = 14
EVIDENCE_HOURS = 6
"""Of giving nothing, while the forecast was sure of output and the neighbours produced."""
EVIDENCE_HOURS_ALONE = 24
"""For a site without neighbours. A lone solar site is never judged out, as snow looks the same."""
NEIGHBOURS = 6
PRODUCING_SHARE = 0.3
"""Of its forecast. In a calm, in fog or under snow, most neighbours give less."""
PERSISTENCE = 2
"""An outage is as likely as not to go on for this many times as long as it has lasted."""


def find_outages(
    layout: Layout, meters: Meters, forecasts: SiteForecasts, grid: Grid, as_of: int
) -> dict[str, int]:
    """The sites that seem to be out at `as_of`, each with the time since which."""
    end = grid.step_at(as_of)
    first = end - grid.days(LOOK_BACK_DAYS)
    nothing = DARK_SHARE * layout.capacity
    if (meters.power.read(end - 1, end)[0, layout.columns] > nothing).all():
        return {}
    power = meters.power.read(first, end)[:, layout.columns]
    verdicts = meters.verdicts.read(first, end)[:, layout.columns]
    verdicts[~meters.known_by(first, end, as_of)] = np.nan
    sound, flagged = verdicts == Verdict.SOUND, verdicts == Verdict.OUTAGE
    produced = (power > nothing) & (sound | flagged | (verdicts == Verdict.FLAGGED))
    idle = (power <= nothing) & ~np.logical_or.accumulate(produced[::-1], axis=0)[::-1]
    unexpected = idle & sound & (forecasts.sure.read(first, end)[:, layout.columns] == 1)
    announced = (idle & flagged).any(axis=0)
    found = {}
    suspects = np.flatnonzero(announced | (unexpected.sum(axis=0) >= grid.hours(EVIDENCE_HOURS)))
    if len(suspects):
        expected = forecasts.expected.read(first, end)[:, layout.columns]
        judged = sound & np.isfinite(expected)
        producing = judged & (power > nothing) & (power >= PRODUCING_SHARE * expected)
    for site in suspects.tolist():
        evidence, needed = unexpected[:, site], EVIDENCE_HOURS
        if len(near := _neighbours(layout, site)):
            agree = producing[:, near].sum(axis=1)
            evidence = evidence & (agree > 0) & (2 * agree >= judged[:, near].sum(axis=1))
        else:
            needed = LOOK_BACK_DAYS * grid.per_day if layout.solar[site] else EVIDENCE_HOURS_ALONE
        if announced[site] or evidence.sum() >= grid.hours(needed):
            since = first + int((evidence | (idle & flagged)[:, site]).argmax())
            found[layout.sites[site].site_id] = grid.start(since)
    return found


def _neighbours(layout: Layout, site: int) -> Integers:
    """Of the same technology: the nearest, or else those of its zone, or else all."""
    alike: Mask = layout.technology == layout.technology[site]
    alike[site] = False
    others = np.flatnonzero(alike)
    north, east = layout.latitude, layout.longitude
    away = distances_km(north[site], east[site], north[others], east[others])
    if np.isfinite(away).any():
        return others[np.argsort(away, kind="stable")[: min(NEIGHBOURS, np.isfinite(away).sum())]]
    part = layout.groups[layout.sites[site].zone]
    in_zone = others[(others >= part.start) & (others < part.stop)]
    return in_zone if len(in_zone) else others


def availability(layout: Layout, outages: dict[str, int], starts: Integers, as_of: int) -> Floats:
    """The share (sites, targets) of its forecast that each site can be expected to give.

    For a site that seems out, that is the chance that it is back by then.
    """
    shares = np.repeat(layout.availability[:, None], len(starts), axis=1)
    ahead = np.maximum(starts - as_of, 0)
    for position, site in enumerate(layout.sites if outages else ()):
        if site.site_id in outages:
            shares[position] *= ahead / (ahead + PERSISTENCE * (as_of - outages[site.site_id]))
    return shares
