"""What is known about a target hour when its forecast is issued."""

from collections.abc import Sequence

import numpy as np

from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.scores import DARK_SHARE

FEATURES = (
    "point",  # the sum of the site medians
    "lag_1",  # output at this hour of day on the latest day for which it was known
    "lag_2",  # the same, on the known day before that
    "lag_3",
    "solar_day",  # 0 at sunrise, 1 at sunset; 0 throughout for wind
    "point_before",  # the run's point forecast for the hour before
    "point_after",
    "point_mean",  # its mean over the 24 hours around
    "latest_error",  # output minus point forecast in the latest known hour; 0 if unknown
)
"""Stored with each calibration row, in this order. Power is a share of capacity."""

HOURS_PER_DAY = 24
_HALF_DAY = HOURS_PER_DAY // 2
LAG_DAYS = 14
"""How far before the issue time a lag may lie."""


def feature(context: Floats, names: Sequence[str]) -> Floats:
    """The named columns of a context (n, FEATURES)."""
    return context[:, [FEATURES.index(name) for name in names]]


def describe_run(
    hours: Integers,
    point: Floats,
    solar_day: Floats,
    recent: Floats,
    cycle: int,
    latest_error: float,
) -> Floats:
    """The context (n, FEATURES) of a run's ascending target hours.

    Args:
        recent: Output in the `LAG_DAYS` × 24 hours before `cycle`, NaN where it was not known.
    """
    around = np.abs(hours[:, None] - hours[None, :]) <= _HALF_DAY
    return np.column_stack(
        [
            point,
            _lags(hours, point, recent, cycle),
            solar_day,
            np.interp(hours - 1, hours, point),
            np.interp(hours + 1, hours, point),
            (around * point).sum(axis=1) / around.sum(axis=1),
            np.full(len(hours), latest_error),
        ]
    )


def _lags(hours: Integers, point: Floats, recent: Floats, cycle: int) -> Floats:
    """The three latest known outputs at each hour of day; the forecast stands in for the rest."""
    days = recent.reshape(LAG_DAYS, HOURS_PER_DAY)[::-1, hour_of_day(hours - cycle)].T
    known_first = np.argsort(np.isnan(days), axis=1, kind="stable")[:, :3]
    lags = np.take_along_axis(days, known_first, axis=1)
    return np.where(np.isnan(lags), point[:, None], lags)


def daylight_position(hours: Integers, point: Floats) -> Floats:
    """Position in the solar day from a run's own daylight, for sites without coordinates."""
    daylight = np.unique(hour_of_day(hours[point > DARK_SHARE]))
    if not 0 < len(daylight) < HOURS_PER_DAY:
        return np.zeros(len(hours))
    gaps = np.diff(daylight, append=daylight[0] + HOURS_PER_DAY)
    sunrise = daylight[(gaps.argmax() + 1) % len(daylight)]
    length = HOURS_PER_DAY + 1 - gaps.max()
    from_noon = (hours + 0.5 - sunrise - length / 2 + _HALF_DAY) % HOURS_PER_DAY - _HALF_DAY
    position: Floats = np.clip(0.5 + from_noon / length, 0, 1)
    return position


def on_circle(phase: Floats) -> Floats:
    """A periodic embedding (2, n) of phases in turns, scaled to [0, 1]."""
    angle = 2 * np.pi * phase
    return np.array([1 + np.sin(angle), 1 + np.cos(angle)]) / 2


_CLOCK = on_circle(np.arange(HOURS_PER_DAY) / HOURS_PER_DAY).astype(np.float32)


def hour_of_day(hours: Integers) -> Integers:
    """In UTC, for hours since the epoch. NumPy divides far faster than it finds a remainder."""
    return hours - hours // HOURS_PER_DAY * HOURS_PER_DAY


def hour_on_circle(hours: Integers) -> Floats:
    """The hour of day as `on_circle` embeds it."""
    return _CLOCK.take(hour_of_day(hours), axis=1)
