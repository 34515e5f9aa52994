"""Hours for which the forecast shows no output or no spread: night, dawn, a calm, or a fault.

A window here has one step for each hour, and ends at the cycle. `leads` are hours from there.
"""

import numpy as np

from stream_app.engine.learning.ledger import PROMISE, Window
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.context import LAG_DAYS
from stream_app.methods.grid import HOURS_A_DAY
from stream_app.methods.levels import LEVELS, MEDIAN
from stream_app.methods.scores import DARK_SHARE

LEAST_FLAT_HOURS = 12
"""A forecast without spread is familiar after this many, at its hour of day or the two beside."""
LATEST_ZERO_HOURS = 14
LEAST_DARK_DAYS = 7
_USUALLY_ENOUGH_HOURS = 30 * HOURS_A_DAY  # looking at these first only saves time
_SPREAD = LEVELS.searchsorted([0.025, 0.975])


def dark_lately(recent: Floats, leads: Integers) -> Mask:
    """Whether this hour of day and both its neighbours gave nothing on a week of known days."""
    days = recent.reshape(LAG_DAYS, HOURS_A_DAY)
    dark = (np.isfinite(days).sum(axis=0) >= LEAST_DARK_DAYS) & ~(days > DARK_SHARE).any(axis=0)
    lately: Mask = (dark & np.roll(dark, 1) & np.roll(dark, -1))[leads % HOURS_A_DAY]
    return lately


def strangely_flat(window: Window, outcomes: Floats, curves: Floats, leads: Integers) -> Mask:
    """Targets without spread, where the window holds too few such hours to calibrate them.

    A provider that fails often sends zeros, or one value at every level.
    """
    strange = _is_flat(curves[:, _SPREAD])
    for latest in (_USUALLY_ENOUGH_HOURS, len(outcomes)):
        if strange.any():
            bounds = window.promised(PROMISE["curve"].start + _SPREAD, latest)
            past = _is_flat(bounds).any(axis=0) & np.isfinite(outcomes[-latest:])
            seen = np.bincount((past.nonzero()[0] - len(past)) % HOURS_A_DAY, minlength=HOURS_A_DAY)
            around = seen[(leads[:, None] + (-1, 0, 1)) % HOURS_A_DAY].sum(axis=1)
            strange &= around < LEAST_FLAT_HOURS
    return strange


def _is_flat(bounds: Floats) -> Mask:
    flat: Mask = bounds[..., 1] - bounds[..., 0] <= DARK_SHARE
    return flat


def span_lately(curves: Floats, recent: Floats, leads: Integers) -> Floats:
    """Stretch curves (n, LEVELS) over what the last days gave at their hours of day."""
    days = recent.reshape(LAG_DAYS, HOURS_A_DAY)[:, leads % HOURS_A_DAY].T
    stretched = curves.copy()
    stretched[:, :MEDIAN] = np.fmin(curves[:, :MEDIAN], np.fmin.reduce(days, axis=1)[:, None])
    stretched[:, -MEDIAN:] = np.fmax(curves[:, -MEDIAN:], np.fmax.reduce(days, axis=1)[:, None])
    return stretched


def chance_of_nothing(window: Window, outcomes: Floats, point: Floats, leads: Integers) -> Floats:
    """For targets whose site medians are zero, how often such an hour of day lately gave nothing.

    One empty hour is added to the count, so that without evidence the chance is 1.
    """
    chance = np.zeros(len(point))
    past = np.flatnonzero((window.points <= DARK_SHARE).any(axis=0))
    past = past[np.isfinite(outcomes[past])]
    for target in np.flatnonzero(point <= DARK_SHARE):
        alike = past[(past - len(outcomes) - leads[target]) % HOURS_A_DAY == 0][-LATEST_ZERO_HOURS:]
        chance[target] = ((outcomes[alike] <= DARK_SHARE).sum() + 1) / (len(alike) + 1)
    return chance


def allow_for_nothing(curves: Floats, chance: Floats) -> Floats:
    """Give the lower half of each curve (n, LEVELS) a mass of `chance` at zero.

    An hour forecast at zero is learned from only if it produced, so a calibrator's curve assumes
    that it will. That is cautious above the median, and would be reckless below.
    """
    mixed = curves.copy()
    for row in np.flatnonzero(chance):
        levels = (LEVELS[: MEDIAN + 1] - chance[row]) / max(1 - chance[row], 1e-9)
        mixed[row, : MEDIAN + 1] = np.interp(levels, [0, *LEVELS], [0, *curves[row]])
    return mixed
