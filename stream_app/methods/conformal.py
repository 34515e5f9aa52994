"""Conformalized quantile regression, plain and weighted."""

import numpy as np

from stream_app.methods.arrays import Floats

_BLOCK = 64


def conformity_scores(outcome: Floats, lower: Floats, upper: Floats) -> Floats:
    """s = max(lower − y, y − upper), for outcomes (T,) and bounds (T, coverages)."""
    return np.maximum(lower - outcome[:, None], outcome[:, None] - upper)


def conformal_quantile(scores: Floats, coverage: float) -> float:
    """The ⌈(T + 1)·coverage⌉-th smallest score (Romano et al. 2019); infinite if T is too small."""
    rank = int(np.ceil((len(scores) + 1) * coverage - 1e-9))
    return float(np.partition(scores, rank - 1)[rank - 1]) if rank <= len(scores) else np.inf


def weighted_quantiles(values: Floats, weights: Floats, mass: Floats) -> Floats:
    """For each column of weights (T, n), the least of `values` (T,) with `mass` (n,) up to it.

    Infinite where the weights add up to less than `mass`.
    """
    order = np.argsort(values, kind="stable")
    blocks = -(-len(values) // _BLOCK)
    ordered = np.zeros((blocks * _BLOCK, weights.shape[1]), weights.dtype)
    np.take(weights, order, axis=0, out=ordered[: len(values)], mode="clip")
    grouped = ordered.reshape(blocks, _BLOCK, -1)
    # Find the block first and the row within it second: a full running sum is far slower.
    sums = grouped.sum(axis=1).astype(float)
    running = np.cumsum(sums, axis=0)
    needed = mass * (1 - 1e-9)
    columns = np.arange(weights.shape[1])
    block = np.minimum((running < needed).sum(axis=0), blocks - 1)
    before = (running - sums)[block, columns]
    within = before[:, None] + np.cumsum(grouped[block, :, columns], axis=1, dtype=float)
    row = block * _BLOCK + np.minimum((within < needed[:, None]).sum(axis=1), _BLOCK - 1)
    found = values[order[np.minimum(row, len(values) - 1)]]
    return np.where(running[-1] >= needed, found, np.inf)


def weighted_conformal_quantile(scores: Floats, weights: Floats, coverage: float) -> Floats:
    """ŝ for each column of weights (T, n), each weight at most 1.

    The test point has weight 1 and an infinite score. The paper leaves it out, but the guarantee
    of Barber et al. (2023) needs it. With all weights 1 this is `conformal_quantile`.
    """
    return weighted_quantiles(scores, weights, coverage * (weights.sum(axis=0, dtype=float) + 1))


def effective_size(weights: Floats) -> Floats:
    """Kish's (Σw)² / Σw² for each column of weights (T, n)."""
    size: Floats = weights.sum(axis=0, dtype=float) ** 2 / (weights**2).sum(axis=0, dtype=float)
    return size
