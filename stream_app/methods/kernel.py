"""Similarity weights between hours."""

import numpy as np
from scipy.spatial.distance import cdist

from stream_app.methods.arrays import Floats

_FAINTEST = 30.0
"""e⁻³⁰ is as good as zero, and smaller float32 values are slow to compute with."""


def squared_distances(past: Floats, targets: Floats) -> Floats:
    """‖cₜ − c_τ‖² as (T, n), for contexts (T, features) and (n, features)."""
    distances: Floats = cdist(past, targets, "sqeuclidean").astype(np.float32)
    return distances


def rbf_weights(distances: Floats, gamma: float, least_total: float) -> Floats:
    """ψ = exp(−γ·‖cₜ − c_τ‖²) as (T, n).

    For a target unlike anything seen, γ is halved until its weights add up to `least_total`.
    No weight exceeds 1, so the effective sample size is then at least that too.
    """
    weights = np.empty_like(distances)
    thin = np.arange(distances.shape[1])
    for _ in range(12):
        weights[:, thin] = np.exp(-np.minimum(np.float32(gamma) * distances[:, thin], _FAINTEST))
        thin = np.flatnonzero(weights.sum(axis=0) < least_total)
        if not len(thin):
            break
        gamma /= 2
    return weights
