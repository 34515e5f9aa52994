"""What the latest readings say about the coming steps: the terms of the regressions.

The origin is the latest step whose output is known. Power is a share of capacity, and NaN is
unknown.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from stream_app.methods.arrays import Floats, Mask
from stream_app.methods.scores import DARK_SHARE, is_active

LAGS = 12
"""Steps that the terms look back, the origin among them."""
CLEAR_DAYS = 14
SHIFT_TERMS, SCALE_TERMS = 16, 12
LEAST_DEVIATION = 0.002
"""So that a curve of no width still has a scale."""
RELEVANT_SPREAD = 0.2
"""An origin counts half when its spread is this share of the target's, as at dawn."""
RELEVANT_SKY = 0.1
"""The same for its clear sky."""
MOST_SKY_DEVIATIONS = 4
"""How far from the median the origin's share of a clear sky may point."""
LASTING_ERROR = 0.7
"""The share of the origin's error that is taken to last, in guessing the target's level."""
STEP_MEMORY = 0.85
"""The usual share of an error that lasts a step. The rest of the next one is a jump."""
USUAL_EXPOSURE = 0.35
"""Stands in where no site has a meter of its own."""

Z90 = float(ndtri(0.9))
_FADING = 0.5 ** (np.arange(LAGS - 1)[:, None] / [2.0, 8.0])
"""Weights (lags, 2) with a short and a long half-life."""


class Observed(NamedTuple):
    """What happened in some steps, and the forecast that stood as each began."""

    outcome: Floats
    closing: Floats  # the last reading within the step, less the step's mean
    exposure: Floats  # this and the next come from `describe_sites`
    churn: Floats
    point: Floats  # the sum of the site medians
    low: Floats  # the calibrated quantiles at 10%, 50% and 90%
    median: Floats
    high: Floats


class StandingForecast(NamedTuple):
    """The forecast that stands for the targets (horizons, origins) after some origins."""

    point: Floats
    point_after: Floats  # for the step after the target
    revision: Floats  # how far `point` has moved since the origin began
    low: Floats
    median: Floats
    high: Floats


class Terms(NamedTuple):
    """For targets (horizons, origins)."""

    shift: Floats  # (..., terms) that may explain the standing median's error
    scale: Floats  # (..., terms) that may explain the log of what remains, over `deviation`
    deviation: Floats  # the standing curve's
    score: Floats  # the origin's normal score, less what the forecast has taken in since
    relevance: Floats  # near 0 where the origin says little of the target, as dawn does of noon


def describe_sites(power: Floats, before: Floats, capacity: Floats, groups: list[slice]) -> Floats:
    """The exposure and churn (groups, 2) of sites (N,) that gave `power`, a step after `before`.

    Exposure is high when they run at half power, where wind and cloud move them most. Churn is how
    far they moved, counting the moves that cancel in the total.
    """
    variance = np.maximum(power * (capacity - power), 0) + 0.01 * capacity**2
    each = np.array([np.sqrt(variance), np.abs(power - before), capacity])
    each[:, np.isnan(each[1])] = 0
    sums = np.array([each[:, group].sum(axis=1) for group in groups])
    described: Floats = sums[:, :2] / np.where(sums[:, 2:] > 0, sums[:, 2:], np.nan)
    return described


def is_telling(observed: Observed) -> Mask:
    """Whether a step can be an origin: it is known, had a forecast, and is not dark."""
    known: Mask = np.isfinite(observed.outcome + observed.median)
    return known & is_active(observed.outcome, observed.point)


def clear_sky(outcome: Floats, steps_per_day: int) -> Floats:
    """The highest output at the same time of day on the `CLEAR_DAYS` before each step.

    It runs a day past the end of `outcome`. For solar it stands in for a clear sky.
    """
    padded = np.concatenate([np.zeros(CLEAR_DAYS * steps_per_day), np.nan_to_num(outcome)])
    days = np.lib.stride_tricks.sliding_window_view(padded, len(outcome) + steps_per_day)
    highest: Floats = days[::steps_per_day].max(axis=0)
    return highest


def normal_score(error: Floats, below: Floats, above: Floats) -> Floats:
    """An error in deviations, given the distances from the median down to 10% and up to 90%."""
    score: Floats = error / (np.where(error < 0, below, above) / Z90 + LEAST_DEVIATION)
    return np.minimum(np.maximum(score, -3), 3)


