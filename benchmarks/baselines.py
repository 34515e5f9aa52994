"""Calibrators from elsewhere, and `adaptive` with parts left out, to run beside our own."""

import logging

import numpy as np
from mapie.regression import ConformalizedQuantileRegressor
from sklearn.base import BaseEstimator, RegressorMixin

from stream_app.methods.adaptive.calibrator import Adaptive
from stream_app.methods.adaptive.features import DAYLIGHT, LATELY, SHAPE
from stream_app.methods.arrays import Floats
from stream_app.methods.calibration import Calibrated, History, Targets
from stream_app.methods.conformal.quantiles import conformal_quantiles, conformity_scores
from stream_app.methods.levels import COVERAGES, MEDIAN, intervals_at, nest
from stream_app.methods.scores import covered

ACI_RATE = 0.005
"""The step size that Gibbs and Candès (2021) use."""


class _Column(RegressorMixin, BaseEstimator):
    """A fitted quantile model for MAPIE: one column of the copula's curve."""

    def __init__(self, column: int) -> None:
        self.column = column

    def fit(self, curves: Floats, outcomes: Floats) -> "_Column":
        self.n_features_in_ = curves.shape[1]
        return self

    def predict(self, curves: Floats) -> Floats:
        return curves[:, self.column].astype(float)


def mapie_intervals(
    past: Floats, outcomes: Floats, ahead: Floats, position: int, symmetric: bool
) -> Floats:
    """MAPIE's bounds (n, 2) at one position in `COVERAGES`, from curves (T and n, LEVELS)."""
    models = [_Column(c).fit(past, outcomes) for c in (position, -1 - position, MEDIAN)]
    cqr = ConformalizedQuantileRegressor(models, float(COVERAGES[position]), prefit=True)
    cqr.conformalize(past, outcomes)
    return cqr.predict_interval(ahead, symmetric_correction=symmetric)[1][..., 0]


def mapie_cqr(history: History, targets: Targets) -> Calibrated:
    """MAPIE's default, which corrects each side separately. Beyond 90% the curve stays at that."""
    logging.disable(logging.INFO)  # it logs every crossing pair, and `nest` mends those
    curves = targets.curves.astype(float)
    for k in np.flatnonzero(COVERAGES <= 0.9)[::-1]:
        bounds = mapie_intervals(history.curves, history.outcomes, targets.curves, k, False)
        curves[:, : k + 1], curves[:, -1 - k :] = bounds[:, :1], bounds[:, 1:]
    return _calibrated(curves, history)


def aci(history: History, targets: Targets) -> Calibrated:
    """Adaptive conformal inference on CQR's scores: αₜ₊₁ = αₜ + γ·(α − missₜ)."""
    own = np.isfinite(history.published[:, MEDIAN])
    hits = covered(history.outcomes[own, None], *intervals_at(history.published[own], COVERAGES))
    asked = np.maximum(COVERAGES + ACI_RATE * (COVERAGES - hits).sum(axis=0), 1e-3)
    scores = conformity_scores(history.outcomes, history.curves)
    # The largest score stands in for an infinite bound, which would decide the comparison alone.
    moves = np.minimum(conformal_quantiles(scores, asked), scores.max(axis=1))
    return _calibrated(targets.curves + np.r_[np.negative(moves), 0, moves[::-1]], history)


def _calibrated(curves: Floats, history: History) -> Calibrated:
    size = np.full(len(curves), float(len(history.hours)))
    return Calibrated(nest(curves), size, np.empty((len(curves), 0)))


BASELINES = {"copula+mapie": mapie_cqr, "copula+aci": aci}
ABLATIONS = {
    name: variant.calibrator()
    for name, variant in {
        "no regressed experts": Adaptive(regressed=False),
        "no plain experts": Adaptive(plain=False),
        "no restraint": Adaptive(restrained=False),
        "no shape view": Adaptive(views=(DAYLIGHT, LATELY)),
        "no daylight view": Adaptive(views=(SHAPE, LATELY)),
        "no lately view": Adaptive(views=(SHAPE, DAYLIGHT)),
        "equal weights": Adaptive(weighted=False),
        "no widening": Adaptive(widened=False),
        "no shift": Adaptive(shifted=False),
    }.items()
}
