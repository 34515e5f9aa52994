"""Scores the published intervals against what happened, for the coverage topic."""

import numpy as np

from stream_app.engine.outcomes import Outcomes
from stream_app.engine.outputs import Outputs
from stream_app.engine.registry import Registry
from stream_app.engine.state import State
from stream_app.engine.window import BUCKET_NAMES, POINT, PUBLISHED, Window
from stream_app.messages.coverage import Coverage, LeadScores, Score, ScoredHour
from stream_app.messages.events import FLEET
from stream_app.messages.times import HOUR, to_datetime
from stream_app.methods.arrays import Floats
from stream_app.methods.catalog import METHODS
from stream_app.methods.levels import intervals_at
from stream_app.methods.scores import covered, is_lit, winkler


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
        outcomes = Outcomes.read(state, node, first, end)
        new_hours = _new_hours(outcomes, first, changed)
        for method in settings.methods:
            source = METHODS[method].source
            if source == "system" and node != FLEET:
                continue
            window = Window(state, source, node, first, end)
            point, curves = window.rows[:, :, POINT], window.method_rows(method)[:, :, PUBLISHED]
            by_lead = [
                LeadScores(BUCKET_NAMES[bucket], scores)
                for b, bucket in enumerate(window.buckets)
                if (scores := _scores(outcomes.metered, point[[b]], curves[[b]], coverages))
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
                    scores=_scores(outcomes.metered, point, curves, coverages),
                    scores_unflagged=_scores(outcomes.unflagged, point, curves, coverages),
                    by_lead=by_lead,
                    new_hours=new_hours,
                    counters=dict(sorted(core.counters.items())),
                )
            )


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


def _scores(outcomes: Floats, point: Floats, curves: Floats, coverages: Floats) -> list[Score]:
    """Over rows (buckets, hours). An hour counts once, however many buckets hold it."""
    scored = np.isfinite(outcomes) & np.isfinite(curves[:, :, 0]) & is_lit(outcomes, point)
    if not scored.any():
        return []
    hour = np.nonzero(scored)[1]
    weights = 1 / scored.sum(axis=0)[hour]
    outcome = outcomes.astype(np.float32)[hour, None]
    lower, upper = intervals_at(curves[scored], coverages)
    picp, aiw, score = (
        np.average(values, axis=0, weights=weights).round(5).tolist()
        for values in (
            covered(outcome, lower, upper),
            upper - lower,
            winkler(outcome, lower, upper, coverages),
        )
    )
    hours = int(scored.any(axis=0).sum())
    return [
        Score(coverage=coverage, hours=hours, picp=picp[k], aiw=aiw[k], winkler=score[k])
        for k, coverage in enumerate(coverages.tolist())
    ]
