"""Site marginals: piecewise-linear quantile functions, the PIT and normal scores.

Every provider's levels are brought onto one grid, so that a fleet's forecast is one dense table.
"""

import numpy as np
from scipy.special import ndtri

from stream_app.methods.arrays import Floats

GRID = np.round(np.linspace(0, 1, 101), 2)
GRID_MEDIAN = 50
PIT_MARGIN = 0.005
"""A reading beyond the forecast's support counts as this far from the edge: |z| ≤ 2.58."""


def on_grid(levels: Floats, quantiles: Floats, capacity: Floats) -> Floats:
    """Quantile functions at `GRID`, in MW.

    The outermost segments continue to levels 0 and 1, but not below zero, nor above capacity
    (or the forecast's own top, where the stated capacity is lower than that).

    Args:
        levels: (K,) ascending, K ≥ 2.
        quantiles: (rows, K), not decreasing along a row.
        capacity: (rows,) MW.
    """
    right = np.clip(np.searchsorted(levels, GRID), 1, len(levels) - 1)
    fraction = (GRID - levels[right - 1]) / (levels[right] - levels[right - 1])
    table = np.take(quantiles, right - 1, axis=1)
    step = np.take(quantiles, right, axis=1)
    step -= table
    step *= fraction.astype(quantiles.dtype)
    table += step
    top = np.maximum(capacity, quantiles[:, -1]).astype(quantiles.dtype)
    return np.clip(table, 0, top[:, None], out=table)


def pit(table: Floats, power: Floats) -> Floats:
    """y = F(x) for rows of `table` (rows, GRID) and readings (rows,).

    On a point mass it is the middle of the jump. A forecast with no spread, or a NaN on either
    side, says nothing about dependence and gives NaN.
    """
    x = np.maximum(power, 0).astype(table.dtype)
    below = (table < x[:, None]).sum(axis=1)
    up_to = (table <= x[:, None]).sum(axis=1)
    rows = np.arange(len(table))
    right = np.clip(below, 1, len(GRID) - 1)
    low, high = table[rows, right - 1], table[rows, right]
    fraction = np.clip((x - low) / np.where(high > low, high - low, 1), 0, 1)
    position = np.where(up_to > below, (below + up_to - 1) / 2, right - 1 + fraction)
    position = np.where(below == len(GRID), len(GRID) - 1, position)
    informative = (table[:, -1] > table[:, 0]) & np.isfinite(x)
    return np.where(informative, position / (len(GRID) - 1), np.nan)


def normal_scores(y: Floats) -> Floats:
    """z = Φ⁻¹(y), kept finite."""
    z: Floats = ndtri(np.clip(y, PIT_MARGIN, 1 - PIT_MARGIN))
    return z


def widen(table: Floats, factor: float, capacity: float) -> Floats:
    """Stretch quantile functions (..., GRID) about their medians, within [0, capacity]."""
    median = table[..., GRID_MEDIAN, None]
    return np.clip(median + factor * (table - median), 0, capacity)
