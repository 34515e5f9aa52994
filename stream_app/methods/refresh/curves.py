"""The refreshed curve: a weighted mean of two experts.

One carries the origin's normal score forward, and reads the standing curve at the levels that this
implies. It keeps that curve's skew, and becomes it as the memory fades. The other is a regression
for the median's error and another for the size of what remains.
"""

import numpy as np
from scipy.special import ndtri

from stream_app.methods.arrays import Floats
from stream_app.methods.levels import LEVELS, MEDIAN, nest
from stream_app.methods.refresh.terms import (
    SCALE_TERMS,
    SHIFT_TERMS,
    Observed,
    StandingForecast,
    deviation_of,
    is_telling,
    terms_of,
)
from stream_app.methods.scores import DARK_SHARE

MEMORY, WEIGHT = 0, 1
SHIFT = slice(2, 2 + SHIFT_TERMS)
SCALE = slice(SHIFT.stop, SHIFT.stop + SCALE_TERMS)
SHAPE = slice(SCALE.stop, SCALE.stop + len(LEVELS))
"""A model's columns: the score's autocorrelation, the regression's weight, its two sets of
coefficients, and the quantiles of its scaled residuals. There is one row for each horizon."""

Z = ndtri(LEVELS)
LOW, HIGH = np.searchsorted(LEVELS, [0.1, 0.9]).tolist()
MOST_LOG_SCALE = 4.0


def refresh(
    model: Floats,
    stretch: Floats,
    recent: Observed,
    standing: StandingForecast,
    clear: tuple[Floats, Floats],
    curves: Floats,
    unmetered: Floats,
) -> Floats:
    """Refresh `curves` (horizons, n, LEVELS) for n origins, or n nodes, at once.

    `model` (horizons, n, columns) and `stretch` (horizons, n) are the rows for those horizons.
    `unmetered` (n,) is the share of capacity that was estimated at the origin: that share of the
    variance that the readings remove is put back. A curve stays as it is where the model is all
    zeros, the origin is unknown or dark, or the target is dark.
    """
    terms = terms_of(recent, standing, clear)
    memory, weight = model[..., MEMORY], model[..., WEIGHT]
    carried = _read(curves, carry(memory * terms.relevance, terms.score, Z))
    centre = standing.median + np.vecdot(terms.shift, model[..., SHIFT])
    log_scale = np.minimum(np.vecdot(terms.scale, model[..., SCALE]), MOST_LOG_SCALE)
    spread = (terms.deviation * np.exp(log_scale))[..., None] * model[..., SHAPE]
    regressed = np.minimum(np.maximum(centre[..., None] + spread, 0), 1)
    mixed = carried + weight[..., None] * (regressed - carried)

    strength = np.minimum(3 * np.maximum(memory, weight), 1)
    removed = (terms.deviation / deviation_of(mixed[..., LOW], mixed[..., HIGH])) ** 2 - 1
    factor = np.exp(stretch * strength) * np.sqrt(1 + unmetered * np.maximum(removed, 0))
    median = mixed[..., MEDIAN, None]
    used = is_telling(recent)[:, 0] & (strength > 0) & (standing.point > DARK_SHARE)
    return np.where(used[..., None], nest(median + factor[..., None] * (mixed - median)), curves)


def carry(memory: Floats, score: Floats, z: Floats) -> Floats:
    """ρ·z₀ + √(1 − ρ²)·z: the quantiles (..., z) of a normal score that follows the score z₀."""
    rest = np.sqrt(1 - np.minimum(memory, 0.95) ** 2)
    carried: Floats = (memory * score)[..., None] + rest[..., None] * z
    return carried


def _read(curves: Floats, scores: Floats) -> Floats:
    """Each curve at its own normal scores, linearly between the kept levels."""
    position = np.interp(scores, Z, np.arange(len(Z)))
    left = np.minimum(position.astype(int), len(Z) - 2)
    flat = left + np.arange(0, curves.size, len(Z)).reshape(*curves.shape[:-1], 1)
    lower, upper = curves.take(flat), curves.take(flat + 1)
    read: Floats = lower + (position - left) * (upper - lower)
    return read
