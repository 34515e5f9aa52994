"""The `adaptive` calibrator: a weighted mean of experts, steered by the published misses.

Each view of the context finds its own analogues and gives two experts: their errors as they were,
and what remains of them after a local regression. The raw copula is one more.
docs/method.md has the reasons, and docs/accuracy.md what each part is worth.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stream_app.methods import feedback
from stream_app.methods.analogues import find_analogues, local_fit, reach, residual_quantiles
from stream_app.methods.arrays import Floats
from stream_app.methods.calibration import Calibrated, Calibrator, History, Targets
from stream_app.methods.context import FEATURES, on_circle
from stream_app.methods.levels import COVERAGES, LEVELS, MEDIAN, nest
from stream_app.methods.scores import pinball

View = Mapping[str, float]
"""The features that make two hours alike, each with its weight. See `describe`."""

SHAPE: View = {"root_median": 1, "root_spread": 1.5, "skew": 1, "ramp": 1, "sin": 0.5, "cos": 0.5}
DAYLIGHT: View = {"median": 0.5, "solar_day": 2, "point_mean": 0.7, "sin": 0.3, "cos": 0.3}
LATELY: View = {"root_median": 1, "root_spread": 0.5, "sin": 0.2, "cos": 0.2, "day": 0.01}
REGRESSORS = (
    *("median", "spread", "skew", "ramp", "bend", "point_mean"),
    *("lag_1", "sin", "cos", "solar_day", "fading_error"),
)

_JUDGED = np.searchsorted(LEVELS, [0.1, 0.5, 0.9])
_WIDENING, _EXPERTS = slice(len(COVERAGES)), slice(len(COVERAGES), None)
"""The memo: the controller's widening, then each expert's quantiles at `_JUDGED`."""


def describe(rows: Targets, now: int) -> dict[str, Floats]:
    """Every feature (n,) by name. Roots tell apart the small values of dawn and of a calm."""
    stored = dict(zip(FEATURES, rows.context.T, strict=True))
    low, median, high = rows.curves[:, _JUDGED].T
    sin, cos = on_circle(np.arange(24) / 24)[rows.hours % 24].T
    return stored | {
        "median": median,
        "root_median": np.sqrt(np.maximum(median, 0)),
        "spread": high - low,
        "root_spread": np.sqrt(np.maximum(high - low, 0)),
        "skew": high + low - 2 * median,
        "ramp": stored["point_after"] - stored["point_before"],
        "bend": stored["point_after"] + stored["point_before"] - 2 * stored["point"],
        "fading_error": stored["latest_error"] * np.exp(-rows.leads / 12),
        "sin": sin,
        "cos": cos,
        "day": (rows.hours - now) / 24,
    }


@dataclass(frozen=True)
class Recipe:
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
        age_days = (history.hours[-1] - history.hours) / 24
        experts, size = self._experts(history, targets, age_days)
        count, hour_of_day = len(targets.hours), targets.hours % 24

        own = np.isfinite(history.published[:, MEDIAN])
        hours, memos, outcomes = history.hours[own], history.memos[own], history.outcomes[own]
        said = memos[:, _EXPERTS].reshape(len(memos), experts.shape[1], len(_JUDGED))
        losses = pinball(outcomes[:, None, None], said, LEVELS[_JUDGED]).sum(axis=2)
        weights = feedback.trust(losses * self.weighted, hours, age_days[own])[hour_of_day]
        mixed = np.einsum("ne,nel->nl", weights, experts)

        record = history.published[own], outcomes, age_days[own]
        widening = feedback.widening(memos[:, _WIDENING], *record)
        widening = self.widened * feedback.start_wide(widening, history.hours)
        hourly = self.widened * feedback.hourly_widening(*record, hours)[hour_of_day]
        curves = feedback.steer(mixed, widening + hourly, self.shifted * feedback.shift(*record))

        memos = np.hstack([np.tile(widening, (count, 1)), experts[..., _JUDGED].reshape(count, -1)])
        return Calibrated(nest(curves), size, memos)

    def _experts(
        self, history: History, targets: Targets, age_days: Floats
    ) -> tuple[Floats, Floats]:
        """Their curves (n, experts, LEVELS), and the views' mean effective sample size (n,)."""
        features = [describe(rows, history.hours[-1]) for rows in (history, targets)]
        past, ahead = (np.column_stack([f[name] for name in REGRESSORS]) for f in features)
        reaches = reach(history.curves), reach(targets.curves)
        errors, median = history.outcomes - history.curves[:, MEDIAN], targets.curves[:, [MEDIAN]]
        experts, sizes = [targets.curves] * self.raw, []
        for view in self.views:
            seen, wanted = (np.column_stack([w * f[n] for n, w in view.items()]) for f in features)
            analogues = find_analogues(seen, wanted, age_days)
            sizes.append(analogues.effective_size)
            if self.plain:
                spread = residual_quantiles(errors[analogues.rows], *reaches, analogues)
                experts.append(median + spread)
            if self.regressed:
                expected, residuals = local_fit(errors, past, ahead, analogues)
                spread = residual_quantiles(residuals, *reaches, analogues)
                experts.append(median + expected[:, None] + spread)
        return np.clip(np.stack(experts, axis=1), 0, 1), np.mean(sizes, axis=0)


ADAPTIVE = Recipe().calibrator()
