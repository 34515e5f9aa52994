"""The calibrators of Moradi et al.: CQR and context-aware conformal prediction (CACP)."""

import numpy as np

from stream_app.methods.arrays import Floats
from stream_app.methods.calibration import Calibrated, Calibrator, History, Targets
from stream_app.methods.conformal import (
    conformal_quantile,
    conformity_scores,
    effective_size,
    weighted_conformal_quantile,
)
from stream_app.methods.context import paper_context
from stream_app.methods.kernel import rbf_weights, squared_distances
from stream_app.methods.levels import COVERAGES, MEDIAN, intervals_at, nest
from stream_app.methods.scores import winkler

GAMMAS = (0.5, 1.0, 2.0, 4.0, 8.0)
VALIDATION_HOURS = 7 * 24
VALIDATION_COVERAGES = np.array([0.9, 0.8, 0.7, 0.6])
LEAST_WEIGHT = 40.0
"""The guard on the effective sample size: see `rbf_weights`."""


def cqr(history: History, targets: Targets) -> Calibrated:
    """Move both bounds by the conformal quantile of all past scores."""
    count = len(targets.hours)
    curves = _corrected(targets.curves, _plain_corrections(_scores(history, COVERAGES)))
    return Calibrated(curves, np.full(count, float(len(history.hours))), np.empty((count, 0)))


def cacp(history: History, targets: Targets) -> Calibrated:
    """As `cqr`, with each past hour weighted by how like the target its context is.

    The memo holds the corrections that every γ would have made, so that γ can be chosen on
    intervals that were truly out of sample.
    """
    distances = squared_distances(
        paper_context(history.hours, history.context), paper_context(targets.hours, targets.context)
    )
    candidates = [rbf_weights(distances, gamma, LEAST_WEIGHT) for gamma in GAMMAS]
    trials = _weighted_corrections(history, np.hstack(candidates), VALIDATION_COVERAGES)
    memos = trials.reshape(len(GAMMAS), len(targets.hours), -1).transpose(1, 0, 2)
    weights = candidates[choose_gamma(history)]
    curves = _corrected(targets.curves, _weighted_corrections(history, weights, COVERAGES))
    return Calibrated(curves, effective_size(weights), memos.reshape(len(targets.hours), -1))


def choose_gamma(history: History) -> int:
    """The index of the γ with the best Winkler score over the latest known week."""
    week = history.hours > history.hours[-1] - VALIDATION_HOURS
    week &= np.isfinite(history.memos).all(axis=1)
    if not week.any():
        return 0
    corrections = history.memos[week].reshape(-1, len(GAMMAS), len(VALIDATION_COVERAGES))
    lower, upper = intervals_at(history.curves[week, None], VALIDATION_COVERAGES)
    middle = (lower + upper) / 2
    score = winkler(
        history.outcomes[week, None, None],
        np.clip(lower - corrections, 0, middle),
        np.clip(upper + corrections, middle, 1),
        VALIDATION_COVERAGES,
    )
    return int(score.mean(axis=(0, 2)).argmin())


def _scores(history: History, coverages: Floats) -> Floats:
    return conformity_scores(history.outcomes, *intervals_at(history.curves, coverages))


def _plain_corrections(scores: Floats) -> Floats:
    return np.array([conformal_quantile(s, c) for s, c in zip(scores.T, COVERAGES, strict=True)])


def _weighted_corrections(history: History, weights: Floats, coverages: Floats) -> Floats:
    """ŝ as (n, coverages). Where the weights cannot support a coverage, plain CQR stands in."""
    columns = []
    for scores, coverage in zip(_scores(history, coverages).T, coverages, strict=True):
        weighted = weighted_conformal_quantile(scores, weights, coverage)
        if np.isinf(weighted).any():
            weighted[np.isinf(weighted)] = conformal_quantile(scores, coverage)
        columns.append(weighted)
    return np.column_stack(columns)


def _corrected(curves: Floats, corrections: Floats) -> Floats:
    """[lower − ŝ, upper + ŝ] at every coverage. An infinite ŝ gives [0, 1]."""
    result = curves.astype(float)
    result[:, :MEDIAN] -= corrections
    result[:, MEDIAN + 1 :] += corrections[..., ::-1]
    return nest(result)


CQR = Calibrator(cqr)
CACP = Calibrator(cacp, memo_width=len(GAMMAS) * len(VALIDATION_COVERAGES))
