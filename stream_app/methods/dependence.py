"""How a node's errors hang together over time, and with those of other nodes.

Errors are normal scores of outcomes under the published curves. Their correlation at a lag is a
mixture of a few fixed shapes. Any mixture is a valid correlation function, so it serves every step
and horizon, and can be learned from a few days.
"""

import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import nnls

from stream_app.methods.arrays import Floats
from stream_app.methods.grid import HOURS_A_DAY

FADING_HOURS = np.array([1e-6, 1, 3, 9, 27, np.inf])
SMOOTH_HOURS = np.array([0.5, 1.5, 4])
DAILY_FADING_HOURS = 72
USUAL_MIXTURE = np.array([0.01, 0, 0.2, 0.25, 0.1, 0.04, 0.05, 0.2, 0.15, 0])
"""The shapes' weights before anything is known."""
PRIOR_HOURS = 24
"""The usual mixture weighs as much as this many hours of errors."""
USUAL_BETWEEN_ZONES = 0.4
LAG_HOURS = np.array([0.25, 0.5, 0.75, 1, 2, 3, 4, 6, 8, 12, 16, 20, 24, 30, 36])
LEAST_NOISE = 1e-4
"""Keeps every correlation matrix positive definite."""
SUM_PENALTY = 1e3
"""The weight of the equation that makes a mixture add up to 1."""


def shapes(lag_hours: Floats) -> Floats:
    """Correlations (..., shapes): exponential, Matérn 3/2, and one that returns each day."""
    lag = np.abs(lag_hours)[..., None]
    daily = np.exp(-lag / DAILY_FADING_HOURS - 4 * np.sin(np.pi * lag / HOURS_A_DAY) ** 2)
    smooth = (1 + lag / SMOOTH_HOURS) * np.exp(-lag / SMOOTH_HOURS)
    return np.concatenate([np.exp(-lag / FADING_HOURS), smooth, daily], axis=-1)


def learn_mixture(scores: Floats, weights: Floats, step_hours: float) -> Floats:
    """The shapes' weights, which add up to 1, by non-negative least squares.

    Args:
        scores: (pictures, steps), each row along one past picture. NaN where unknown.
        weights: (pictures,) 1 for a picture that counts in full.
    """
    lags = LAG_HOURS[LAG_HOURS % step_hours == 0]
    basis = shapes(lags)
    found = np.array(
        [
            _correlation(scores[:, :-steps], scores[:, steps:], weights, usual, step_hours)
            for steps, usual in zip(
                np.round(lags / step_hours).astype(int), basis @ USUAL_MIXTURE, strict=True
            )
        ]
    )
    # A ramp's variance is proportional to 1 − ρ, so that is what must be right in proportion.
    scale = 1 / (1.01 - found) / np.sqrt(np.maximum(lags / 3, 1))
    rows = np.vstack([basis * scale[:, None], np.full(basis.shape[1], SUM_PENALTY)])
    mixture: Floats = nnls(rows, np.append(found * scale, SUM_PENALTY), maxiter=1000)[0]
    return mixture / mixture.sum()


def learn_between(scores: Floats, weights: Floats, step_hours: float) -> Floats:
    """The correlation matrix of zones at one time, from scores (zones, pictures, steps)."""
    known = np.isfinite(scores).reshape(len(scores), -1).astype(float)
    z = np.nan_to_num(scores).reshape(known.shape)
    hours = np.repeat(weights, scores.shape[2]) * step_hours
    products = (z * hours) @ z.T + PRIOR_HOURS * USUAL_BETWEEN_ZONES
    squares = (z**2 * hours) @ known.T + PRIOR_HOURS
    between = products / np.sqrt(squares * squares.T)
    np.fill_diagonal(between, 1)
    values, vectors = np.linalg.eigh(between)  # pairs with unlike gaps may not fit together
    return _unit_diagonal((vectors * np.maximum(values, LEAST_NOISE)) @ vectors.T)


def over_time(mixture: Floats, steps: int, step_hours: float, lead: int | None = None) -> Floats:
    """The correlation matrix of the errors of consecutive steps.

    Args:
        lead: With refresh, the steps from the last reading to the first of these. The curves
            already allow for that reading's error, so what it explains is taken out.
    """
    hours = np.arange(steps) * step_hours
    covariance = toeplitz(shapes(hours) @ mixture)
    if lead is not None:
        explained = shapes(hours + lead * step_hours) @ mixture
        covariance -= np.outer(explained, explained)
    return _unit_diagonal(covariance + LEAST_NOISE * np.eye(steps))


def _correlation(
    first: Floats, second: Floats, weights: Floats, usual: float, step_hours: float
) -> float:
    """ρ from (1 − ρ) / (1 + ρ) = (E|a − b| / E|a + b|)², which a rare jump does not sway."""
    prior = PRIOR_HOURS / step_hours * np.sqrt(4 / np.pi * np.array([1 - usual, 1 + usual]))
    apart = weights @ np.nansum(np.abs(first - second), axis=1) + prior[0]
    together = weights @ np.nansum(np.abs(first + second), axis=1) + prior[1]
    ratio = (apart / together) ** 2
    return float((1 - ratio) / (1 + ratio))


def _unit_diagonal(covariance: Floats) -> Floats:
    deviation = np.sqrt(np.diag(covariance))
    correlation: Floats = covariance / np.outer(deviation, deviation)
    return correlation
