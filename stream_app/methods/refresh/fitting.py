"""Learning the refresh from what stood at each step, and from what then happened.

It learns from the curves that really stood, so a provider who already nowcasts leaves it nothing
to learn. A few horizons are fitted, and the others lie on straight lines between them.
"""

import numpy as np

from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.grid import HOURS_A_DAY
from stream_app.methods.levels import LEVELS, MEDIAN
from stream_app.methods.refresh.curves import (
    HIGH,
    LOW,
    MEMORY,
    MOST_LOG_SCALE,
    SCALE,
    SHAPE,
    SHIFT,
    WEIGHT,
    Z,
    carry,
)
from stream_app.methods.refresh.terms import (
    LAGS,
    Z90,
    Observed,
    StandingForecast,
    Terms,
    clear_sky,
    is_telling,
    normal_score,
    terms_of,
)
from stream_app.methods.scores import DARK_SHARE, pinball

WINDOW_STEPS = 6000
LEAST_ROWS = 36
LEAST_LENDERS = 8
"""Calibrated curves that must have stood before the warm-up borrows their spread."""
FOLDS = 8
"""Spans of time that are held out in turn, so that every residual is one of a forecast."""
SHIFT_RIDGE, SCALE_RIDGE = 10.0, 15.0
SHAPE_HALF_LIFE_DAYS = 30
CAUTION = 2.5
"""Standard errors by which a weight for the regression must beat giving it none."""
MOST_WEIGHT = 0.85
EARLY_WIDENING = 0.6
STRETCH_HALF_LIFE_DAYS, STRETCH_PRIOR_DAYS = 10, 2
STRETCH_DAYS = 5 * STRETCH_HALF_LIFE_DAYS
STEERED_MISSES, MISSES_PER_LOG_WIDTH = 0.2, 0.45
"""How often an 80% interval should miss, and how fast that falls as a normal one is widened."""
STRETCH_LIMITS = (-0.7, 0.9)
"""As logs: from half the width to two and a half times it."""
SIZE_FLOOR = 0.3
"""This share of the mean residual is added to each, so that a lucky hit has a moderate log."""
LARGEST_SURPRISE = 6
"""A residual counts as at most this many times its expected size."""
MEMORY_PRIOR_PAIRS = 10
"""The memory counts half when it rests on this many independent pairs."""
MOST_MEMORY = 1.1
"""An error may grow a little from one step to the next, but no more."""

_JUDGED = [LOW, MEDIAN, HIGH]
_WEIGHTS = np.linspace(0, 1, 6)


def refreshed_steps(steps_per_day: int) -> int:
    """The horizon, half a day, from which the standing curve is left as it is."""
    return steps_per_day // 2


