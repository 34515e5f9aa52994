"""What the record of published intervals teaches: whom to trust, and how much to widen."""

import numpy as np
from scipy.special import ndtri

from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.levels import COVERAGES, MEDIAN, intervals_at
from stream_app.methods.scores import covered

RECENT_HALF_LIFE_DAYS, RECENT_PRIOR = 10, 100
HOUR_OF_DAY_HALF_LIFE_DAYS, HOUR_OF_DAY_PRIOR = 90, 30
"""A prior is in hours: a finding that rests on that many counts half."""
WIDENING_HALF_LIFE_DAYS = 7
SHIFT_HALF_LIFE_DAYS = 14
LEAST_CONTROL_HOURS = 60
"""On less evidence than this the controller moves only in proportion."""
EARLY_WIDENING, EARLY_DAYS = 0.3, 20

_Z = ndtri((1 + COVERAGES) / 2)
_DENSITY = np.maximum(np.exp(-(_Z**2) / 2) / np.sqrt(2 * np.pi), 0.15)
"""φ(z), with a floor: one miss in a far tail would otherwise throw the bound wide."""
WIDENING_LIMITS = (-0.6 * _Z, 1.5 * _Z)
"""A normal interval can shrink to 0.4 of its width, or grow to 2.5 times it."""
LEAST_DEVIATION = 0.002
"""A share of capacity, so that a curve of no width can be widened too."""


def trust(losses: Floats, hours: Integers, age_days: Floats) -> Floats:
    """Weights (24, experts) by hour of day, from the experts' losses (T, experts).

    Each expert is charged for its relative regret twice: lately, and at that hour of day.
    """
    recent = 0.5 ** (age_days / RECENT_HALF_LIFE_DAYS)
    lately = _regret(np.einsum("t,te->e", recent, losses)[None], recent.sum()[None], RECENT_PRIOR)
    by_hour = _regret(*_by_hour_of_day(losses, hours, age_days), HOUR_OF_DAY_PRIOR)
    charge = 10 * lately + 20 * by_hour
    weights: Floats = np.exp(charge.min(axis=1, keepdims=True) - charge)
    return weights / weights.sum(axis=1, keepdims=True)


def _regret(sums: Floats, evidence: Floats, prior: float) -> Floats:
    """Loss over the best expert's, less 1, shrunk where the evidence is thin."""
    regret: Floats = (sums + 1e-9) / (sums.min(axis=1, keepdims=True) + 1e-9) - 1
    return regret * (evidence / (evidence + prior))[:, None]


def widening(used: Floats, published: Floats, outcomes: Floats, age_days: Floats) -> Floats:
    """How far (COVERAGES,) to move each interval's bounds outwards, in standard deviations.

    An integral controller without a running state. Each past hour proposes the widening θₜ that it
    was published with, plus its `_steps`; θ is their decayed mean. Because θₜ was clipped when it
    was used, the integral cannot wind up, and because each step starts from its own θₜ, slow
    feedback does not make it overshoot.
    """
    proposals = used + _steps(published, outcomes)
    return np.clip(_decayed_mean(proposals, age_days, WIDENING_HALF_LIFE_DAYS), *WIDENING_LIMITS)


def hourly_widening(
    published: Floats, outcomes: Floats, age_days: Floats, hours: Integers
) -> Floats:
    """The further widening (24, COVERAGES) of each hour of day, as it misses more than the rest."""
    sums, evidence = _by_hour_of_day(_steps(published, outcomes), hours, age_days)
    usual = sums.sum(axis=0) / max(evidence.sum(), 1)
    excess = (sums - evidence[:, None] * usual) / (evidence[:, None] + HOUR_OF_DAY_PRIOR)
    return np.clip(excess, *WIDENING_LIMITS)


def start_wide(widen: Floats, hours: Integers) -> Floats:
    """Lean towards a cautious widening while the history spans too few days to show the weather."""
    caution = max(1 - len(np.unique(hours // 24)) / EARLY_DAYS, 0)
    leaned: Floats = (1 - caution) * widen + caution * EARLY_WIDENING * _Z
    return leaned


def shift(published: Floats, outcomes: Floats, age_days: Floats) -> float:
    """How far to move the whole curve, in standard deviations, to even out misses above and below.

    It is proportional: an integral would chase the weather, which keeps its sign for days.
    """
    y = outcomes[:, None]
    above, below = y > published[:, :MEDIAN:-1], y < published[:, :MEDIAN]
    steps = (above.sum(axis=1) - below.sum(axis=1)) / (2 * _DENSITY.sum())
    return float(_decayed_mean(steps[:, None], age_days, SHIFT_HALF_LIFE_DAYS)[0])


def steer(curves: Floats, widen: Floats, move: float) -> Floats:
    """Apply widenings (n, COVERAGES) and a shift to curves (n, LEVELS)."""
    lower, upper = intervals_at(curves, [0.8])
    deviation = (upper - lower) / (2 * ndtri(0.9)) + LEAST_DEVIATION
    offsets = np.hstack([-widen, np.zeros((len(widen), 1)), widen[:, ::-1]]) + move
    steered: Floats = curves + deviation * offsets
    return steered


def _steps(published: Floats, outcomes: Floats) -> Floats:
    """Newton steps (T, COVERAGES) towards nominal coverage: (coverage − hit) / 2φ(z)."""
    hits = covered(outcomes[:, None], published[:, :MEDIAN], published[:, :MEDIAN:-1])
    steps: Floats = (COVERAGES - hits) / (2 * _DENSITY)
    return steps


def _decayed_mean(values: Floats, age_days: Floats, half_life_days: float) -> Floats:
    weights = 0.5 ** (age_days / half_life_days)
    mean: Floats = np.einsum("t,tk->k", weights, values) / max(weights.sum(), LEAST_CONTROL_HOURS)
    return mean


def _by_hour_of_day(values: Floats, hours: Integers, age_days: Floats) -> tuple[Floats, Floats]:
    """Decayed sums (24, columns) of values (T, columns), and the sums of the weights (24,)."""
    weights, hour = 0.5 ** (age_days / HOUR_OF_DAY_HALF_LIFE_DAYS), hours % 24
    sums = np.column_stack([np.bincount(hour, weights * column, 24) for column in values.T])
    return sums.astype(float), np.bincount(hour, weights, 24).astype(float)
