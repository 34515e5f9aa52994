"""What the published intervals teach: how to weigh the experts, and how far to widen and shift."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array
from scipy.special import ndtri

from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.context import HOURS_PER_DAY, hour_of_day
from stream_app.methods.levels import COVERAGES, LEVELS, MEDIAN

LOSS_HALF_LIFE_DAYS, WIDENING_HALF_LIFE_DAYS, SHIFT_HALF_LIFE_DAYS = 10, 7, 14
HOUR_OF_DAY_HALF_LIFE_DAYS = 90
FORGOTTEN_AFTER = 10
"""Half-lives. An hour then counts a thousandth, and is left out."""
RECENT_PRIOR, HOUR_OF_DAY_PRIOR = 100, 30
"""A prior is in hours: a finding that rests on that many counts half."""
RECENT_CHARGE, HOUR_OF_DAY_CHARGE = 10, 20
"""An expert whose loss is 10% above the best one's keeps e⁻¹ of its weight if that was lately, and
e⁻² if it was at this hour of day, where the longer memory makes the finding surer."""
LEAST_CONTROL_HOURS = 60
"""On less evidence than this the controller moves only in proportion."""
EARLY_WIDENING, EARLY_DAYS = 0.3, 20
"""A new history starts this much wider, which fades over this many days."""
LEAST_DENSITY = 0.15
"""A floor under φ(z): one miss in a far tail would otherwise throw the bound wide."""
LEAST_DEVIATION = 0.002
"""A share of capacity, so that a curve of no width can be widened too."""

_Z = ndtri((1 + COVERAGES) / 2)
_DENSITY = np.maximum(np.exp(-(_Z**2) / 2) / np.sqrt(2 * np.pi), LEAST_DENSITY)
WIDENING_LIMITS = (-0.6 * _Z, 1.5 * _Z)
"""A normal interval can shrink to 0.4 of its width, or grow to 2.5 times it."""
_LOW, _HIGH = np.searchsorted(LEVELS, [0.1, 0.9])
_TINY = 1e-9


@dataclass(frozen=True)
class Tally:
    """Sums over past hours, in which old hours count less."""

    sums: Floats  # (..., columns)
    hours: Floats  # (..., 1) the sums of the weights


class Past:
    """The hours for which an interval was published, ready to be summed over."""

    def __init__(self, hours: Integers, age_days: Floats) -> None:
        self._age_days = age_days
        weights = self._weights(HOUR_OF_DAY_HALF_LIFE_DAYS)
        self._by_hour = csc_array(
            (weights, hour_of_day(hours), np.arange(len(hours) + 1)), (HOURS_PER_DAY, len(hours))
        )
        self._hours = self._by_hour @ np.ones((len(hours), 1), weights.dtype)

    def lately(self, values: Floats, half_life_days: float) -> Tally:
        """Of values (T, columns), as (columns,)."""
        first = int(np.count_nonzero(self._age_days > FORGOTTEN_AFTER * half_life_days))
        weights = self._weights(half_life_days, first)
        return Tally(np.einsum("t,tc->c", weights, values[first:]), weights.sum(keepdims=True))

    def by_hour_of_day(self, values: Floats) -> Tally:
        """Of values (T, columns), as (HOURS_PER_DAY, columns)."""
        return Tally(self._by_hour @ values, self._hours)

    def _weights(self, half_life_days: float, first: int = 0) -> Floats:
        return np.exp(self._age_days[first:] * np.float32(-np.log(2) / half_life_days))


def expert_weights(past: Past, losses: Floats) -> Floats:
    """Weights (HOURS_PER_DAY, experts), from the experts' losses (T, experts).

    Each expert is charged for its relative regret twice: lately, and at that hour of day.
    """
    charge = RECENT_CHARGE * _regret(past.lately(losses, LOSS_HALF_LIFE_DAYS), RECENT_PRIOR)
    charge = charge + HOUR_OF_DAY_CHARGE * _regret(past.by_hour_of_day(losses), HOUR_OF_DAY_PRIOR)
    weights: Floats = np.exp(charge.min(axis=1, keepdims=True) - charge)
    return weights / weights.sum(axis=1, keepdims=True)


def _regret(losses: Tally, prior: float) -> Floats:
    """Loss over the best expert's, less 1, shrunk where the evidence is thin."""
    regret: Floats = (losses.sums + _TINY) / (losses.sums.min(axis=-1, keepdims=True) + _TINY) - 1
    return regret * losses.hours / (losses.hours + prior)


