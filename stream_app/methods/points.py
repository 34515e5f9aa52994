"""Quantiles for point forecasts and ensembles, from the errors that they have made.

Power is a share of the site's ceiling: its capacity, or for solar what a clear sky gives then.
Errors are taken on the scale arcsin √share, on which they depend little on the level. They are
counted in histograms at a few levels, the knots, and a forecast reads between its two knots.
"""

import numpy as np
from scipy.special import ndtr

from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.marginals import GRID

TOP = 1.15
"""The greatest share. Output can exceed a stale rating, or the clearest sky of the last days."""
KNOTS = np.linspace(0, np.arcsin(np.sqrt(1 / TOP)), 7)
EDGES = np.sinh(np.linspace(-1, 1, 50) * 4) / np.sinh(4) * np.pi / 2
"""Of the bins, which are narrow near zero."""
BINS = len(EDGES) - 1
PRIOR_DEVIATION = 0.15
"""Before any error is known: a poor day-ahead forecast."""
PRIOR = np.diff(ndtr(EDGES / PRIOR_DEVIATION))
_READ_AT = np.clip(GRID, 0.002, 0.998)


def to_angle(share: Floats) -> Floats:
    angle: Floats = np.arcsin(np.sqrt(np.clip(share / TOP, 0, 1)))
    return angle


def to_share(angle: Floats) -> Floats:
    share: Floats = TOP * np.sin(np.clip(angle, 0, np.pi / 2)) ** 2
    return share


def spread_angle(centre: Floats, deviation: Floats) -> Floats:
    """An ensemble's standard deviation on the scale of the errors."""
    return (to_angle(centre + deviation) - to_angle(centre - deviation)) / 2


def between_knots(angle: Floats) -> tuple[Integers, Floats]:
    """The knot below each level, and how far it is towards the next."""
    position = np.minimum(angle / KNOTS[1], len(KNOTS) - 1)
    knot = np.minimum(position.astype(int), len(KNOTS) - 2)
    return knot, position - knot


def bin_of(errors: Floats) -> Integers:
    return np.clip(EDGES.searchsorted(errors) - 1, 0, BINS - 1)


def lean_on(counts: Floats, other: Floats, hours: float) -> Floats:
    """Histograms (..., BINS), with `hours` more that are distributed as `other`."""
    return counts + hours * other / other.sum(axis=-1, keepdims=True)


def error_quantiles(counts: Floats) -> Floats:
    """The quantile functions (..., GRID) of histograms (..., BINS)."""
    below = np.cumsum(counts.reshape(-1, BINS) + 1e-9, axis=1, dtype=float)
    below = np.hstack([np.zeros((len(below), 1)), below / below[:, -1:]])
    # One interpolation serves all, with each histogram moved to a stretch of its own.
    offsets = 2 * np.arange(len(below))[:, None]
    found = np.interp(_READ_AT + offsets, (below + offsets).ravel(), np.tile(EDGES, len(below)))
    return found.reshape(*counts.shape[:-1], len(GRID)).astype(np.float32)
