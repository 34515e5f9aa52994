"""Scores the published intervals against what happened, for the coverage topic."""

from dataclasses import dataclass

import numpy as np

from stream_app.engine.outcomes import Outcomes
from stream_app.engine.outputs import Outputs
from stream_app.engine.registry import Registry
from stream_app.engine.state import State
from stream_app.engine.window import BUCKET_NAMES, CALIBRATED, CURVE, POINT, PUBLISHED, Window
from stream_app.messages.coverage import (
    Check,
    CheckVerdict,
    Coverage,
    LeadScores,
    Score,
    ScoredHour,
)
from stream_app.messages.events import FLEET
from stream_app.messages.times import HOUR, to_datetime
from stream_app.methods.alerts import bands
from stream_app.methods.arrays import Floats, Mask
from stream_app.methods.catalog import METHODS
from stream_app.methods.levels import intervals_at, nest
from stream_app.methods.scores import covered, is_lit, winkler


@dataclass(frozen=True)
class HourlyScores:
    """(hours, coverages): each hour's mean over its lead buckets. NaN if it does not count."""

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


class Scorecard:
    """What one method published for one node, and what happened, from `first` up to `end`.

    Curves are (buckets, hours, LEVELS), as shares of capacity.
    """

    def __init__(self, state: State, node: str, method: str, first: int, end: int) -> None:
        self.outcomes = Outcomes.read(state, node, first, end)
        self.window = Window(state, METHODS[method].source, node, first, end)
        own = self.window.method_rows(method)
        self.published = own[:, :, PUBLISHED]
        self.calibrated: Mask = own[:, :, CALIBRATED] == 1
        self._checked = self.calibrated if METHODS[method].calibrator else np.isfinite(own[:, :, 0])

    @property
    def raw(self) -> Floats:
        """The curves before calibration."""
        return nest(self.window.rows[:, :, CURVE])

    def buckets(self) -> dict[str, Mask]:
        """The rows of each lead bucket, by its name."""
        held = np.array(self.window.buckets)[:, None]
        return {BUCKET_NAMES[bucket]: held == bucket for bucket in self.window.buckets}

    def checked(
        self, coverages: Floats, rows: Mask | bool = True, raw: bool = False
    ) -> HourlyScores:
        """Of what calibration answers for: no flagged readings, and no wide warm-up intervals."""
        return self.hourly(self.outcomes.unflagged, coverages, self._checked & rows, raw)

    def hourly(
        self, outcomes: Floats, coverages: Floats, rows: Mask | bool = True, raw: bool = False
    ) -> HourlyScores:
        """An hour counts once, however many buckets hold it."""
        curves = self.raw if raw else self.published
        scored = rows & np.isfinite(outcomes) & np.isfinite(curves[:, :, 0])
        scored &= is_lit(outcomes, self.window.rows[:, :, POINT])
        outcome = outcomes.astype(np.float32)[np.nonzero(scored)[1], None]
        lower, upper = intervals_at(curves[scored], coverages)
        values = np.zeros((3, *scored.shape, len(coverages)))
        values[:, scored] = (
            covered(outcome, lower, upper),
            upper - lower,
            winkler(outcome, lower, upper, coverages),
        )
        count = scored.sum(axis=0)[:, None]
        return HourlyScores(coverages, *values.sum(axis=1) / np.where(count, count, np.nan))


def report_coverage(state: State, registry: Registry, outputs: Outputs, at: float) -> None:
    """One message for each node and method, if an outcome has changed."""
    core, settings = state.core, state.settings
    changed, core.unreported = core.unreported, []
    if not changed or core.latest_reading is None:
        return
    end = core.latest_reading + 1
    first = end - 24 * settings.coverage_days
    coverages = np.array(sorted(settings.coverages))
    for node in registry.at(end - 1).nodes(settings.zones):
        for method in settings.methods:
            if METHODS[method].source == "system" and node != FLEET:
                continue
            card = Scorecard(state, node, method, first, end)
            outcomes = card.outcomes
            by_lead = [
                LeadScores(name, scores)
                for name, rows in card.buckets().items()
                if (scores := card.hourly(outcomes.metered, coverages, rows).scores())
            ]
            outputs.add(
                Coverage(
                    id=outputs.next_id("coverage"),
                    fleet_id=outputs.fleet_id,
                    node=node,
                    method=method,
                    published_at=to_datetime(at),
                    since=to_datetime(first * HOUR),
                    until=to_datetime(end * HOUR),
                    scores=card.hourly(outcomes.metered, coverages).scores(),
                    scores_unflagged=card.hourly(outcomes.unflagged, coverages).scores(),
                    by_lead=by_lead,
                    new_hours=_new_hours(outcomes, first, changed),
                    counters=dict(sorted(core.counters.items())),
                    checks=checks(card.checked(coverages).hits, coverages),
                )
            )


def checks(hits: Floats, coverages: Floats) -> list[Check]:
    """The verdict is on the rounded figures, so that a reader can repeat it."""
    found = []
    for band in bands(hits, coverages):
        shares = np.round([band.picp, band.lower, band.doubtful_below, band.upper], 5)
        for k, (picp, lower, doubtful, upper) in enumerate(shares.T.tolist()):
            verdict: CheckVerdict = "high" if picp > upper else "ok"
            if picp < doubtful:
                verdict = "low" if picp < lower else "doubtful"
            found.append(
                Check(
                    coverage=float(coverages[k]),
                    days=band.days,
                    hours=band.hours,
                    effective_hours=round(float(band.effective_hours[k]), 1),
                    picp=picp,
                    lower=lower,
                    upper=upper,
                    doubtful_below=doubtful,
                    verdict=verdict,
                )
            )
    return found


def _new_hours(outcomes: Outcomes, first: int, changed: list[int]) -> list[ScoredHour]:
    return [
        ScoredHour(
            start=to_datetime(hour * HOUR),
            actual_mw=round(float(outcomes.metered[row] * outcomes.capacity_mw[row]), 6),
            estimated_share=round(float(outcomes.estimated_share[row]), 6),
        )
        for hour in changed
        if (row := hour - first) >= 0 and np.isfinite(outcomes.metered[row])
    ]
