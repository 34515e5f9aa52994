"""The `adaptive` calibrator: a weighted mean of experts, steered by the published misses.

Each view of the context finds its own analogues and gives two experts: their errors as they were,
and what remains of them after a local regression. The raw copula is one more.
docs/method.md has the reasons, and docs/accuracy.md what each part is worth.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from stream_app.methods.adaptive import feedback
from stream_app.methods.adaptive.analogues import find_analogues, local_fit, residual_quantiles
from stream_app.methods.arrays import Floats
from stream_app.methods.calibration import Calibrated, Calibrator, History, Targets
from stream_app.methods.context import FEATURES, HOURS_PER_DAY, hour_of_day, hour_on_circle
from stream_app.methods.levels import COVERAGES, LEVELS, MEDIAN, nest
from stream_app.methods.similarity import squared_distances

Features = dict[str, Floats]
View = Mapping[str, float]
"""The features that make two hours alike, each with its weight. See `describe`."""

SHAPE: View = {"root_median": 1, "root_spread": 1.5, "skew": 1, "ramp": 1, "sin": 0.5, "cos": 0.5}
DAYLIGHT: View = {"median": 0.5, "solar_day": 2, "point_mean": 0.7, "sin": 0.3, "cos": 0.3}
LATELY: View = {"root_median": 1, "root_spread": 0.5, "sin": 0.2, "cos": 0.2, "day": 0.01}
REGRESSORS = (
    *("median", "spread", "skew", "ramp", "bend", "point_mean"),
    *("lag_1", "sin", "cos", "solar_day", "fading_error"),
)
ERROR_FADES_HOURS = 12
"""The latest known error says e⁻¹ as much about an hour this far ahead."""
LEAST_SIDE = 0.02
"""Added to each side of the copula's spread, which can be zero while errors are not."""

_SIDES = ("below", "above")
_JUDGED = np.searchsorted(LEVELS, [0.1, 0.5, 0.9])
_WIDENING, _EXPERTS = slice(len(COVERAGES)), slice(len(COVERAGES), None)
"""The memo: the controller's widening, then each expert's quantiles at `_JUDGED`."""


def describe(rows: Targets, now: int) -> Features:
    """Every feature (n,) by name. Roots tell apart the small values of dawn and of a calm."""
    stored = dict(zip(FEATURES, rows.context.T.astype(np.float32, order="C"), strict=True))
    low, median, high = (rows.curves[:, level].astype(np.float32) for level in _JUDGED)
    sin, cos = hour_on_circle(rows.hours)
    fading = np.exp(rows.leads.astype(np.float32) / -ERROR_FADES_HOURS)
    return stored | {
        "median": median,
        "root_median": np.sqrt(np.maximum(median, 0)),
        "below": median - low + LEAST_SIDE,
        "above": high - median + LEAST_SIDE,
        "spread": high - low,
        "root_spread": np.sqrt(np.maximum(high - low, 0)),
        "skew": high + low - 2 * median,
        "ramp": stored["point_after"] - stored["point_before"],
        "bend": stored["point_after"] + stored["point_before"] - 2 * stored["point"],
        "fading_error": stored["latest_error"] * fading,
        "sin": sin,
        "cos": cos,
        "day": (rows.hours - now).astype(np.float32) / HOURS_PER_DAY,
    }


@dataclass(frozen=True)
class Adaptive:
    """The defaults are the method. The switches exist for its ablation."""

    views: tuple[View, ...] = (SHAPE, DAYLIGHT, LATELY)
    plain: bool = True
    regressed: bool = True
    raw: bool = True
    weighted: bool = True
    widened: bool = True
    shifted: bool = True

    def calibrator(self) -> Calibrator:
        experts = len(self.views) * (self.plain + self.regressed) + self.raw
        return Calibrator(self.calibrate, _EXPERTS.start + experts * len(_JUDGED))

    def calibrate(self, history: History, targets: Targets) -> Calibrated:
        seen, wanted = (describe(rows, history.hours[-1]) for rows in (history, targets))
        outcomes = history.outcomes.astype(np.float32)
        experts, size = self._experts(seen, wanted, outcomes, targets.curves)
        count, hour = len(targets.hours), hour_of_day(targets.hours)

        own = np.flatnonzero(np.isfinite(history.published[:, MEDIAN]))
        past = feedback.Past(history.hours[own], -seen["day"][own])
        memos, outcomes = history.memos[own], outcomes[own]
        losses = _losses(outcomes, memos[:, _EXPERTS])
        weights = feedback.expert_weights(past, losses * self.weighted)[hour]
        mixed = np.einsum("ne,nel->nl", weights, experts)

        missed = feedback.misses(history.published[own], outcomes)
        widening = feedback.widening(past, memos[:, _WIDENING], missed)
        widening = self.widened * feedback.start_wide(widening, history.hours)
        hourly = self.widened * feedback.hourly_widening(past, missed)[hour]
        shift = self.shifted * feedback.shift(past, missed)
        curves = feedback.steer(mixed, widening + hourly, shift)

        memos = np.hstack([np.tile(widening, (count, 1)), experts[..., _JUDGED].reshape(count, -1)])
        return Calibrated(nest(curves), size, memos)

    def _experts(
        self, seen: Features, wanted: Features, outcomes: Floats, curves: Floats
    ) -> tuple[Floats, Floats]:
        """Their curves (n, experts, LEVELS), and the views' mean effective sample size (n,)."""
        views, count = len(self.views), len(curves)
        distances = [squared_distances(_seen_in(v, wanted), _seen_in(v, seen)) for v in self.views]
        analogues = find_analogues(distances, -seen["day"])
        errors = outcomes - seen["median"]
        sides = _table(seen, _SIDES), np.tile(_table(wanted, _SIDES), views)
        offsets = []
        if self.plain:
            offsets.append(residual_quantiles(errors.take(analogues.rows), *sides, analogues))
        if self.regressed:
            contexts = _table(seen, REGRESSORS), np.tile(_table(wanted, REGRESSORS), views)
            expected, residuals = local_fit(errors, *contexts, analogues)
            offsets.append(expected[:, None] + residual_quantiles(residuals, *sides, analogues))
        by_view = np.reshape(offsets, (-1, views, count, len(LEVELS))).transpose(2, 1, 0, 3)
        learned = by_view.reshape(count, -1, len(LEVELS)) + curves[:, MEDIAN, None, None]
        experts = np.concatenate([curves[:, None]] * self.raw + [learned], axis=1)
        return np.clip(experts, 0, 1), analogues.effective_size.reshape(views, -1).mean(0, float)


def _table(features: Features, names: Iterable[str]) -> Floats:
    return np.array([features[name] for name in names])


def _seen_in(view: View, features: Features) -> Floats:
    return np.array([weight * features[name] for name, weight in view.items()])


def _losses(outcomes: Floats, said: Floats) -> Floats:
    """Each expert's pinball loss (T, experts), from its quantiles (T, experts × `_JUDGED`)."""
    errors = np.subtract(outcomes, said.T, order="C")
    errors = errors.reshape(said.shape[1] // len(_JUDGED), len(_JUDGED), len(outcomes))
    levels = LEVELS[_JUDGED].astype(errors.dtype)
    losses: Floats = np.einsum("elt,l->et", errors, levels) - np.minimum(errors, 0).sum(axis=1)
    return np.ascontiguousarray(losses.T)


ADAPTIVE = Adaptive().calibrator()
