"""Scores of published curves against what happened. The monitor and the backtest share them."""

from dataclasses import dataclass

import numpy as np

from stream_app.engine.learning.ledger import BUCKET_NAMES, PROMISE, PUBLISHED, Window
from stream_app.engine.learning.outcomes import OUTCOME
from stream_app.engine.state import State
from stream_app.messages.coverage import Score
from stream_app.messages.settings import FleetSettings
from stream_app.methods.arrays import Floats, Mask
from stream_app.methods.catalog import Method
from stream_app.methods.levels import intervals_at, nest
from stream_app.methods.scores import covered, is_active, winkler

_ROUNDING = 1e-9


def true_output(happened: Floats, settings: FleetSettings) -> tuple[Floats, Floats]:
    """What may stand in a score, from rows of `OUTCOME`: all output, and that without flags.

    An estimate never passes for an outcome, beyond the share that the settings allow.
    """
    output, most = happened[:, OUTCOME["output"]], settings.scored_missing_share + _ROUNDING
    output = np.where(happened[:, OUTCOME["estimated_share"]] <= most, output, np.nan)
    flagged = happened[:, OUTCOME["unsound_share"]] > happened[:, OUTCOME["estimated_share"]]
    return output, np.where(flagged | np.isnan(happened[:, OUTCOME["learnable"]]), np.nan, output)


def counts(outcomes: Floats, points: Floats) -> Mask:
    """Whether a target is scored. Both are shares of capacity."""
    return np.isfinite(outcomes) & is_active(outcomes, points)


def judge(curves: Floats, outcomes: Floats, coverages: Floats) -> tuple[Mask, Floats, Floats]:
    """Hits, widths and Winkler scores (rows, coverages) of float32 curves (rows, LEVELS)."""
    outcome = outcomes.astype(np.float32)[:, None]  # so that an outcome on a bound stays on it
    lower, upper = intervals_at(curves, coverages)
    return covered(outcome, lower, upper), upper - lower, winkler(outcome, lower, upper, coverages)


@dataclass(frozen=True)
class HourlyScores:
    """(hours, coverages): the mean of each hour's rows. NaN if it does not count."""

    coverages: Floats
    hits: Floats
    widths: Floats
    winklers: Floats

    def scores(self, among: Mask | bool = True) -> list[Score]:
        counted = np.isfinite(self.hits[:, 0]) & among
        if not counted.any():
            return []
        picp, aiw, score = (
            values[counted].mean(axis=0).round(5).tolist()
            for values in (self.hits, self.widths, self.winklers)
        )
        hours = int(counted.sum())
        return [
            Score(coverage=coverage, hours=hours, picp=picp[k], aiw=aiw[k], winkler=score[k])
            for k, coverage in enumerate(self.coverages.tolist())
        ]


class JudgedRows:
    """The scores of some rows of a ledger, from which those of any part are quickly had."""

    def __init__(
        self, curves: Floats, outcomes: Floats, scored: Mask, coverages: Floats, per_hour: int
    ) -> None:
        """From curves (any, steps, LEVELS), and outcomes and a mask (any, steps) beside them."""
        steps, layers = np.nonzero(scored.T)
        self._cells, self._shape, self._coverages = (layers, steps), scored.shape, coverages
        self._hours, self._hour_count = steps // per_hour, scored.shape[1] // per_hour
        self._values = np.hstack(judge(curves[self._cells], outcomes[self._cells], coverages))

    def hourly(self, rows: Mask | bool = True) -> HourlyScores:
        """An hour counts once, however many rows hold it."""
        chosen = np.broadcast_to(rows, self._shape)[self._cells]
        hours, first, count = np.unique(self._hours[chosen], return_index=True, return_counts=True)
        means = np.full((self._hour_count, self._values.shape[1]), np.nan)
        if len(hours):
            means[hours] = np.add.reduceat(self._values[chosen], first) / count[:, None]
        return HourlyScores(self._coverages, *np.hsplit(means, 3))


class Scorecard:
    """What one method published for one node in a range of hours, and what happened.

    Curves are (buckets, steps, LEVELS), as shares of capacity.
    """

    def __init__(self, state: State, node: str, name: str, method: Method, hours: range) -> None:
        grid = self._grid = state.grid
        steps = range(grid.hours(hours.start), grid.hours(hours.stop))
        self.window = Window(state, method.source, node, steps)
        own = self.window.published(name, method)
        self.published = own[:, :, PUBLISHED["curve"]]
        self.calibrated: Mask = own[:, :, PUBLISHED["calibrated"]] == 1
        self._checked = self.calibrated if method.calibrator else np.isfinite(own[:, :, 0])
        self.output, self.unflagged = true_output(self.window.happened, state.settings)
        learnable = self.window.happened[:, OUTCOME["learnable"]]
        self.checks_estimates = 2 * np.isfinite(self.unflagged).sum() < np.isfinite(learnable).sum()
        """A large fleet may never be fully metered, and must not go without an alert for that."""
        self._learnable = learnable
        self._judged: dict[tuple[bytes, bool, bool], JudgedRows] = {}

    @property
    def raw(self) -> Floats:
        """The curves before calibration."""
        return nest(self.window.promised(PROMISE["curve"]))

    def buckets(self) -> dict[str, Mask]:
        """The rows of each lead bucket, by its name."""
        held = np.array(self.window.buckets)[:, None]
        return {BUCKET_NAMES[bucket]: held == bucket for bucket in self.window.buckets}

    def checked(
        self, coverages: Floats, rows: Mask | bool = True, raw: bool = False
    ) -> HourlyScores:
        """Of what calibration answers for: no flagged readings, and no wide warm-up intervals."""
        rows = self._checked & rows & (self.checks_estimates or np.isfinite(self.unflagged))
        return self.judged(coverages, raw, self.checks_estimates).hourly(rows)

    def of_others(
        self, curves: Floats, points: Floats, coverages: Floats
    ) -> tuple[HourlyScores, HourlyScores]:
        """Other calibrated curves (steps, LEVELS) for the same steps: all, and those `checked`."""

        def judged(outcomes: Floats) -> JudgedRows:
            scored = np.isfinite(curves[None, :, 0]) & counts(outcomes, points)
            return JudgedRows(curves[None], outcomes[None], scored, coverages, self._grid.per_hour)

        rows = judged(self.output)
        if self.checks_estimates:
            return rows.hourly(), judged(self._learnable).hourly()
        return rows.hourly(), rows.hourly(np.isfinite(self.unflagged))

    def judged(self, coverages: Floats, raw: bool = False, estimates: bool = False) -> JudgedRows:
        if (key := (coverages.tobytes(), raw, estimates)) not in self._judged:
            curves = self.raw if raw else self.published
            outcomes = self.window.against_promises(self._learnable if estimates else self.output)
            scored = np.isfinite(curves[:, :, 0]) & counts(outcomes, self.window.points)
            self._judged[key] = JudgedRows(curves, outcomes, scored, coverages, self._grid.per_hour)
        return self._judged[key]
