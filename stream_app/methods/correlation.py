"""The correlation of the sites' errors, and normal draws that have it.

Σ is kept as the standardised scores Z (N×T) that it is made of. With independent normals g and ε,
`√(1−λ)·Z·g/√T + √λ·ε` has the correlation `Σ = (1−λ)·ZZᵀ/T + λ·I`. That is valid with twin sites
and more sites than hours, and costs time linear in N.
"""

import numpy as np
from scipy.special import ndtri

from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.sun import distances_km

MIN_SCORES = 24
"""A site with fewer scores than this has no correlation of its own yet."""
PRIOR_CORRELATION = 0.5
"""Between two sites without history. Independence would be the dangerous guess."""
PRIOR_HOURS = 72
"""What is typical weighs as much as this many hours of a pair's own."""
GAP_SHARE = 0.05
"""A site that lacks fewer of its peers' hours than this is left as it is."""
PEERS = 8
MOST_SURVEYED = 64
"""Sites from whose pairs the typical correlation is taken."""
MOST_COMMON_CORRELATION = 0.95
"""Of one value for all pairs, so that the sites never move exactly as one."""
MOST_CONCENTRATION = 0.99
"""Beyond this a total is as good as one site, and says nothing of correlation."""
HOURS_PER_PEER = 4
"""With fewer, nothing can be said of how the peers go together."""
MOST_EXPLAINED, LEAST_OWN = 0.98, 0.02
"""The shares of a drawn score's variance that come from its peers, and from its own noise."""

# Z and g are small integers, so that their float32 product is exact whatever order BLAS sums in.
_SCORE_SCALE = 24
_FACTOR_SCALE = 1024
_NOISE_SCALE = 16
_BLOCK = 1024
_MOST_FACTORISED = 1024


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
            standard[site, seen] = _stored((values - values.mean()) / values.std())
    return standard


def _stored(values: Floats) -> Floats:
    """Never 0, which stands for a gap."""
    return np.copysign(np.clip(np.rint(np.abs(values) * _SCORE_SCALE), 1, 127), values)


def correlation_of_totals(scores: Floats, concentration: Floats) -> float:
    """The one correlation ρ that explains a metered total.

    Against the sum of the sites' quantiles, its normal score has the variance ρ + (1 − ρ)·h, where
    h = Σσ² / (Σσ)² is the `concentration` of their spreads.
    """
    if len(scores) < MIN_SCORES or (h := float(concentration.mean())) > MOST_CONCENTRATION:
        return PRIOR_CORRELATION
    found = np.clip((scores.var(dtype=float) - h) / (1 - h), 0, MOST_COMMON_CORRELATION)
    return float(
        (len(scores) * found + PRIOR_HOURS * PRIOR_CORRELATION) / (len(scores) + PRIOR_HOURS)
    )


def fill_gaps(
    standard: Integers,
    kinds: Integers,
    latitude: Floats,
    longitude: Floats,
    prior: float = PRIOR_CORRELATION,
) -> Integers:
    """Scores (N, T) in which a pair with little history leans on what is typical, not on zero.

    Site by site, from the best known on, the gaps are drawn from the nearest sites of its kind. Its
    correlation with each is that of their common hours, shrunk towards that of pairs so far apart.
    """
    if not standard.any():
        standard = np.zeros((len(standard), 4 * PRIOR_HOURS), np.int8)
    filled, rng = standard.copy(), np.random.default_rng(0)
    seen = np.count_nonzero(standard, axis=1)
    done = np.zeros(len(standard), bool)
    for kind in sorted(set(kinds.tolist()), key=lambda kind: -seen[kinds == kind].max()):
        sites = np.flatnonzero(kinds == kind)
        sites = sites[np.argsort(-seen[sites], kind="stable")]
        # Hours that the whole kind lacks, such as a solar fleet's nights, are no gaps.
        hours = standard[sites].any(axis=0) | (seen[sites[0]] == 0)
        typical = _Typical(standard, sites[seen[sites] > 0], latitude, longitude, prior)
        for site in sites.tolist():
            gaps = hours & (standard[site] == 0)
            if gaps.sum() > GAP_SHARE * hours.sum():
                alike = (kinds == kind) & (done if done[sites[0]] else seen > 0)
                alike[site] = False
                peers = np.flatnonzero(alike if alike.any() else done)
                away = distances_km(
                    latitude[site], longitude[site], latitude[peers], longitude[peers]
                )
                nearest = np.lexsort((-seen[peers], np.nan_to_num(away, nan=np.inf)))[:PEERS]
                own, others = standard[site] / _SCORE_SCALE, standard[peers[nearest]] / _SCORE_SCALE
                common = np.count_nonzero(own * others, axis=1)
                wanted = (others * own).sum(axis=1) + PRIOR_HOURS * typical.at(away[nearest])
                drawn = _draw(filled[peers[nearest]][:, gaps], wanted / (common + PRIOR_HOURS), rng)
                filled[site, gaps] = _stored(drawn)
            done[site] = True
    return filled


