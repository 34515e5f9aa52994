"""Conformity scores and their quantiles, plain and weighted."""

from math import isqrt

import numpy as np
from scipy.sparse import csr_array

from stream_app.methods.arrays import Floats
from stream_app.methods.levels import MEDIAN
from stream_app.methods.ranking import sort_rows, take_in_rows

_ROUNDING = 1e-9


def conformity_scores(outcomes: Floats, curves: Floats) -> Floats:
    """s = max(lower − y, y − upper) as (COVERAGES, T), for outcomes (T,) and curves (T, LEVELS)."""
    excess = np.subtract(curves.T, outcomes, order="C")
    return np.maximum(excess[:MEDIAN], -excess[:MEDIAN:-1])


def conformal_quantiles(scores: Floats, coverages: Floats) -> Floats:
    """The ⌈(T + 1)·coverage⌉-th smallest in each row of scores (coverages, T).

    See Romano et al. (2019). It is infinite where T is too small.
    """
    count = scores.shape[1]
    ranks = np.ceil((count + 1) * coverages - _ROUNDING).astype(int).tolist()
    found = [
        np.partition(row, rank - 1)[rank - 1] if rank <= count else np.inf
        for row, rank in zip(scores, ranks, strict=True)
    ]
    return np.array(found, float)


def weighted_conformal_quantiles(scores: Floats, weights: Floats, coverages: Floats) -> Floats:
    """ŝ as (coverages, kernels × n), for scores (coverages, T) and weights (kernels, T, n) ≤ 1.

    It is the least score with `coverage` of all weight up to it. The test point has weight 1 and
    an infinite score. The paper leaves it out, but the guarantee of Barber et al. (2023) needs it.
    With all weights 1 this is `conformal_quantiles`.
    """
    kernels, count, targets = weights.shape
    rows, columns = np.arange(len(scores))[:, None], np.arange(kernels * targets)
    size = isqrt(count) // 2 + 1
    order = sort_rows(scores.astype(float))[1]
    # Find the block of sorted scores first, and the score within it second: a running sum over
    # all of them is far slower.
    firsts = np.append(rows * count + np.arange(0, count, size), order.size)
    layout = order.astype(np.int32).ravel(), firsts.astype(np.int32)
    blocks = csr_array((np.ones(order.size, weights.dtype), *layout), (len(firsts) - 1, count))
    sums = np.hstack([blocks @ kernel for kernel in weights]).reshape(len(scores), -1, len(columns))
    running = np.cumsum(sums, axis=1, dtype=float)
    needed = coverages[:, None] * (running[:, -1] + 1) * (1 - _ROUNDING)
    block = (running[:, :-1] < needed[:, None]).sum(axis=1)
    at_block = rows, block, columns
    lacking = needed - running[at_block] + sums[at_block]

    ranks = np.minimum(block * size + np.arange(size - 1)[:, None, None], count - 1)
    origins = columns // targets * count * targets + columns % targets
    inside = weights.take(order.take(ranks + rows * count) * targets + origins)
    rank = block * size + (np.cumsum(inside, axis=0, dtype=float) < lacking).sum(axis=0)
    found = take_in_rows(scores, order[rows, np.minimum(rank, count - 1)])
    return np.where(running[:, -1] >= needed, found, np.inf)
