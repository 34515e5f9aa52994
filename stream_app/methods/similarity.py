"""How alike two hours are."""

import numpy as np

from stream_app.methods.arrays import Floats

GRIDS = {np.float32: 2**8, np.float64: 2**22}
"""Contexts are rounded to these fractions of 1. For two lengths of up to 16 together, every product
and sum below is then exact, in whatever order BLAS takes them."""


def squared_distances(contexts: Floats, known: int) -> Floats:
    """‖cₜ − c_τ‖² as (n, T), for contexts (features, T + n): T known hours, then n targets."""
    grid = GRIDS[contexts.dtype.type]
    # The last two rows add the squared lengths: ‖c‖² + ‖c′‖² − 2·c·c′ is then one product.
    rows = np.ones((len(contexts) + 2, contexts.shape[1]), contexts.dtype)
    np.rint(contexts * grid, out=rows[:-2])
    np.einsum("fn,fn->n", rows[:-2], rows[:-2], out=rows[-2])
    targets = np.vstack([-2 * rows[:-2, known:], rows[:-3:-1, known:]]) / grid**2
    distances: Floats = targets.T @ rows[:, :known]
    return distances
