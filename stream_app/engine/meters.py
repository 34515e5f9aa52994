"""Readings that are possible, taken alone, but that no working meter gives."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.sun import is_night

STUCK_HOURS = 6
STUCK_HOURS_AT_REST = 48
"""A site can truly rest at zero or at its limit for many hours, so those take longer."""
FORECAST_MOVE = 0.1
NIGHT_SHARE = 0.02


def stuck(power: Floats, expected: Floats, capacity: Floats) -> Mask:
    """Runs of one exact value while the site's forecast moved by a tenth of its capacity.

    `power` and `expected` are (hours, sites) for consecutive hours, with NaN for gaps.
    """
    begins = np.ones(power.shape, bool)
    begins[1:] = power[1:] != power[:-1]
    first = np.flatnonzero(begins.T)
    length = np.diff(first, append=power.size)
    forecast = expected.T.ravel()
    size = capacity[first // len(power)]
    moved = np.fmax.reduceat(forecast, first) - np.fmin.reduceat(forecast, first)
    share = power.T.ravel()[first] / size
    needed = np.where((share > 0.01) & (share < 0.9), STUCK_HOURS, STUCK_HOURS_AT_REST)
    found = (length >= needed) & (moved > FORECAST_MOVE * size)
    for run in np.flatnonzero(found & (length < STUCK_HOURS_AT_REST)):
        site, hour = divmod(first[run], len(power))
        before = power[max(hour - STUCK_HOURS_AT_REST, 0) : hour, site]
        # A ceiling that the site has reached before is an export limit.
        found[run] = np.fmax.reduce(before, initial=-np.inf) != power[hour, site]
    return np.repeat(found, length).reshape(power.T.shape).T


def lit_at_night(
    hours: Integers,
    power: Floats,
    expected: Floats,
    capacity: Floats,
    latitude: Floats,
    longitude: Floats,
) -> Mask:
    """Output of solar sites at night, as (hours, sites).

    Without coordinates, night is a forecast of exactly zero from two hours before to two hours
    after: plants often still produce at dusk when their forecast is already zero.
    """
    producing = power > NIGHT_SHARE * capacity
    night = maximum_filter1d(expected != 0, 5, axis=0, mode="constant", cval=True) == 0
    row, site = np.nonzero(producing & np.isfinite(latitude))
    night[row, site] = is_night(hours[row], latitude[site], longitude[site])
    found: Mask = producing & night
    return found
