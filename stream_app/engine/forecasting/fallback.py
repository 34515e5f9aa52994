"""Wide estimates for the targets of a site that no run covers."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from stream_app.engine.inputs.meters import Meters
from stream_app.engine.inputs.readings import Verdict
from stream_app.engine.inputs.sites import Layout
from stream_app.messages.outputs import Fallback
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.grid import Grid
from stream_app.methods.marginals import GRID, widen
from stream_app.methods.sun import is_night

WIDENING = 1.5
"""An estimate's spread against that of the targets, peers or history it comes from."""
HISTORY_DAYS = 7
LEAST_READINGS = 9


def bridge(
    layout: Layout, steps: Integers, table: Floats, missing: Mask
) -> Iterator[tuple[int, int, Floats]]:
    """Yield (site, target's position, its quantile function) for each gap of a single step."""
    gaps = missing[:, 1:-1] & ~missing[:, :-2] & ~missing[:, 2:] & (steps[2:] - steps[:-2] == 2)
    for site, before in np.argwhere(gaps).tolist():
        middle = (table[site, before] + table[site, before + 2]) / 2
        yield site, before + 1, widen(middle, WIDENING, layout.capacity[site])


def estimate(
    layout: Layout,
    steps: Integers,
    table: Floats,
    missing: Mask,
    meters: Meters,
    grid: Grid,
    as_of: int,
) -> Iterator[tuple[Integers, int, Floats, Fallback]]:
    """Yield (sites, target's position, their quantile functions in MW, how they were made).

    Peers are the sites of the same technology that have a forecast: those of the same zone if
    there are any. Without peers, a site's own last week serves, and without that, anything from
    zero to capacity is taken as equally likely.
    """
    zone = np.array([site.zone or "" for site in layout.sites])
    end = grid.step_at(as_of)
    first = end - grid.days(HISTORY_DAYS)

    @cache
    def last_week() -> Floats:
        power = meters.power.read(first, end)[:, layout.columns]
        power[meters.verdicts.read(first, end)[:, layout.columns] != Verdict.SOUND] = np.nan
        power[~meters.known_by(first, end, as_of)] = np.nan
        return power / layout.capacity

    lacking = missing.any(axis=1)
    for kind in sorted(set(zip(layout.technology[lacking], zone[lacking], strict=True))):
        alike = layout.technology == kind[0]
        near = alike & (zone == kind[1])
        for column in np.flatnonzero(missing[near].any(axis=0)).tolist():
            absent = missing[:, column]
            sites = np.flatnonzero(near & absent)
            peers = near & ~absent if (near & ~absent).any() else alike & ~absent
            if peers.any():
                share = table[peers, column].sum(axis=0) / layout.capacity[peers].sum()
                yield (
                    sites,
                    column,
                    widen(share, WIDENING, 1) * layout.capacity[sites, None],
                    "peers",
                )
                continue
            time_of_day = (np.arange(first, end) - steps[column] + grid.per_hour) % grid.per_day
            similar = time_of_day <= 2 * grid.per_hour
            middle = grid.start(int(steps[column])) + grid.seconds / 2
            for site in sites:
                share, fallback = _alone(layout, int(site), middle, last_week()[similar, site])
                yield np.array([site]), column, share * layout.capacity[site], fallback


def _alone(layout: Layout, site: int, time: float, readings: Floats) -> tuple[Floats, Fallback]:
    """From the site's readings within an hour of this time of day, as shares."""
    readings = readings[np.isfinite(readings)]
    if len(readings) >= LEAST_READINGS:
        return widen(np.quantile(readings, GRID), WIDENING, 1), "history"
    night = layout.solar[site] and is_night(time, layout.latitude[site], layout.longitude[site])
    return GRID * (not night), "capacity"
