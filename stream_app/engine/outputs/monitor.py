"""The coverage messages: how the published intervals did, and whether chance explains that."""

from collections.abc import Iterable, Mapping

import numpy as np
from msgspec import Struct

from stream_app.engine.inputs.sites import Registry
from stream_app.engine.learning.outcomes import OUTCOME
from stream_app.engine.learning.providers import ranking, skills
from stream_app.engine.learning.refreshes import Refreshes
from stream_app.engine.learning.scoring import Scorecard
from stream_app.engine.outlook.samples import Samples
from stream_app.engine.outlook.scoring import judge_spans
from stream_app.engine.outlook.spans import kind_name
from stream_app.engine.outputs.collector import Collector
from stream_app.engine.state import State
from stream_app.messages.coverage import (
    Check,
    CheckVerdict,
    Coverage,
    LeadScores,
    ProviderRank,
    RefreshScores,
    ScoredHour,
    SpanScores,
)
from stream_app.messages.events import FLEET
from stream_app.messages.times import to_datetime
from stream_app.methods.alerts import bands
from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.catalog import Method
from stream_app.methods.grid import HOUR, HOURS_A_DAY

REPORT_WAIT = 2.0
"""Seconds that readings wait for others, so that a burst of them makes one coverage message."""


class _Progress(Struct):
    due_at: float | None = None
    unreported: list[int] = []  # the times of the steps whose outcome has changed


class Monitor:
    def __init__(
        self,
        state: State,
        registry: Registry,
        refreshes: Refreshes,
        samples: Samples,
        outputs: Collector,
    ) -> None:
        self._refreshes = refreshes
        self._state, self._registry, self._outputs = state, registry, outputs
        self._samples = samples
        self._progress = state.single("monitor", _Progress)

    @property
    def due_at(self) -> float | None:
        return self._progress.due_at

    def note(self, steps: Integers) -> None:
        """These steps have a new outcome."""
        grid, progress = self._state.grid, self._progress
        starts = sorted({*progress.unreported, *grid.start(steps).tolist()})
        progress.unreported = starts[-grid.days(self._state.settings.coverage_days) :]

    def plan(self, at: float, readings_at: int | None) -> None:
        """Arrange for a report, if outcomes have changed or readings take effect then."""
        progress = self._progress
        if progress.unreported or readings_at is not None:
            due_at = max(at + REPORT_WAIT, 0 if progress.unreported else readings_at or 0)
            progress.due_at = min(due_at, progress.due_at or due_at)

    def report(self, methods: Mapping[str, Method], at: float) -> None:
        """One message for each node and method, if an outcome has changed."""
        state, progress = self._state, self._progress
        changed, progress.unreported, progress.due_at = progress.unreported, [], None
        if not changed or state.core.latest_reading is None:
            return
        end = state.core.latest_reading + 1
        hours = range(end - HOURS_A_DAY * state.settings.coverage_days, end)
        layout = self._registry.at(state.grid.hours(end - 1))
        for node, members in layout.nodes(state.settings.zones).items():
            ranks = provider_ranks(state, (site.site_id for site in layout.sites[members.part]))
            for name, method in methods.items():
                if node == FLEET or method.source != "system":
                    card = Scorecard(state, node, name, method, hours)
                    message = self._message(node, name, card, hours, changed, at)
                    message.providers = ranks
                    self._outputs.add(message)

    def _message(
        self, node: str, method: str, card: Scorecard, hours: range, changed: list[int], at: float
    ) -> Coverage:
        coverages = np.array(sorted(self._state.settings.coverages))
        judged = card.judged(coverages)
        return Coverage(
            id=self._outputs.next_id("coverage"),
            fleet_id=self._outputs.fleet_id,
            node=node,
            method=method,
            published_at=to_datetime(at),
            since=to_datetime(hours.start * HOUR),
            until=to_datetime(hours.stop * HOUR),
            scores=judged.hourly().scores(),
            scores_unflagged=judged.hourly(np.isfinite(card.unflagged)).scores(),
            by_lead=[
                LeadScores(name, scores)
                for name, rows in card.buckets().items()
                if (scores := judged.hourly(rows).scores())
            ],
            new_hours=self._new_outcomes(card, changed),
            counters=dict(sorted(self._state.core.counters.items())),
            checks=checks(card.checked(coverages).hits, coverages, card.checks_estimates),
            refreshed=self._refreshed((node, method), card, coverages),
            spans=self._span_scores(node, method, hours, coverages),
        )

    def _span_scores(
        self, node: str, method: str, hours: range, coverages: Floats
    ) -> list[SpanScores]:
        return [
            SpanScores(
                kind=kind_name(kind),
                hours=kind,
                scores=scored.scores(),
                checks=checks(checked.hits, coverages, estimated),
            )
            for kind, scored, checked, estimated in judge_spans(
                self._state, self._samples, node, method, hours, coverages
            )
        ]

    def _refreshed(
        self, track: tuple[str, str], card: Scorecard, coverages: Floats
    ) -> list[RefreshScores]:
        ledger, grid, steps, found = self._refreshes, self._state.grid, card.window.steps, []
        if not self._state.settings.refresh or track not in ledger.tracks:
            return []
        for lead, points, curves in ledger.published(track, steps):
            judged, checked = card.of_others(curves, points, coverages)
            if scores := judged.scores():
                verdicts = checks(checked.hits, coverages, card.checks_estimates)
                found.append(RefreshScores(lead * grid.minutes, scores, verdicts))
        return found

    def _new_outcomes(self, card: Scorecard, starts: list[int]) -> list[ScoredHour]:
        steps, found = card.window.steps, []
        for start in starts:
            if (step := self._state.grid.step_at(start)) in steps:
                row = card.window.happened[step - steps.start]
                if np.isfinite(power := row[OUTCOME["output"]] * row[OUTCOME["capacity_mw"]]):
                    found.append(
                        ScoredHour(
                            start=to_datetime(start),
                            actual_mw=round(float(power), 6),
                            estimated_share=round(float(row[OUTCOME["estimated_share"]]), 6),
                        )
                    )
        return found


def provider_ranks(state: State, site_ids: Iterable[str]) -> list[ProviderRank]:
    """Of those among these sites that have several providers, the best first."""
    held = skills(state)
    return [
        ProviderRank(
            provider=one.provider or None,
            hours=round(one.hours),
            loss_mw=round(one.loss_mw, 6),
            combined_loss_mw=round(one.combined_loss_mw, 6),
            gain=round(one.gain, 4),
            weight=round(one.weight, 4),
        )
        for one in ranking([held[site_id] for site_id in site_ids if site_id in held], lately=True)
    ]


def checks(hits: Floats, coverages: Floats, estimated: bool = False) -> list[Check]:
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
                    estimated=bool(estimated),
                )
            )
    return found