def fitted_horizons(steps_per_day: int) -> Integers:
    """The first four steps, and 1, 2, 3, 5 and 8 hours."""
    return np.union1d(np.arange(4), steps_per_day * np.array([1, 2, 3, 5, 8]) // HOURS_A_DAY)


def lend_spread(quantiles: Floats, points: Floats) -> Floats:
    """Give each bare median the spread of the whole curves with the nearest medians.

    `quantiles` (3, horizons, T) are at 10%, 50% and 90%, and `points` (horizons, T) tell which
    curves are dark. While too few curves can lend, the bare medians become unknown.
    """
    quantiles = quantiles.copy()
    for (low, median, high), point in zip(quantiles.swapaxes(0, 1), points, strict=True):
        bare = np.isnan(low) & np.isfinite(median)
        lenders = np.flatnonzero(np.isfinite(low) & (point > DARK_SHARE))
        if len(lenders) < LEAST_LENDERS:
            median[bare] = np.nan
        elif bare.any():
            lenders = lenders[np.argsort(median[lenders], kind="stable")]
            for bound in (low, high):
                reach = np.interp(median[bare], median[lenders], (bound - median)[lenders])
                bound[bare] = median[bare] + reach
    return quantiles


def fit(observed: Observed, standing: StandingForecast, steps_per_day: int) -> Floats:
    """The model (refreshed steps, columns), from consecutive steps (T,), oldest first.

    `standing` (fitted horizons, T) is what stood for the targets after each step, as it ended.
    A horizon with too little history gets a row of zeros, which changes nothing.
    """
    horizons, steps = fitted_horizons(steps_per_day), len(observed.outcome)
    model = np.zeros((len(horizons), SHAPE.stop))
    outcomes = _ahead(observed.outcome, horizons)
    usable = np.isfinite(outcomes + standing.median) & (standing.point > DARK_SHARE)
    origins = np.flatnonzero(is_telling(observed) & usable.any(axis=0))
    origins = origins[origins >= max(LAGS - 1, steps - WINDOW_STEPS)]
    origins = origins[len(origins) % FOLDS :]
    if len(origins) < LEAST_ROWS:
        return _between(model, steps_per_day)

    usable, standing = (
        usable[:, origins],
        StandingForecast(*(field[:, origins] for field in standing)),
    )
    errors = np.where(usable, outcomes[:, origins] - standing.median, 0)
    recent = Observed(*np.take(observed, origins[:, None] - np.arange(LAGS), axis=1))
    sky = clear_sky(observed.outcome, steps_per_day)
    terms = terms_of(recent, standing, (sky[origins], sky[origins + 1 + horizons[:, None]]))
    model[:, SHIFT], model[:, SCALE], centres, scales = _regress(terms, errors, usable)
    recency = 0.5 ** ((steps - origins) / (SHAPE_HALF_LIFE_DAYS * steps_per_day))

    for k in np.flatnonzero(usable.sum(axis=1) >= LEAST_ROWS):
        rows, overlap = usable[k], 1 + horizons[k]
        error, centre, scale = errors[k, rows], centres[k, rows], scales[k, rows]
        low, median, high = standing.low[k, rows], standing.median[k, rows], standing.high[k, rows]
        below, above = median - low, high - median
        score, relevance = terms.score[k, rows], terms.relevance[k, rows]
        memory = _memory(score * relevance, normal_score(error, below, above), overlap)
        z = carry(memory * relevance, score, Z[_JUDGED]).T
        shape = _quantiles((error - centre) / scale, recency[rows])
        carried = z * np.where(z < 0, below, above) / Z90
        weight = _weight(error, carried, centre + scale * shape[_JUDGED, None], overlap)
        # A few days show little of the weather.
        early = EARLY_WIDENING * np.sqrt(overlap * HOURS_A_DAY / steps_per_day)
        widening = early / (len(error) / steps_per_day + 2)
        model[k, SHAPE] = shape + widening * (shape - shape[MEDIAN])
        model[k, [MEMORY, WEIGHT]] = memory, weight
    return _between(model, steps_per_day)


def stretch(outcome: Floats, low: Floats, high: Floats, used: Floats, steps_per_day: int) -> Floats:
    """The log (refreshed steps,) of the factor by which to widen the refreshed curves.

    `low` and `high` (fitted horizons, T) are the refreshed 80% intervals after each origin, and
    `used` their stretch, or NaN. Each proposes that stretch plus a Newton step towards 80%,
    and the result is their decayed mean: an integral controller with no running state.
    """
    y = _ahead(outcome, fitted_horizons(steps_per_day))
    known = np.isfinite(y + used)
    proposals = np.where(
        known, used + (((y < low) | (y > high)) - STEERED_MISSES) / MISSES_PER_LOG_WIDTH, 0
    )
    recency = 0.5 ** (np.arange(len(outcome))[::-1] / (STRETCH_HALF_LIFE_DAYS * steps_per_day))
    evidence = (known * recency).sum(axis=1) + STRETCH_PRIOR_DAYS * steps_per_day
    mean = np.clip((proposals * recency).sum(axis=1) / evidence, *STRETCH_LIMITS)
    return np.interp(
        np.arange(refreshed_steps(steps_per_day)), fitted_horizons(steps_per_day), mean
    )


def _ahead(outcome: Floats, horizons: Integers) -> Floats:
    """The outcomes (horizons, T) of the targets after each step."""
    padded = np.concatenate([outcome, np.full(horizons[-1] + 1, np.nan, outcome.dtype)])
    return np.array([padded[1 + horizon :][: len(outcome)] for horizon in horizons])


def _regress(terms: Terms, errors: Floats, usable: Mask) -> tuple[Floats, Floats, Floats, Floats]:
    """Both sets of coefficients, then the held-out centres and scales of the errors.

    The centre has Huber's loss, in units of the scale. The scale is a gamma regression of the
    absolute residuals with a log link. Each is reweighted by the other, twice.
    """
    counted = usable.astype(errors.dtype)
    count = np.maximum(counted.sum(axis=1, keepdims=True), 1)
    usual = counted[:, None] @ terms.scale / count[..., None]
    usual[..., 0] = 0
    centred = terms.scale - usual
    sizes = _Ridge(centred, counted, [1e-3] + [SCALE_RIDGE] * (centred.shape[2] - 1))
    deviation = np.where(usable, terms.deviation, 1)
    scales, residuals, log_scales = deviation, np.zeros_like(errors), None
    for _ in range(2):
        weights = counted / (scales * np.maximum(scales, residuals))
        shift, centres = _Ridge(terms.shift, weights, [SHIFT_RIDGE]).solve(errors)
        residuals = np.abs(errors - centres) * counted
        size = residuals / deviation
        if log_scales is None:
            floor = SIZE_FLOOR * size.sum(axis=1, keepdims=True) / count + 1e-3
            _, log_scales = sizes.solve(np.log(size + floor))
        scale, log_scales = sizes.solve(
            log_scales + np.minimum(size / np.exp(log_scales), LARGEST_SURPRISE) - 1
        )
        scales = deviation * np.exp(np.minimum(log_scales, MOST_LOG_SCALE))
    scale[:, 0] -= np.vecdot(usual[:, 0], scale)
    return shift, scale, centres, scales


class _Ridge:
    """Weighted ridge regressions on terms (horizons, rows, p), with each fold held out in turn."""

    def __init__(self, terms: Floats, weights: Floats, penalties: list[float]) -> None:
        horizons, _, width = terms.shape
        self._terms = terms.reshape(horizons, FOLDS, -1, width)
        self._weighted = (self._terms * weights.reshape(horizons, FOLDS, -1, 1)).swapaxes(2, 3)
        grams = _all_and_others(self._weighted @ self._terms)
        self._grams = grams + np.eye(width) * penalties

    def solve(self, values: Floats) -> tuple[Floats, Floats]:
        """The coefficients (horizons, p), and each row's prediction from the other folds."""
        moments = self._weighted @ values.reshape(len(values), FOLDS, -1, 1)
        solved = np.linalg.solve(self._grams, _all_and_others(moments))
        held_out = self._terms @ solved[:, 1:].astype(values.dtype)
        return solved[:, 0, :, 0], held_out.reshape(values.shape)


def _all_and_others(sums: Floats) -> Floats:
    """From each fold's sums (horizons, FOLDS, ...): their total, then the total without each."""
    total = sums.sum(axis=1, keepdims=True, dtype=float)
    return np.concatenate([total, total - sums], axis=1)


def _memory(before: Floats, after: Floats, overlap: int) -> float:
    """The slope of a score on an earlier one, shrunk while there are few independent pairs."""
    slope = (before * after).sum() / ((before * before).sum() + 1e-9)
    return float(
        np.clip(slope * len(after) / (len(after) + MEMORY_PRIOR_PAIRS * overlap), 0, MOST_MEMORY)
    )


def _weight(errors: Floats, carried: Floats, regressed: Floats, overlap: int) -> float:
    """The regression's weight with the least pinball loss, given both experts' quantiles (3, n)."""
    mixed = carried + _WEIGHTS[:, None, None] * (regressed - carried)
    losses = pinball(errors, mixed, LEVELS[_JUDGED, None]).sum(axis=1)
    doubt = np.sqrt((losses - losses[0]).var(axis=1) * len(errors) * overlap)
    return float(MOST_WEIGHT * _WEIGHTS[np.argmin(losses.sum(axis=1) + CAUTION * doubt)])


def _quantiles(values: Floats, weights: Floats) -> Floats:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return np.interp(LEVELS, below / (below[-1] + weights.mean()), values[order])


def _between(fitted: Floats, steps_per_day: int) -> Floats:
    """Rows for every horizon. Past the last fitted one, both experts fade to nothing."""
    horizons, end = fitted_horizons(steps_per_day), refreshed_steps(steps_per_day)
    position = np.interp(np.arange(end), horizons, np.arange(len(horizons)))
    left, right = np.floor(position).astype(int), np.ceil(position).astype(int)
    model: Floats = fitted[left] + (position - left)[:, None] * (fitted[right] - fitted[left])
    learned = np.abs(fitted[:, SHAPE]).sum(axis=1) > 0
    fade = np.interp(np.arange(end), [horizons[-1], end], [1, 0]) * (learned[left] & learned[right])
    model[:, [MEMORY, WEIGHT]] *= fade[:, None]
    return model
