"""How the spans that were kept as samples did, for the monitor."""

from collections.abc import Iterator

import numpy as np

from stream_app.engine.forecasting.picture import Standing
from stream_app.engine.learning.outcomes import OUTCOME, outcome_table
from stream_app.engine.learning.scoring import HourlyScores, judge, true_output
from stream_app.engine.outlook.samples import Samples
from stream_app.engine.outlook.spans import KINDS, SpanPicture, outcomes
from stream_app.engine.state import State
from stream_app.messages.limits import LEAD_HOURS
from stream_app.methods.arrays import Floats, Mask
from stream_app.methods.grid import HOUR, HOURS_A_DAY


def judge_spans(
    state: State, samples: Samples, node: str, method: str, hours: range, coverages: Floats
) -> Iterator[tuple[int, HourlyScores, HourlyScores, bool]]:
    """For each kind: all its spans, those to check, and whether the latter rest on estimates."""
    days = (len(hours) + LEAD_HOURS) // HOURS_A_DAY
    if not state.settings.spans or not (
        past := samples.spans(method, node, hours.stop * HOUR, days)
    ):
        return
    grid, spans = state.grid, past[0]
    first = grid.hours(hours.start)
    happened = outcome_table(state, node).read(first, grid.hours(hours.stop))
    output, unflagged, learnable = (
        outcomes(spans, power * happened[:, OUTCOME["capacity_mw"]], first, grid)
        for power in (*true_output(happened, state.settings), happened[:, OUTCOME["learnable"]])
    )
    vouched = spans.status != Standing.WARMING_UP
    for kind in KINDS:
        own = spans.kinds == kind
        estimated = 2 * np.isfinite(unflagged[own]).sum() < np.isfinite(learnable[own]).sum()
        scored = _by_hour(spans, output, own, hours, coverages)
        checked = _by_hour(
            spans, learnable if estimated else unflagged, own & vouched, hours, coverages
        )
        if np.isfinite([scored.hits, checked.hits]).any():
            yield kind, scored, checked, bool(estimated)


def _by_hour(
    spans: SpanPicture, outcome: Floats, among: Mask, hours: range, coverages: Floats
) -> HourlyScores:
    """A span counts once, in the hour in which it starts, however often it was issued."""
    rows = among & spans.counts(outcome)
    hour = spans.starts[rows] // HOUR - hours.start
    repeats = np.bincount(hour, minlength=len(hours))[:, None]
    sums = [
        np.column_stack([np.bincount(hour, column, len(hours)) for column in values.T])
        for values in judge(spans.curves[rows], outcome[rows], coverages)
    ]
    return HourlyScores(coverages, *(total / np.where(repeats, repeats, np.nan) for total in sums))
