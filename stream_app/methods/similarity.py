"""How alike two hours are."""

import numpy as np

from stream_app.methods.arrays import Floats

_GRID = 2.0**16
"""On this grid every product and sum below is exact, in whatever order BLAS takes them."""


def squared_distances(first: Floats, second: Floats) -> Floats:
    """‖c − c′‖² as float32 (m, n), for contexts (features, m) and (features, n)."""
    left, right = _on_grid(first), _on_grid(second)
    left[:-2] *= -2
    left[-2:] = left[:-3:-1].copy()
    distances: Floats = (left.T @ right).astype(np.float32)
    return distances


def _on_grid(context: Floats) -> Floats:
    """The rounded features, then their squared length, then ones."""
    rows = np.ones((len(context) + 2, context.shape[1]))
    rows[:-2] = np.rint(context * _GRID) / _GRID
    rows[-2] = np.einsum("fn,fn->n", rows[:-2], rows[:-2])
    return rows
