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
    around = np.abs(hours[:, None] - hours[None, :]) <= 12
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
    days = recent.reshape(LAG_DAYS, 24)[::-1, (hours - cycle) % 24].T
    known_first = np.argsort(np.isnan(days), axis=1, kind="stable")[:, :3]
    lags = np.take_along_axis(days, known_first, axis=1)
    return np.where(np.isnan(lags), point[:, None], lags)


def daylight_position(hours: Integers, point: Floats) -> Floats:
    """Position in the solar day from a run's own daylight, for sites without coordinates."""
    lit = np.unique(hours[point > DARK_SHARE] % 24)
    if not 0 < len(lit) < 24:
        return np.zeros(len(hours))
    gaps = np.diff(lit, append=lit[0] + 24)
    sunrise, length = lit[(gaps.argmax() + 1) % len(lit)], 25 - gaps.max()
    from_noon = (hours + 0.5 - sunrise - length / 2 + 12) % 24 - 12
    position: Floats = np.clip(0.5 + from_noon / length, 0, 1)
    return position


def on_circle(phase: Floats) -> Floats:
    """A periodic embedding (n, 2) of phases in turns, scaled to [0, 1]."""
    angle = 2 * np.pi * phase
    return np.column_stack([1 + np.sin(angle), 1 + np.cos(angle)]) / 2


def paper_context(hours: Integers, context: Floats) -> Floats:
    """cₜ = (H, ξʰ, ξᵈ, ξᵐ, ξˢ): lags, hour, day of year, month and solar day, all in [0, 1]."""
    time = hours.astype("datetime64[h]")
    day = (time.astype("datetime64[D]") - time.astype("datetime64[Y]")).astype(int)
    month = time.astype("datetime64[M]").astype(int)
    return np.column_stack(
        [
            feature(context, ["lag_1", "lag_2", "lag_3"]),
            on_circle(hours % 24 / 24),
            on_circle(day / 365.25),
            on_circle(month % 12 / 12),
            feature(context, ["solar_day"]),
        ]
    )
