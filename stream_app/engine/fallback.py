"""Wide estimates for site-hours that no run covers."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from stream_app.engine.outcomes import known_by, site_power, site_verdicts
from stream_app.engine.registry import Layout
from stream_app.engine.settlement import Verdict
from stream_app.engine.state import State
from stream_app.messages.outputs import Fallback
from stream_app.messages.times import HOUR
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.marginals import GRID, widen
from stream_app.methods.sun import is_night

WIDENING = 1.5
"""An estimate's spread against that of the hours, peers or history it comes from."""
HISTORY_DAYS = 7
LEAST_READINGS = 9


def bridge(
    layout: Layout, hours: Integers, table: Floats, missing: Mask
) -> Iterator[tuple[int, int, Floats]]:
    """Yield (site, hour's position, its quantile function) for each gap of a single hour."""
    gaps = missing[:, 1:-1] & ~missing[:, :-2] & ~missing[:, 2:] & (hours[2:] - hours[:-2] == 2)
    for site, before in np.argwhere(gaps).tolist():
        middle = (table[site, before] + table[site, before + 2]) / 2
        yield site, before + 1, widen(middle, WIDENING, layout.capacity[site])


def estimate(
    state: State, layout: Layout, hours: Integers, table: Floats, missing: Mask, issued_at: int
) -> Iterator[tuple[Integers, int, Floats, Fallback]]:
    """Yield (sites, hour's position, their quantile functions in MW, how they were made).

    Peers are the sites of the same technology that have a forecast: those of the same zone if
    there are any. Without peers, a site's own last week serves, and without that, anything from
    zero to capacity is taken as equally likely.
    """
    if not missing.any():
        return
    technology = np.array([site.technology or "" for site in layout.sites])
    zone = np.array([site.zone or "" for site in layout.sites])
    end = issued_at // HOUR
    first = end - 24 * HISTORY_DAYS

    @cache
    def last_week() -> Floats:
        power = site_power(state).read(first, end)[:, layout.columns]
        power[site_verdicts(state).read(first, end)[:, layout.columns] != Verdict.SOUND] = np.nan
        power[~known_by(state, first, end, issued_at)] = np.nan
        return power / layout.capacity

    lacking = missing.any(axis=1)
    for kind in sorted(set(zip(technology[lacking], zone[lacking], strict=True))):
        alike = technology == kind[0]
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
            similar = (np.arange(first, end) - hours[column] + 1) % 24 <= 2
            for site in sites:
                share, fallback = _alone(
                    layout, int(site), hours[column], last_week()[similar, site]
                )
                yield np.array([site]), column, share * layout.capacity[site], fallback


def _alone(layout: Layout, site: int, hour: int, readings: Floats) -> tuple[Floats, Fallback]:
    """From the site's readings at this hour of day and the two beside it, as shares."""
    readings = readings[np.isfinite(readings)]
    if len(readings) >= LEAST_READINGS:
        return widen(np.quantile(readings, GRID), WIDENING, 1), "history"
    night = layout.solar[site] and is_night(hour, layout.latitude[site], layout.longitude[site])
    return GRID * (not night), "capacity"
