"""Intervals for what spans several steps: a day's energy, and ramps.

Paths give each span a centre and a deviation. An interval's half-width is so many deviations,
and how many is learned from the errors of past spans of the same kind and like lead.
"""

import numpy as np
from scipy.special import ndtri

from stream_app.methods.arrays import Floats, Mask
from stream_app.methods.levels import COVERAGES

LEAST_DEVIATION = 0.001
"""A share of capacity, so that a span of no spread can be widened too."""
RAMP_DOUBT = 0.1
"""A large ramp may come early or late: this share of it is added to its deviation."""
HALF_LIFE_DAYS = 60
PRIOR_SAMPLES = 5
"""That the paths are right weighs as much as this many independent errors."""
NORMAL_SAMPLES = 60
"""With this many, their own quantiles count as much as a normal law of their size."""
GAIN = 0.025
"""How far one miss too many raises the level that an interval aims for."""
MOST_STEERING = 2.0
WILD_ERROR = 8
"""In learning their size, an error counts as at most this many times the median one."""

NORMAL_HALF_WIDTHS = ndtri((1 + COVERAGES) / 2)
_MEAN_SIZE = np.sqrt(2 / np.pi)
_SLOPE = np.maximum(
    2 * NORMAL_HALF_WIDTHS * np.exp(-(NORMAL_HALF_WIDTHS**2) / 2) / np.sqrt(2 * np.pi), 0.25
)
"""d coverage / d log width of a normal interval, with a floor against one miss in a far tail."""


def centre_and_deviation(values: Floats) -> tuple[Floats, Floats]:
    """Of each span's values (paths, spans): the median, and σ as the 80% interval implies it."""
    ordered = np.sort(np.ascontiguousarray(values.T), axis=1)
    lower, median, upper = ordered[:, (np.array([0.1, 0.5, 0.9]) * len(values)).astype(int)].T
    return median, (upper - lower) / (2 * ndtri(0.9)) + LEAST_DEVIATION


def learn_half_widths(errors: Floats, hits: Mask, age_days: Floats, samples: Floats) -> Floats:
    """The half-width (COVERAGES,) that each interval needs, in deviations.

    It is the conformal quantile of the past errors, leaning on a normal law while they are few.
    Then it is steered by the misses that the published intervals had too many or too few.

    Args:
        errors: (n,) |outcome − centre| / deviation.
        hits: (n, COVERAGES), whether the published interval held.
        samples: (n,) what each is worth as an independent sample.
    """
    if not len(errors):
        return NORMAL_HALF_WIDTHS.copy()
    weights = samples * 0.5 ** (age_days / HALF_LIFE_DAYS)
    total, order = weights.sum(), np.argsort(errors, kind="stable")
    ranks = COVERAGES * (total + samples.max())
    own = np.interp(ranks, np.cumsum(weights[order]), errors[order])
    # One wild error, such as an outage under a narrow forecast, must not set the size.
    size = (
        weights @ np.minimum(errors, WILD_ERROR * max(own[COVERAGES == 0.5][0], 0.5)) / _MEAN_SIZE
    )
    seen = samples.sum()
    normal = NORMAL_HALF_WIDTHS * (seen * size / total + PRIOR_SAMPLES) / (seen + PRIOR_SAMPLES)
    half_widths = (seen * own + NORMAL_SAMPLES * normal) / (seen + NORMAL_SAMPLES)
    steering = np.exp(np.clip(GAIN * weights @ (COVERAGES - hits) / _SLOPE, -9, 9))
    steered: Floats = half_widths * np.clip(steering, 1 / MOST_STEERING, MOST_STEERING)
    return -np.sort(-steered)


def span_curves(
    centre: Floats, deviation: Floats, half_widths: Floats, least: Floats, most: Floats
) -> Floats:
    """Quantiles (spans, LEVELS) for half-widths (spans, COVERAGES), within what is possible."""
    offsets = np.hstack([-half_widths, np.zeros((len(half_widths), 1)), half_widths[:, ::-1]])
    return np.clip(centre[:, None] + deviation[:, None] * offsets, least[:, None], most[:, None])
