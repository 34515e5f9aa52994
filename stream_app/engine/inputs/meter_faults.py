"""Readings that are possible, taken alone, but that no working meter gives."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from stream_app.methods.arrays import Floats, Mask
from stream_app.methods.grid import Grid
from stream_app.methods.scores import DARK_SHARE

STUCK_HOURS = 6
STUCK_HOURS_AT_REST = 48
"""A site can truly rest near zero or at its limit for many hours, so those take longer."""
MOVING_SHARES = (0.01, 0.9)
"""Output between these shares of capacity is not at rest."""
FORECAST_MOVE = 0.1
NIGHT_SHARE = 0.02
DUSK_HOURS = 2
"""Plants often still produce when their forecast is already zero."""


def stuck(power: Floats, expected: Floats, capacity: Floats, grid: Grid) -> Mask:
    """Runs of one exact value while the site's forecast moved by a tenth of its capacity.

    A run of zeros is believed: that is what an outage looks like. `power` and `expected` are
    (steps, meters) for consecutive steps, with NaN for gaps.
    """
    begins = np.ones(power.shape, bool)
    begins[1:] = power[1:] != power[:-1]
    first = np.flatnonzero(begins.T)
    length = np.diff(first, append=power.size)
    forecast = expected.T.ravel()
    size = capacity[first // len(power)]
    moved = np.fmax.reduceat(forecast, first) - np.fmin.reduceat(forecast, first)
    share, at_rest = power.T.ravel()[first] / size, grid.hours(STUCK_HOURS_AT_REST)
    moving = (share > MOVING_SHARES[0]) & (share < MOVING_SHARES[1])
    found = length >= np.where(moving, grid.hours(STUCK_HOURS), at_rest)
    found &= (share > DARK_SHARE) & (moved > FORECAST_MOVE * size)
    for run in np.flatnonzero(found & (length < at_rest)):
        site, step = divmod(first[run], len(power))
        before = power[max(step - at_rest, 0) : step, site]
        # A ceiling that the site has reached before is an export limit.
        found[run] = np.fmax.reduce(before, initial=-np.inf) != power[step, site]
    return np.repeat(found, length).reshape(power.T.shape).T


def forecast_night(expected: Floats, grid: Grid) -> Mask:
    """For sites without coordinates: steps well inside a forecast of exactly zero."""
    size = 2 * grid.hours(DUSK_HOURS) + 1
    night: Mask = maximum_filter1d(expected != 0, size, axis=0, mode="constant", cval=True) == 0
    return night
