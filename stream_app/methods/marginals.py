"""Site marginals: piecewise-linear quantile functions, the PIT and normal scores.

Every provider's levels are brought onto one grid, so that a fleet's forecast is one dense table.
"""

import numpy as np
from scipy.special import ndtri

from stream_app.methods.arrays import Floats, Mask

GRID = np.round(np.linspace(0, 1, 101), 2)
GRID_MEDIAN = 50
PIT_MARGIN = 0.005
"""A reading beyond the forecast's support counts as this far from the edge: |z| ≤ 2.58."""
RAMP_MOVEMENT, LEVEL_MOVEMENT = 0.2, 0.08
"""Output's deviation within a step, against its ramp and its distance from zero or capacity."""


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


def split_steps(table: Floats, joined: Mask, parts: int) -> tuple[Floats, Floats]:
    """Rows (n × parts, GRID) for the parts of each of n steps, and their step's ramp in MW.

    Each level follows the parabola through the step and its neighbours whose parts average to the
    step's own value. A step that is surely zero stays so.

    Args:
        joined: (n − 1,) whether each row and the next are neighbours.
    """
    rise = np.diff(table, axis=0) * joined[:, None]
    none = np.zeros((1, table.shape[1]), table.dtype)
    before, after = np.vstack([none, rise]), np.vstack([rise, none])
    sides = np.append(False, joined).astype(table.dtype) + np.append(joined, False)
    produces = table[:, -1:] > 0
    slope = (before + after) / np.maximum(sides, 1)[:, None] * produces
    bend = (after - before) / 2 * (sides == 2)[:, None] * produces
    offset = ((np.arange(parts) + 0.5) / parts - 0.5).astype(table.dtype)[:, None]
    square = offset**2 - (offset**2).mean()
    split = table[:, None] + slope[:, None] * offset + bend[:, None] * square
    return np.sort(split.reshape(-1, table.shape[1])), np.abs(slope[:, GRID_MEDIAN]).repeat(parts)


def allow_for_movement(table: Floats, ramps: Floats, capacity: Floats) -> Floats:
    """Widen quantile functions (n, GRID) that were forecast for a longer step than their own.

    A normal error is added, for the timing of the ramp and for gusts and clouds.
    """
    median = np.clip(table[:, GRID_MEDIAN], 0, None)
    room = np.clip(np.minimum(median, capacity - median), 0, None)
    movement = (RAMP_MOVEMENT * ramps + LEVEL_MOVEMENT * room)[:, None] * normal_scores(GRID)
    widened = median[:, None] + np.sign(GRID - 0.5) * np.hypot(table - median[:, None], movement)
    return np.clip(widened, 0, np.maximum(capacity, table[:, -1])[:, None]).astype(table.dtype)


def is_sure(table: Floats, capacity: Floats) -> Mask:
    """Whether quantile functions (..., GRID) give nine to one on at least 1% of capacity."""
    sure: Mask = table[..., len(GRID) // 10] > capacity / 100
    return sure