class _Typical:
    """The correlation of pairs of well-known sites, by the distance between them."""

    def __init__(
        self, standard: Integers, sites: Integers, latitude: Floats, longitude: Floats, prior: float
    ) -> None:
        sites = sites[:: -(-len(sites) // MOST_SURVEYED) or 1]
        z, pairs = standard[sites].astype(float), np.triu_indices(len(sites), 1)
        seen = (z != 0).astype(float)
        self._hours, self._sums = (seen @ seen.T)[pairs], (z @ z.T)[pairs] / _SCORE_SCALE**2
        north, east = latitude[sites], longitude[sites]
        self._away = distances_km(north[:, None], east[:, None], north, east)[pairs]
        self._overall = (self._sums.sum() + PRIOR_HOURS * prior) / (self._hours.sum() + PRIOR_HOURS)

    def at(self, away_km: Floats) -> Floats:
        """From the pairs that lie within a factor of about two of each distance."""
        apart = np.log1p(away_km)[:, None] - np.log1p(self._away)
        weights = np.nan_to_num(np.exp(-(apart**2)))
        sums, hours = (weights * self._sums).sum(axis=1), (weights * self._hours).sum(axis=1)
        typical: Floats = (sums + PRIOR_HOURS * self._overall) / (hours + PRIOR_HOURS)
        return typical


def _draw(peers: Integers, wanted: Floats, rng: np.random.Generator) -> Floats:
    """Standard scores (T,) whose correlations with those of the peers (P, T) are as `wanted`."""
    count, noise = peers.shape[1], rng.standard_normal(peers.shape[1])
    whole = peers.astype(float)
    z, among = whole / _SCORE_SCALE, whole @ whole.T / _SCORE_SCALE**2 / count
    if count < HOURS_PER_PEER * len(peers):
        among = np.full(among.shape, np.clip(wanted.mean(), 0, MOST_COMMON_CORRELATION))
        np.fill_diagonal(among, 1)
    among += 0.01 * np.eye(len(peers))
    slopes = np.linalg.solve(among, wanted)
    explained = max(float((slopes * wanted).sum()), 1e-9)
    slopes *= min(np.sqrt(MOST_EXPLAINED / explained), 1)
    if count >= HOURS_PER_PEER * len(peers):  # take out what the noise shares with them by chance
        noise -= (np.linalg.solve(among, (z * noise).mean(axis=1))[:, None] * z).sum(axis=0)
        noise /= np.sqrt((noise**2).mean())
    drawn: Floats = (slopes[:, None] * z).sum(axis=0) + np.sqrt(
        max(1 - explained, LEAST_OWN)
    ) * noise
    return drawn


def shrinkage(hours: int) -> float:
    """λ. It only has to keep a short history from looking more certain than it is."""
    return 1 / (1 + hours / 2)


def correlated_normals(standard: Integers, weights: Floats, samples: int, seed: int) -> Floats:
    """Standard normal draws (N, samples) with the shrunk correlation of `standard` (N, T).

    The draws are stratified along the sum with `weights` (capacities), which is the direction that
    decides the fleet's quantiles.
    """
    if not standard.any(axis=1).all():
        nowhere = np.full(len(standard), np.nan)
        standard = fill_gaps(standard, np.zeros(len(standard), int), nowhere, nowhere)
    rng, own = np.random.default_rng(seed), shrinkage(standard.shape[1])
    factor = _narrow_factor(standard)
    draws = np.zeros((len(factor), samples), np.float32)
    for first in range(0, factor.shape[1], _BLOCK):
        block = factor[:, first : first + _BLOCK].astype(np.float32)
        noise = rng.standard_normal((block.shape[1], samples), np.float32)
        draws += block @ np.rint(noise * _NOISE_SCALE)
    scale = np.sqrt((1 - own) / np.einsum("nt,nt->n", factor, factor, dtype=float))
    draws *= (scale / _NOISE_SCALE).astype(np.float32)[:, None]
    for row in draws:
        row += np.float32(np.sqrt(own)) * rng.standard_normal(samples, np.float32)
    along = np.einsum("n,nt->t", weights * scale, factor)
    covariance = scale * np.einsum("nt,t->n", factor, along) + own * weights
    return _stratify(draws, weights, covariance)


def independent_normals(weights: Floats, samples: int, seed: int) -> Floats:
    """As `correlated_normals`, with Σ = I."""
    draws = np.random.default_rng(seed).standard_normal((len(weights), samples), np.float32)
    return _stratify(draws, weights, weights)


def _narrow_factor(standard: Integers) -> Integers:
    """Z, or the Cholesky factor of its correlation where that has fewer columns."""
    if len(standard) > min(standard.shape[1], _MOST_FACTORISED):
        return standard
    products = np.zeros((len(standard), len(standard)))
    for first in range(0, standard.shape[1], _BLOCK):
        block = standard[:, first : first + _BLOCK].astype(np.float32)
        products += block @ block.T
    norms = np.sqrt(np.diag(products))
    lower = np.linalg.cholesky(products / norms / norms[:, None] + 1e-6 * np.eye(len(norms)))
    factor: Integers = np.rint(lower * _FACTOR_SCALE).astype(np.int16)
    return factor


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
