"""The `adaptive` calibrator: a weighted mean of experts, steered by the published misses.

Each view of the context finds its own analogues and gives two experts: their errors as they were,
and what remains of them after a local regression. The raw copula is one more.
docs/method.md has the reasons, and `benchmarks.accuracy --ablation` what each part is worth.
"""

from dataclasses import dataclass

import numpy as np

from stream_app.methods.adaptive import feedback, weighing
from stream_app.methods.adaptive.analogues import find_analogues, local_fit, residual_quantiles
from stream_app.methods.adaptive.features import (
    DAYLIGHT,
    LATELY,
    REGRESSORS,
    SHAPE,
    Features,
    View,
    describe,
    describe_spread,
    seen_in,
    table,
)
from stream_app.methods.adaptive.narrowing import find_narrowing
from stream_app.methods.adaptive.track_record import note_width, take_notes, track_records
from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.calibration import Calibrated, Calibrator, History, Targets
from stream_app.methods.context import HOURS_PER_DAY, hour_of_day
from stream_app.methods.levels import LEVELS, MEDIAN, nest
from stream_app.methods.similarity import squared_distances

LEAST_SIDE = 0.02
"""Added to each side of the copula's spread, which can be zero while errors are not."""
DAY_AHEAD_HOURS = 36
"""Beyond this lead an error lasts longer and is known later, each in proportion to the lead."""
LEAST_CONTROL = 0.5
"""The share of its widening that the controller keeps while the copula seems sound."""


@dataclass(frozen=True)
class Adaptive:
    """The defaults are the method. The switches exist for its ablation."""

    views: tuple[View, ...] = (SHAPE, DAYLIGHT, LATELY)
    plain: bool = True
    regressed: bool = True
    weighted: bool = True
    restrained: bool = True
    widened: bool = True
    shifted: bool = True

    def calibrator(self) -> Calibrator:
        experts = 1 + len(self.views) * (self.plain + self.regressed)
        return Calibrator(self.calibrate, note_width(experts))

    def calibrate(self, history: History, targets: Targets) -> Calibrated:
        known = len(history.hours)
        features = describe(history, targets)
        errors = history.outcomes.astype(np.float32) - features["median"][:known]
        hours = np.concatenate([history.hours, targets.hours])
        features, raw = _undo_narrowing(features, hours, errors, targets.curves)
        experts, size = self._experts(features, errors, raw)

        latest, recent, by_hour = track_records(history, -features["day"][:known])
        hour = hour_of_day(targets.hours)
        nearness = DAY_AHEAD_HOURS / np.maximum(targets.leads[:, None], DAY_AHEAD_HOURS)
        worth = nearness**2
        losses = recent.expert_losses, by_hour.expert_losses
        weights = weighing.expert_weights(*losses, hour, worth * self.weighted)
        mean = np.einsum("ne,nel->nl", weights, experts)
        share, needed = weighing.correction_share(latest.share_losses, by_hour.share_losses, worth)
        if not self.restrained:
            share = needed = np.ones_like(worth)
        curves = experts[:, 0] + share * (mean - experts[:, 0])

        widening = feedback.widening(latest.widening, latest.misses)
        needed = np.maximum(needed, feedback.alarm(widening))
        widening = widening * (LEAST_CONTROL + (1 - LEAST_CONTROL) * needed)
        widening = self.widened * feedback.start_wide(widening, _days(history.hours) * nearness)
        hourly = self.widened * needed * feedback.hourly_widening(by_hour.misses)[hour]
        shift = self.shifted * needed * worth * feedback.shift(recent.misses)
        curves = feedback.steer(curves, widening + hourly, shift)
        return Calibrated(nest(curves), size, take_notes(widening, experts, mean))

    def _experts(self, features: Features, errors: Floats, raw: Floats) -> tuple[Floats, Floats]:
        """Their curves (n, experts, LEVELS), and the views' mean effective sample size (n,)."""
        known, views, count = len(errors), len(self.views), len(raw)

        def past_and_ahead(rows: Floats) -> tuple[Floats, Floats]:
            return rows[:, :known], np.hstack([rows[:, known:]] * views)

        distances = [squared_distances(seen_in(view, features), known) for view in self.views]
        analogues = find_analogues(distances, -features["day"][:known])
        sides = past_and_ahead(table(features, ["below", "above"]) + LEAST_SIDE)
        offsets = []
        if self.plain:
            offsets.append(residual_quantiles(errors.take(analogues.rows), *sides, analogues))
        if self.regressed:
            regressors = past_and_ahead(table(features, REGRESSORS))
            expected, residuals = local_fit(errors, *regressors, analogues)
            offsets.append(expected[:, None] + residual_quantiles(residuals, *sides, analogues))
        by_view = np.reshape(offsets, (-1, views, count, len(LEVELS))).transpose(2, 1, 0, 3)
        learned = by_view.reshape(count, -1, len(LEVELS)) + raw[:, MEDIAN, None, None]
        experts = np.concatenate([raw[:, None], learned], axis=1).clip(0, 1)
        return experts, analogues.effective_size.reshape(views, -1).mean(0, float)


def _undo_narrowing(
    features: Features, hours: Integers, errors: Floats, curves: Floats
) -> tuple[Features, Floats]:
    """The features and the targets' curves, as they would be without a sudden narrowing."""
    median, spread, solar_day = (features[name] for name in ("median", "spread", "solar_day"))
    found = find_narrowing(hours, median, spread, solar_day, errors)
    if found is None:
        return features, curves
    stretch = np.where(hours >= found.first_hour, found.factor, 1).astype(np.float32)
    middle = curves[:, [MEDIAN]]
    return (
        features | describe_spread(stretch * features["below"], stretch * features["above"]),
        middle + stretch[len(errors) :, None] * (curves - middle),
    )


def _days(hours: Integers) -> int:
    return int(np.count_nonzero(np.diff(hours // HOURS_PER_DAY))) + 1


ADAPTIVE = Adaptive().calibrator()
