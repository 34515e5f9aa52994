"""Quantiles of a target hour from the errors made in the past hours most like it.

Arrays are float32 with the hours along the last axis, which is what makes this fast. Each of the
m rows is one target as one view sees it.
"""

from dataclasses import dataclass

import numpy as np

from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.levels import LEVELS
from stream_app.methods.ranking import least_in_rows, sort_rows, take_in_rows

ANALOGUES = 128
FALL_OFF = 2
"""The farthest analogue weighs e⁻² of one that is just like the target."""
AGE_HALF_LIFE_DAYS = 240
SLOPE_VARIANCE = 0.015
"""The prior on each slope of `local_fit`. It keeps a fit on few or alike hours near flat."""
LEAST_PENALTY = 1e-6
"""Well above the rounding of float32, so that errors that never vary still give a fit."""
MOST_LEVERAGE = 0.5
"""However few the analogues, their residuals are at most doubled."""
_TINY = 1e-9


@dataclass(frozen=True)
class Analogues:
    rows: Integers  # (m, K) positions in the history, nearest first
    weights: Floats  # (m, K), each row adding up to 1

    @property
    def effective_size(self) -> Floats:
        size: Floats = 1 / np.einsum("mk,mk->m", self.weights, self.weights)
        return size


def find_analogues(distances: list[Floats], age_days: Floats) -> Analogues:
    """The nearest past hours, for each view's squared distances (n, T).

    w = exp(−2·d² / d²ₘₐₓ) · 2^(−age / half-life). The farthest analogue sets the bandwidth, so a
    target unlike anything seen still gets a full sample.
    """
    nearest = [least_in_rows(view, min(ANALOGUES, len(age_days))) for view in distances]
    near = np.vstack([take_in_rows(*pair) for pair in zip(distances, nearest, strict=True)])
    rows = np.vstack(nearest)
    near *= -FALL_OFF / (near[:, -1:] + _TINY)
    weights = np.exp(near - (age_days * np.float32(np.log(2) / AGE_HALF_LIFE_DAYS)).take(rows))
    return Analogues(rows, weights / weights.sum(axis=1, keepdims=True))


def local_fit(
    errors: Floats, past: Floats, targets: Floats, analogues: Analogues
) -> tuple[Floats, Floats]:
    """A weighted ridge regression of the errors (T,) on the context, for each target.

    The contexts are (features, T) and (features, m). Returns the error expected of each target
    (m,), and its analogues' residuals (m, K). In-sample residuals are too small, so they are
    divided by 1 − the mean leverage, as in generalised cross-validation.
    """
    weights, root = analogues.weights, np.sqrt(analogues.weights)
    table = np.vstack([past, errors]).take(analogues.rows, axis=1)
    means = np.einsum("fmk,mk->fm", table, weights)
    table -= means[..., None]
    table *= root
    table = table.transpose(1, 0, 2)
    x, y = table[:, :-1], table[:, -1]
    moments = (x @ table.mT).astype(float)
    uncertainty = np.einsum("mk,mk->m", y, y) / analogues.effective_size
    penalty = uncertainty[:, None] / SLOPE_VARIANCE + LEAST_PENALTY
    diagonal = np.einsum("mff->mf", moments[..., :-1])  # a view
    diagonal += penalty
    freedom = 1 + (1 - penalty / diagonal).sum(axis=1, keepdims=True)
    slopes = np.linalg.solve(moments[..., :-1], moments[..., -1:]).astype(table.dtype).mT
    expected = means[-1] + np.einsum("fm,mf->m", targets - means[:-1], slopes[:, 0])
    leverage = np.minimum(freedom / weights.shape[1], MOST_LEVERAGE).astype(table.dtype)
    return expected, (y - (slopes @ x)[:, 0]) / (root * (1 - leverage))


def residual_quantiles(
    residuals: Floats, past_sides: Floats, target_sides: Floats, analogues: Analogues
) -> Floats:
    """Weighted quantiles (m, LEVELS) of signed residuals (m, K), rescaled to each target.

    A residual counts in units of its own hour's spread on the side where it fell. The sides are
    (2, T) and (2, m): below the median, then above.
    """
    side = past_sides.take(analogues.rows + (residuals > 0) * past_sides.shape[1])
    scaled, order = sort_rows(residuals / side)
    weights = take_in_rows(analogues.weights, order)
    # With row r's levels moved to between r and r + 1, one search serves all rows.
    row = np.arange(len(weights))[:, None]
    levels = (np.cumsum(weights, axis=1) - weights / 2).astype(float)
    wanted = np.minimum(np.maximum(LEVELS, levels[:, :1]), levels[:, -1:]) + row
    found = np.interp(wanted, (levels + row).ravel(), scaled.ravel())
    return found * np.where(found > 0, target_sides[1, :, None], target_sides[0, :, None])
