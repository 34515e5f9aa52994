"""Quantiles of a target hour from the errors made in the past hours most like it."""

from dataclasses import dataclass

import numpy as np

from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.kernel import squared_distances
from stream_app.methods.levels import LEVELS, MEDIAN, intervals_at

ANALOGUES = 300
AGE_HALF_LIFE_DAYS = 240
SLOPE_VARIANCE = 0.015
"""The prior on each slope of `local_fit`. It keeps a fit on few or alike hours near flat."""
LEAST_REACH = 0.02
"""Added to each side of the copula's spread, which can be zero while errors are not."""


@dataclass(frozen=True)
class Analogues:
    rows: Integers  # (n, K) positions in the history
    weights: Floats  # (n, K), each row adding up to 1

    @property
    def effective_size(self) -> Floats:
        size: Floats = 1 / (self.weights**2).sum(axis=1)
        return size


def find_analogues(past: Floats, targets: Floats, age_days: Floats) -> Analogues:
    """The nearest past hours, for contexts (T, features) and (n, features).

    w = exp(−2·d² / d²ₘₐₓ) · 2^(−age / half-life). The farthest analogue sets the bandwidth, so a
    target unlike anything seen still gets a full sample.
    """
    distances = squared_distances(targets, past)
    count = min(ANALOGUES, len(past))
    # Sorted, because the order that a partition leaves depends on the processor.
    rows = np.sort(np.argpartition(distances, count - 1, axis=1)[:, :count], axis=1)
    near = np.take_along_axis(distances, rows, axis=1).astype(float)
    weights = np.exp(-2 * near / (near.max(axis=1, keepdims=True) + 1e-9))
    weights *= 0.5 ** (age_days[rows] / AGE_HALF_LIFE_DAYS)
    return Analogues(rows, weights / weights.sum(axis=1, keepdims=True))


def local_fit(
    errors: Floats, past: Floats, targets: Floats, analogues: Analogues
) -> tuple[Floats, Floats]:
    """A weighted ridge regression of the errors (T,) on the context, for each target.

    Returns the error expected of each target (n,), and its analogues' leave-one-out residuals
    (n, K): in-sample ones would be too small.
    """
    weights = analogues.weights
    x, y = past[analogues.rows].astype(float), errors[analogues.rows].astype(float)
    x_mean, y_mean = weights[:, None] @ x, (weights * y).sum(axis=1, keepdims=True)
    x, y = x - x_mean, y - y_mean
    weighted = (x * weights[..., None]).mT
    penalty = (weights * y**2).sum(axis=1) / analogues.effective_size / SLOPE_VARIANCE + 1e-9
    inverse = np.linalg.inv(weighted @ x + penalty[:, None, None] * np.eye(x.shape[2]))
    slopes = inverse @ (weighted @ y[..., None])
    leverage = weights * (1 + np.einsum("nkf,nkf->nk", x @ inverse, x))
    expected = y_mean[:, 0] + ((targets[:, None] - x_mean) @ slopes)[:, 0, 0]
    return expected, (y - (x @ slopes)[..., 0]) / (1 - np.minimum(leverage, 0.5))


def reach(curves: Floats) -> Floats:
    """How far (n, 2) the 80% interval extends below and above the median."""
    lower, upper = intervals_at(curves, [0.8])
    median = curves[:, [MEDIAN]]
    sides: Floats = np.hstack([median - lower, upper - median]) + LEAST_REACH
    return sides


def residual_quantiles(
    residuals: Floats, past_reach: Floats, target_reach: Floats, analogues: Analogues
) -> Floats:
    """Weighted quantiles (n, LEVELS) of signed residuals (n, K), rescaled to each target.

    A residual counts in units of its own hour's reach on the side where it fell.
    """
    scaled = residuals / past_reach[analogues.rows, (residuals > 0).astype(int)]
    order = np.argsort(scaled, axis=1, kind="stable")
    scaled, weights = (np.take_along_axis(a, order, axis=1) for a in (scaled, analogues.weights))
    levels = np.cumsum(weights, axis=1) - weights / 2
    found = np.array([np.interp(LEVELS, *pair) for pair in zip(levels, scaled, strict=True)])
    quantiles: Floats = found * np.take_along_axis(target_reach, (found > 0).astype(int), axis=1)
    return quantiles
