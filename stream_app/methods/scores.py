"""Scores for intervals and quantiles. All arguments broadcast; the unit is the caller's."""

import numpy as np
from numpy.typing import ArrayLike

from stream_app.methods.arrays import Floats, Mask

DARK_SHARE = 0.001
"""An hour counts when output or the sum of the site medians exceeds this share of capacity."""


def is_active(outcome: Floats, point: Floats) -> Mask:
    """Whether an hour counts, for learning and for scores. Both are shares of capacity."""
    return (outcome > DARK_SHARE) | (point > DARK_SHARE)


def covered(outcome: Floats, lower: Floats, upper: Floats) -> Mask:
    """lower ≤ y ≤ upper: a value on a bound is covered. Its mean is the PICP."""
    return (lower <= outcome) & (outcome <= upper)


def winkler(outcome: Floats, lower: Floats, upper: Floats, coverage: ArrayLike) -> Floats:
    """Width plus 2/α times the distance by which the interval misses, with α = 1 − coverage."""
    miss = np.maximum(lower - outcome, 0) + np.maximum(outcome - upper, 0)
    return upper - lower + 2 / (1 - np.asarray(coverage)) * miss


def pinball(outcome: Floats, quantiles: Floats, levels: ArrayLike) -> Floats:
    """max(τ·(y − q), (τ − 1)·(y − q)) for a quantile q at level τ."""
    error, level = outcome - quantiles, np.asarray(levels)
    return np.maximum(level * error, (level - 1) * error)


def crps(outcome: Floats, curves: Floats, levels: Floats) -> Floats:
    """2·∫ pinball dτ for outcomes (n,) and curves (n, levels), by the midpoint rule."""
    edges = np.concatenate([[0], (levels[1:] + levels[:-1]) / 2, [1]])
    total: Floats = 2 * (pinball(outcome[:, None], curves, levels) * np.diff(edges)).sum(axis=1)
    return total
