"""Context-aware conformal prediction (CACP): CQR with weights ψ = exp(−γ·‖cₜ − c_τ‖²)."""

from itertools import pairwise

import numpy as np

from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.calibration import Calibrated, Calibrator, History, Targets
from stream_app.methods.conformal.cqr import corrected
from stream_app.methods.conformal.quantiles import (
    conformal_quantiles,
    conformity_scores,
    weighted_conformal_quantiles,
)
from stream_app.methods.context import HOURS_PER_DAY, feature, hour_on_circle, on_circle
from stream_app.methods.levels import COVERAGES
from stream_app.methods.scores import winkler
from stream_app.methods.similarity import squared_distances

GAMMAS = (0.5, 1.0, 2.0, 4.0, 8.0)
"""Each is twice the one before, so its weights are the squares of those before."""
VALIDATION_HOURS = 7 * HOURS_PER_DAY
VALIDATED = np.flatnonzero((COVERAGES >= 0.6) & (COVERAGES <= 0.9))
"""The positions in `COVERAGES` of the intervals on which γ is chosen."""
_OTHERS = np.delete(np.arange(len(COVERAGES)), VALIDATED)
LEAST_WEIGHT = 40.0
"""The guard on the effective sample size: see `kernel_weights`."""
MOST_HALVINGS = 11
DAYS_PER_YEAR, MONTHS_PER_YEAR = 365.25, 12


def cacp(history: History, targets: Targets) -> Calibrated:
    """As `cqr`, with each past hour weighted by how like the target its context is.

    Its notes are the corrections that every γ would have made, so that γ can be chosen on
    intervals that were truly out of sample.
    """
    count, chosen = len(targets.hours), choose_gamma(history)
    hours = np.concatenate([history.hours, targets.hours])
    contexts = embed(hours, np.vstack([history.context, targets.context]))
    distances = squared_distances(contexts, len(history.hours))
    candidates = kernel_weights(np.ascontiguousarray(distances.T, np.float32))
    scores, weights = conformity_scores(history.outcomes, history.curves), candidates[chosen]
    trials = _corrections(scores[VALIDATED], candidates, COVERAGES[VALIDATED])
    trials = trials.reshape(len(GAMMAS), count, -1)

    corrections = np.empty((count, len(COVERAGES)))
    corrections[:, VALIDATED] = trials[chosen]
    corrections[:, _OTHERS] = _corrections(scores[_OTHERS], weights[None], COVERAGES[_OTHERS])
    size = np.einsum("tn->n", weights) ** 2 / np.einsum("tn,tn->n", weights, weights)  # Kish's
    notes = trials.transpose(1, 0, 2).reshape(count, -1)
    return Calibrated(corrected(targets.curves, corrections), size.astype(float), notes)


def embed(hours: Integers, context: Floats) -> Floats:
    """cₜ = (H, ξʰ, ξᵈ, ξᵐ, ξˢ) as (10, n): lags, hour, day, month and solar day, in [0, 1]."""
    days = hours // HOURS_PER_DAY
    dates = np.arange(days.min(), days.max() + 1).astype("datetime64[D]")
    day_of_year = (dates - dates.astype("datetime64[Y]")).astype(int)
    month = dates.astype("datetime64[M]").astype(int) % MONTHS_PER_YEAR
    season = np.vstack([on_circle(day_of_year / DAYS_PER_YEAR), on_circle(month / MONTHS_PER_YEAR)])
    return np.vstack(
        [
            feature(context, ["lag_1", "lag_2", "lag_3", "solar_day"]).T,
            hour_on_circle(hours),
            season.take(days - days.min(), axis=1),
        ],
    )


def kernel_weights(distances: Floats) -> Floats:
    """The weights (GAMMAS, T, n), for squared distances (T, n).

    For a target unlike anything seen, γ is halved until its weights add up to `LEAST_WEIGHT`.
    No weight exceeds 1, so the effective sample size is then at least that too.
    """
    candidates = np.empty((len(GAMMAS), *distances.shape), distances.dtype)
    weights = np.exp(-GAMMAS[0] * distances, out=candidates[0])
    for _ in range(MOST_HALVINGS):
        if not (thin := _is_thin(weights)).any():
            break
        weights[:, thin] = np.sqrt(weights[:, thin])
    for before, squared in pairwise(candidates):
        np.square(before, out=squared)
        if (thin := _is_thin(squared)).any():
            squared[:, thin] = before[:, thin]
    return candidates


def choose_gamma(history: History) -> int:
    """The index of the γ with the best Winkler score over the latest known week."""
    first = np.searchsorted(history.hours, history.hours[-1] - VALIDATION_HOURS, side="right")
    week = first + np.flatnonzero(np.isfinite(history.notes[first:]).all(axis=1))
    if not len(week):
        return 0
    corrections = history.notes[week].T.reshape(len(GAMMAS), len(VALIDATED), -1)
    curves = history.curves[week].T
    lower, upper = curves[VALIDATED], curves[-1 - VALIDATED]
    middle = (lower + upper) / 2
    score = winkler(
        history.outcomes[week],
        np.clip(lower - corrections, 0, middle),
        np.clip(upper + corrections, middle, 1),
        COVERAGES[VALIDATED, None],
    )
    return int(score.sum(axis=(1, 2)).argmin())


def _is_thin(weights: Floats) -> Mask:
    thin: Mask = np.einsum("tn->n", weights) < LEAST_WEIGHT
    return thin


def _corrections(scores: Floats, weights: Floats, coverages: Floats) -> Floats:
    """ŝ as (kernels × n, coverages). Where weights cannot support a coverage, CQR stands in."""
    found = weighted_conformal_quantiles(scores, weights, coverages).T
    if (unsupported := np.isinf(found)).any():
        return np.where(unsupported, conformal_quantiles(scores, coverages), found)
    return found


CACP = Calibrator(cacp, note_width=len(GAMMAS) * len(VALIDATED))