def misses(published: Floats, outcomes: Floats) -> Floats:
    """(T, LEVELS): 1 where the outcome lay beyond a quantile, as seen from the median."""
    beyond: Floats = (outcomes[:, None] - published) * _OUTWARDS
    return np.greater(beyond, 0).astype(np.float32)


_OUTWARDS = np.sign(LEVELS - 0.5).astype(np.float32)


def widening(past: Past, used: Floats, missed: Floats) -> Floats:
    """How far (COVERAGES,) to move each interval's bounds outwards, in standard deviations.

    An integral controller without a running state. Each past hour proposes the widening θₜ that it
    was published with, plus its `_steps`; θ is their decayed mean. Because θₜ was clipped when it
    was used, the integral cannot wind up, and because each step starts from its own θₜ, slow
    feedback does not make it overshoot.
    """
    tally = past.lately(missed, WIDENING_HALF_LIFE_DAYS)
    proposals = past.lately(used, WIDENING_HALF_LIFE_DAYS).sums + _steps(tally)
    return np.clip(proposals / np.maximum(tally.hours, LEAST_CONTROL_HOURS), *WIDENING_LIMITS)


def hourly_widening(past: Past, missed: Floats) -> Floats:
    """The further widening (HOURS_PER_DAY, COVERAGES) of an hour that misses more than the rest."""
    tally = past.by_hour_of_day(missed)
    steps = _steps(tally)
    usual = steps.sum(axis=0) / max(tally.hours.sum(), 1)
    excess = (steps - tally.hours * usual) / (tally.hours + HOUR_OF_DAY_PRIOR)
    return np.clip(excess, *WIDENING_LIMITS)


def start_wide(widen: Floats, hours: Integers) -> Floats:
    """Lean towards a cautious widening while the history spans too few days to show the weather."""
    days = np.count_nonzero(np.diff(hours // HOURS_PER_DAY)) + (len(hours) > 0)
    caution = max(1 - days / EARLY_DAYS, 0)
    leaned: Floats = (1 - caution) * widen + caution * EARLY_WIDENING * _Z
    return leaned


def shift(past: Past, missed: Floats) -> float:
    """How far to move the whole curve, in standard deviations, to even out misses above and below.

    It is proportional: an integral would chase the weather, which keeps its sign for days.
    """
    tally = past.lately(missed, SHIFT_HALF_LIFE_DAYS)
    step = (tally.sums * _OUTWARDS).sum() / (2 * _DENSITY.sum())
    return float(step / max(tally.hours[0], LEAST_CONTROL_HOURS))


def steer(curves: Floats, widen: Floats, move: float) -> Floats:
    """Apply widenings (n, COVERAGES) and a shift to curves (n, LEVELS)."""
    deviation = (curves[:, [_HIGH]] - curves[:, [_LOW]]) / (2 * _Z[_LOW]) + LEAST_DEVIATION
    offsets = np.hstack([-widen, np.zeros((len(widen), 1)), widen[:, ::-1]]) + move
    steered: Floats = curves + deviation * offsets
    return steered


def _steps(missed: Tally) -> Floats:
    """Summed Newton steps (..., COVERAGES) towards nominal coverage: (miss − α) / 2φ(z)."""
    either_side = missed.sums[..., :MEDIAN] + missed.sums[..., :MEDIAN:-1]
    steps: Floats = (either_side - (1 - COVERAGES) * missed.hours) / (2 * _DENSITY)
    return steps
