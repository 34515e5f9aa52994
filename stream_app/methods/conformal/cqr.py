"""Conformalized quantile regression (CQR)."""

import numpy as np

from stream_app.methods.arrays import Floats
from stream_app.methods.calibration import Calibrated, Calibrator, History, Targets
from stream_app.methods.conformal.quantiles import conformal_quantiles, conformity_scores
from stream_app.methods.levels import COVERAGES, MEDIAN, nest


def cqr(history: History, targets: Targets) -> Calibrated:
    """Move both bounds by the conformal quantile of all past scores."""
    count = len(targets.hours)
    scores = conformity_scores(history.outcomes, history.curves)
    curves = corrected(targets.curves, conformal_quantiles(scores, COVERAGES))
    return Calibrated(curves, np.full(count, float(len(history.hours))), np.empty((count, 0)))


def corrected(curves: Floats, corrections: Floats) -> Floats:
    """[lower − ŝ, upper + ŝ] at every coverage. An infinite ŝ gives [0, 1]."""
    result = curves.astype(float)
    result[:, :MEDIAN] -= corrections
    result[:, MEDIAN + 1 :] += corrections[..., ::-1]
    return nest(result)


CQR = Calibrator(cqr)
