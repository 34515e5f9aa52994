"""The Gaussian-copula Monte Carlo sum.

A draw fixes, for each site, a level between two grid knots. The sampled total Σᵢ Fᵢ⁻¹(uᵢ) is then
linear in the quantile table, so a month's draws are one sparse matrix and a run is one product.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from stream_app.methods.arrays import Floats, Mask
from stream_app.methods.levels import LEVELS
from stream_app.methods.marginals import GRID

_BLOCK = 32
"""Sites per matrix: their slice of the quantile table then stays in the processor's cache."""
SMALL_SHARE = 0.01
"""A site with less of its group's capacity takes one of its two knots at random, for half the work.

The odds keep the expected value, and among a hundred such sites the rounding averages out.
"""


class Sampler:
    """Sums the sites of one group under fixed normal draws (sites, samples)."""

    def __init__(self, normals: Floats, capacity: Floats) -> None:
        small, rng = capacity < SMALL_SHARE * capacity.sum(), np.random.default_rng(0)
        self._samples = normals.shape[1]
        self._blocks = [
            _interpolation_matrix(
                normals[first : first + _BLOCK], small[first : first + _BLOCK], rng
            )
            for first in range(0, len(normals), _BLOCK)
        ]

    def totals(self, table: Floats, hours: Mask) -> Floats:
        """Totals (samples, chosen hours) for a float32 quantile table (sites, hours, GRID)."""
        totals = np.zeros((self._samples, hours.sum()), np.float32)
        for number, matrix in enumerate(self._blocks):
            block = table[number * _BLOCK : (number + 1) * _BLOCK, hours]
            totals += matrix @ block.transpose(0, 2, 1).reshape(-1, totals.shape[1])
        return totals


def _interpolation_matrix(normals: Floats, small: Mask, rng: np.random.Generator) -> csr_array:
    """(samples, sites × GRID), with the interpolation weights of each site in each row."""
    sites, samples = normals.shape
    position = ndtr(normals.T) * np.float32(len(GRID) - 1)
    left = np.minimum(position.astype(np.int32), len(GRID) - 2)
    fraction = (position - left).astype(np.float32)
    fraction[:, small] = rng.random((samples, small.sum()), np.float32) < fraction[:, small]
    left += np.arange(sites, dtype=np.int32) * len(GRID)
    weights = np.stack([1 - fraction, fraction], axis=-1).ravel()
    columns = np.stack([left, left + 1], axis=-1).ravel()
    rows = np.arange(samples + 1, dtype=np.int32) * 2 * sites
    matrix = csr_array((weights, columns, rows), shape=(samples, sites * len(GRID)))
    matrix.eliminate_zeros()
    return matrix.copy()  # frees the room of the zeros


def empirical_curves(totals: Floats) -> Floats:
    """Quantiles (hours, LEVELS) of sampled totals (samples, hours)."""
    ordered = np.sort(np.ascontiguousarray(totals.T), axis=1)
    return _read(ordered, np.clip(LEVELS * len(totals) - 0.5, 0, len(totals) - 1))


def grid_curves(table: Floats) -> Floats:
    """Quantiles (hours, LEVELS) of quantile functions (hours, GRID).

    Applied to the sum of the sites' tables, this is the comonotonic total.
    """
    return _read(table, LEVELS * (len(GRID) - 1))


def _read(rows: Floats, position: Floats) -> Floats:
    left = np.minimum(position.astype(int), rows.shape[1] - 2)
    low = rows[:, left].astype(float)
    return low + (rows[:, left + 1] - low) * (position - left)
