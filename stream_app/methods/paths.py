"""Scenario paths: draws from a Gaussian copula over time whose marginals are the given curves.

Curves are (steps, LEVELS) and paths (paths, steps), both as shares of capacity.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from stream_app.methods.arrays import Floats
from stream_app.methods.levels import LEVELS, intervals_at
from stream_app.methods.marginals import normal_scores

_KNOTS = np.concatenate([[0], LEVELS, [1]])
LEAST_WIDTH = 1e-4
"""A curve narrower than this share of capacity says nothing about dependence."""


def scores(curves: Floats, outcomes: Floats) -> Floats:
    """z = Φ⁻¹(F(outcome)) for curves (..., LEVELS). On a point mass F is the middle of the jump.

    It is NaN where either is, or the curve has no width.
    """
    y = outcomes[..., None]
    below, up_to = (curves < y).sum(axis=-1), (curves <= y).sum(axis=-1)
    right = np.clip(below, 1, len(LEVELS) - 1)
    low, high = (np.take_along_axis(curves, k[..., None], -1)[..., 0] for k in (right - 1, right))
    fraction = np.clip((outcomes - low) / np.maximum(high - low, 1e-12), 0, 1)
    level = LEVELS[right - 1] + fraction * np.diff(LEVELS)[right - 1]
    level = np.where(up_to > below, (_KNOTS[below + 1] + _KNOTS[up_to]) / 2, level)
    informative = (curves[..., -1] - curves[..., 0] > LEAST_WIDTH) & np.isfinite(outcomes)
    return np.where(informative, normal_scores(level), np.nan)


def correlated(noise: Floats, correlation: Floats) -> Floats:
    """Independent normal noise (..., steps), given a correlation (steps, steps) over time."""
    normals: Floats = noise @ np.linalg.cholesky(correlation).T
    return normals


def stratified(normals: Floats) -> Floats:
    """Levels (paths, steps) in the order of normals (paths + 1, steps), one in each stratum.

    So every band holds its share of the paths, to within one path, at every step. The spare last
    row says where in its stratum a level lies, which keeps a handful of paths right too.
    """
    order = np.argsort(np.ascontiguousarray(normals[:-1].T), axis=1)
    ranks = np.empty(order.shape)
    np.put_along_axis(ranks, order, np.arange(order.shape[1], dtype=float), axis=1)
    levels: Floats = (ranks.T + ndtr(normals[-1])) / order.shape[1]
    return levels


def positions(levels: Floats) -> Floats:
    """Where levels lie among a curve's knots, for `read`. They can be kept for other curves."""
    return np.interp(levels, _KNOTS, np.arange(len(_KNOTS)))


def read(curves: Floats, at: Floats) -> Floats:
    """Paths through curves at `positions` (paths, steps). The outermost segments go on to 0, 1."""
    ends = np.clip(2 * curves[:, [0, -1]] - curves[:, [1, -2]], 0, 1)
    table = np.column_stack([ends[:, 0], curves, ends[:, 1], ends[:, 1]]).ravel()
    left = at.astype(np.intp)
    fraction = at - left
    left += np.arange(len(curves)) * (len(_KNOTS) + 1)
    paths: Floats = table[left] + fraction * np.diff(table)[left]
    return paths


def deviation(curves: Floats) -> Floats:
    """The standard deviation of a normal law with the curves' 80% interval."""
    lower, upper = intervals_at(curves, [0.8])
    spread: Floats = (upper - lower)[..., 0] / (2 * ndtri(0.9))
    return spread


def follow_fleet(fleet: Floats, zones: Floats, between: Floats, spreads: Floats) -> Floats:
    """Move the zones' normals so that their errors add up to the fleet's.

    This is the Gaussian law of the zones given their weighted sum, so each stays standard normal
    and they keep their correlation.

    Args:
        fleet: (paths, steps) normals.
        zones: (zones, paths, steps) normals, drawn apart from the fleet's.
        between: (zones, zones), their correlation at one time.
        spreads: (zones, steps), each zone's `deviation` in MW.
    """
    spreads = spreads + 1e-9
    weights = spreads / np.sqrt(np.einsum("at,ab,bt->t", spreads, between, spreads))
    gap = fleet - np.einsum("zt,zpt->pt", weights, zones)
    moved: Floats = zones + (between @ weights)[:, None] * gap
    return moved