def terms_of(recent: Observed, standing: StandingForecast, clear: tuple[Floats, Floats]) -> Terms:
    """The terms after some origins. An unknown one is 0.

    `recent` is (origins, LAGS), newest first. `clear` is the clear sky at origins and at targets.
    """
    y, closing, exposure, churn, point, low, median, high = recent
    errors, deviations = y - median, deviation_of(low, high)
    drift, volatility, churning = _lately(errors, churn, deviations)
    error, then, deviation = (
        errors[:, 0],
        deviations[:, 0],
        deviation_of(standing.low, standing.high),
    )

    # A revision towards the error is the provider's own nowcast, and must not be added again.
    taken = np.minimum(np.maximum(standing.revision, np.minimum(error, 0)), np.maximum(error, 0))
    left = error - taken
    alike = 2 * then * deviation / (then * then + deviation * deviation)
    relevance = then / (then + RELEVANT_SPREAD * deviation) * (point[:, 0] > DARK_SHARE)
    sky_then, sky = clear[0] + LEAST_DEVIATION, clear[1] + LEAST_DEVIATION
    same_sky = (y[:, 0] + LEAST_DEVIATION) / sky_then * sky - LEAST_DEVIATION - standing.median
    same_sky = np.minimum(
        np.maximum(same_sky, -MOST_SKY_DEVIATIONS * deviation), MOST_SKY_DEVIATIONS * deviation
    )
    level = np.maximum(standing.median + LASTING_ERROR * left * alike, 0)

    shift = _stack(
        deviation,
        left * alike,
        left * deviation / (then + RELEVANT_SPREAD * deviation),
        taken * alike,
        standing.revision,
        drift * deviation,
        same_sky * sky_then / (sky_then + RELEVANT_SKY * sky),
        closing[:, 0] * alike,
        (y[:, 0] - y[:, 1]) * alike,
        (errors[:, 1] - errors[:, 2]) * alike,
        (median[:, 0] - median[:, 1]) * alike,
        (point[:, 0] - point[:, 1]) * alike,
        (point[:, 0] - median[:, 0]) * alike,
        (standing.point - point[:, 0]) * alike,
        standing.point - standing.median,
        standing.point_after - standing.point,
    )
    # Their logs are taken, so those that can be zero get a little more.
    scale = _stack(
        np.full_like(deviation, np.e),
        deviation,
        then,
        alike,
        *volatility.T,
        churning,
        np.where(exposure[:, 0] > 0, exposure[:, 0], USUAL_EXPOSURE),
        np.abs(error) / then + 0.5,
        level + 0.01,
        np.maximum(sky - level, 0) + 0.03,
        sky_then + 0.01,
    )
    score = normal_score(left, median[:, 0] - low[:, 0], high[:, 0] - median[:, 0])
    return Terms(_known(shift), _known(np.log(scale)), deviation, _known(score), _known(relevance))


def _lately(errors: Floats, churn: Floats, deviations: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean error, the size of its jumps at two half-lives, and the churn, in deviations."""
    jumps = np.abs(errors[:, :-1] - STEP_MEMORY * errors[:, 1:])
    churn = np.where(np.isnan(churn[:, :-1]), jumps, churn[:, :-1])
    series = np.array([deviations[:, :-1], errors[:, :-1], jumps, churn])
    sums = np.where(np.isnan(jumps), 0, series) @ _FADING
    size = sums[0] + 0.005
    moves = (sums[2:] + LEAST_DEVIATION) / size + 0.05
    return sums[1, :, 1] / size[:, 1], moves[0], moves[1, :, 0]


def deviation_of(low: Floats, high: Floats) -> Floats:
    """The standard deviation of a normal curve with these quantiles at 10% and 90%."""
    deviation: Floats = (high - low) / (2 * Z90) + LEAST_DEVIATION
    return deviation


def _stack(first: Floats, *others: Floats) -> Floats:
    stacked = np.empty((1 + len(others), *first.shape), first.dtype)
    for row, term in enumerate((first, *others)):
        stacked[row] = term
    return stacked.transpose(1, 2, 0)


def _known(values: Floats) -> Floats:
    values[np.isnan(values)] = 0
    return values
