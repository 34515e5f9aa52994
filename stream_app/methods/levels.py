"""The quantile levels at which fleet distributions are kept and calibrated.

They do not depend on the configured coverages, so a change of setting never voids history.
"""

from collections.abc import Sequence

import numpy as np

from stream_app.methods.arrays import Floats, Integers

COVERAGES = np.array([0.99, 0.98, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.2])
"""Widest first: the interval at `COVERAGES[k]` is columns `k` and `-1 - k` of a curve."""

LEVELS = np.round(np.concatenate([(1 - COVERAGES) / 2, [0.5], (1 + COVERAGES[::-1]) / 2]), 6)
MEDIAN = len(COVERAGES)


def quantiles_at(curves: Floats, levels: Sequence[float] | Floats) -> Floats:
    """Read curves (..., LEVELS) at other levels, linearly between the kept ones."""
    position = np.interp(np.round(levels, 6), LEVELS, np.arange(len(LEVELS)))
    left: Integers = np.minimum(position.astype(int), len(LEVELS) - 2)
    fraction = position - left
    return curves[..., left] * (1 - fraction) + curves[..., left + 1] * fraction


def intervals_at(curves: Floats, coverages: Sequence[float] | Floats) -> tuple[Floats, Floats]:
    """Lower and upper bounds (..., coverages) of the central intervals of curves (..., LEVELS)."""
    coverage = np.asarray(coverages)
    return quantiles_at(curves, (1 - coverage) / 2), quantiles_at(curves, (1 + coverage) / 2)


def nest(curves: Floats) -> Floats:
    """Sort each curve and keep it within [0, 1], so that intervals nest and never cross."""
    return np.clip(np.sort(curves, axis=-1), 0, 1)
