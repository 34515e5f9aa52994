"""The paper's equations written the plain, slow way: the oracle for the fast forms."""

import numpy as np
from scipy.stats import norm


def copula_totals(levels, quantiles, normals):
    """Σᵢ Fᵢ⁻¹(Φ(zᵢ)) for quantiles (sites, levels) and normals (sites, samples)."""
    return sum(np.interp(norm.cdf(z), levels, q) for z, q in zip(normals, quantiles, strict=True))


def draw_normals(correlation, samples, seed):
    rng = np.random.default_rng(seed)
    return rng.multivariate_normal(np.zeros(len(correlation)), correlation, samples).T


def weighted_conformal_quantile(scores, weights, coverage):
    """Walk up the sorted scores until their weight is `coverage` of all, the test point's too."""
    reached, total = 0.0, sum(weights) + 1
    for score, weight in sorted(zip(scores, weights, strict=True)):
        reached += weight
        if reached >= coverage * total:
            return score
    return np.inf
