"""The controller: how far to widen and shift a curve, from how the published ones missed."""

import numpy as np
from scipy.special import ndtri

from stream_app.methods.adaptive.track_record import HOUR_OF_DAY_PRIOR, Tally
from stream_app.methods.arrays import Floats
from stream_app.methods.levels import COVERAGES, LEVELS, MEDIAN

LEAST_CONTROL_HOURS = 60
"""On less evidence than this the controller moves only in proportion."""
EARLY_WIDENING, EARLY_DAYS = 0.3, 20
"""A new history starts this much wider, which fades over this many days."""
ALARMING_WIDENING = (0.05, 0.15)
"""As a share of the width: from what chance often asks for, to what it seldom does."""
LEAST_DENSITY = 0.15
"""A floor under φ(z): one miss in a far tail would otherwise throw the bound wide."""
LEAST_DEVIATION = 0.002
"""A share of capacity, so that a curve of no width can be widened too."""

_Z = ndtri((1 + COVERAGES) / 2)
_DENSITY = np.maximum(np.exp(-(_Z**2) / 2) / np.sqrt(2 * np.pi), LEAST_DENSITY)
WIDENING_LIMITS = (-0.6 * _Z, 1.5 * _Z)
"""A normal interval can shrink to 0.4 of its width, or grow to 2.5 times it."""
_LOW, _HIGH = np.searchsorted(LEVELS, [0.1, 0.9])


def widening(used: Tally, missed: Tally) -> Floats:
    """How far (COVERAGES,) to move each interval's bounds outwards, in standard deviations.

    An integral controller without a running state. Each past hour proposes the widening θₜ that it
    was published with, plus its `_steps`; θ is their decayed mean. Because θₜ was clipped when it
    was used, the integral cannot wind up, and because each step starts from its own θₜ, slow
    feedback does not make it overshoot.
    """
    proposals = used.sums + _steps(missed)
    return _limited(proposals / np.maximum(missed.hours, LEAST_CONTROL_HOURS))


def alarm(widen: Floats) -> float:
    """From 0 to 1, as a widening (COVERAGES,) grows beyond what chance would ask for."""
    return float(np.interp(widen.sum() / _Z.sum(), ALARMING_WIDENING, [0, 1]))


def hourly_widening(missed: Tally) -> Floats:
    """The further widening (HOURS_PER_DAY, COVERAGES) of an hour that misses more than the rest."""
    steps = _steps(missed)
    usual = steps.sum(axis=0) / max(missed.hours.sum(), 1)
    return _limited((steps - missed.hours * usual) / (missed.hours + HOUR_OF_DAY_PRIOR))


def start_wide(widen: Floats, days: Floats) -> Floats:
    """Lean towards a cautious widening while the history spans too few days to show the weather."""
    caution = np.maximum(1 - days / EARLY_DAYS, 0)
    leaned: Floats = (1 - caution) * widen + caution * EARLY_WIDENING * _Z
    return leaned


def shift(missed: Tally) -> float:
    """How far to move the whole curve, in standard deviations, to even out misses above and below.

    It is proportional: an integral would chase the weather, which keeps its sign for days.
    """
    step = (missed.sums[MEDIAN + 1 :].sum() - missed.sums[:MEDIAN].sum()) / (2 * _DENSITY.sum())
    return float(step / max(missed.hours[0], LEAST_CONTROL_HOURS))


def steer(curves: Floats, widen: Floats, move: Floats) -> Floats:
    """Apply widenings (n, COVERAGES) and shifts (n, 1) to curves (n, LEVELS)."""
    deviation = (curves[:, _HIGH] - curves[:, _LOW]) / (2 * _Z[_LOW]) + LEAST_DEVIATION
    offsets = np.hstack([-widen, np.zeros((len(widen), 1)), widen[:, ::-1]]) + move
    steered: Floats = curves + deviation[:, None] * offsets
    return steered


def _steps(missed: Tally) -> Floats:
    """Summed Newton steps (..., COVERAGES) towards nominal coverage: (miss − α) / 2φ(z)."""
    either_side = missed.sums[..., :MEDIAN] + missed.sums[..., :MEDIAN:-1]
    steps: Floats = (either_side - (1 - COVERAGES) * missed.hours) / (2 * _DENSITY)
    return steps


def _limited(widen: Floats) -> Floats:
    return np.minimum(np.maximum(widen, WIDENING_LIMITS[0]), WIDENING_LIMITS[1])
