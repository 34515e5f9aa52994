"""Correlated normal draws straight from the normal scores, with no N×N matrix.

With standardised scores Z (N×T, gaps as 0) and independent normals g and ε,
`√(1−λ)·Z·g/√T + √λ·ε` has the correlation `Σ = (1−λ)·ZZᵀ/T + λ·I`. That is valid with gaps, twin
sites and more sites than hours, and costs time linear in N.
"""

import numpy as np
from scipy.special import ndtri

from stream_app.methods.arrays import Floats, Integers

MIN_SCORES = 24
"""A site with fewer scores than this has no correlation of its own yet."""
PRIOR_CORRELATION = 0.5
"""Between two sites without history. Independence would be the dangerous guess."""

# Z and g are small integers, so that their float32 product is exact whatever order BLAS sums in.
_SCORE_SCALE = 24
_NOISE_SCALE = 16
_BLOCK = 1024


def standardise(scores: Floats) -> Integers:
    """Centre and scale each site's scores (N, T); NaN, and a site with no spread, become 0.

    The paper's ZZᵀ/T is a correlation matrix only if the marginals are calibrated, hence this
    step. The result is int8, in 24ths of a standard deviation.
    """
    standard = np.zeros(scores.shape, np.int8)
    for site, row in enumerate(scores):
        seen = np.isfinite(row)
        values = row[seen].astype(float)
        if len(values) >= MIN_SCORES and values.std() > 1e-3:
            scaled = (values - values.mean()) / values.std() * _SCORE_SCALE
            standard[site, seen] = np.clip(np.rint(scaled), -127, 127)
    return standard


def shrinkage(hours: int) -> float:
    """λ. It only has to keep a short history from looking more certain than it is."""
    return 1 / (1 + hours / 2)


def correlated_normals(standard: Integers, weights: Floats, samples: int, seed: int) -> Floats:
    """Standard normal draws (N, samples) with the shrunk correlation of `standard` (N, T).

    A site without scores follows the mean of the others. The draws are stratified along the sum
    with `weights` (capacities), which is the direction that decides the fleet's quantiles.
    """
    rng = np.random.default_rng(seed)
    factor, own = _loadings(standard)
    draws = np.zeros((len(factor), samples), np.float32)
    for first in range(0, factor.shape[1], _BLOCK):
        block = factor[:, first : first + _BLOCK].astype(np.float32)
        noise = rng.standard_normal((block.shape[1], samples), np.float32)
        draws += block @ np.rint(noise * _NOISE_SCALE)
    scale = np.sqrt((1 - own) / _sum_of_squares(factor))
    draws *= (scale / _NOISE_SCALE).astype(np.float32)[:, None]
    for site, variance in enumerate(own):
        draws[site] += np.float32(np.sqrt(variance)) * rng.standard_normal(samples, np.float32)
    along = np.einsum("n,nt->t", weights * scale, factor)
    covariance = scale * np.einsum("nt,t->n", factor, along) + own * weights
    return _stratify(draws, weights, covariance)


def independent_normals(weights: Floats, samples: int, seed: int) -> Floats:
    """As `correlated_normals`, with Σ = I."""
    draws = np.random.default_rng(seed).standard_normal((len(weights), samples), np.float32)
    return _stratify(draws, weights, weights)


def _sum_of_squares(factor: Integers) -> Floats:
    total: Floats = np.einsum("nt,nt->n", factor, factor, dtype=float)
    return total


def _loadings(standard: Integers) -> tuple[Integers, Floats]:
    """Each site's row of Z, none of them zero, and the share of its variance that is its own."""
    known = standard.any(axis=1)
    mean = standard[known].mean(axis=0) if known.any() else np.zeros(1)
    if not mean.any():
        mean = np.ones_like(mean)
    factor = standard.copy() if known.any() else np.zeros((len(standard), 1), np.int8)
    factor[~known] = np.rint(mean / np.abs(mean).max() * 100)
    return factor, np.where(known, shrinkage(factor.shape[1]), 1 - PRIOR_CORRELATION)


def _stratify(draws: Floats, weights: Floats, covariance: Floats) -> Floats:
    """Move each draw along Σw so that the weighted sums fall on evenly spaced normal quantiles.

    What is orthogonal to the sum is untouched, so the joint distribution stays the same.
    """
    deviation = np.sqrt(np.einsum("n,n->", weights, covariance))
    total = np.einsum("n,ns->s", weights, draws) / deviation
    rank = np.argsort(np.argsort(total, kind="stable"), kind="stable")
    shift = (ndtri((rank + 0.5) / len(total)) - total).astype(np.float32)
    for site, slope in enumerate((covariance / deviation).astype(np.float32)):
        draws[site] += slope * shift
    return draws
