"""The numbers behind the charts of paths, ramps and daily energy, and the table of reserves."""

from collections import defaultdict
from typing import Any

import numpy as np

from stream_app.backtest.findings import Findings
from stream_app.backtest.outlooks import aheads, metered_mw, span_outcomes
from stream_app.backtest.report.charts import plain
from stream_app.engine.outlook.spans import ENERGY, RAMPS, SpanPicture
from stream_app.engine.outlook.stage import Ahead
from stream_app.engine.outputs.spans import published
from stream_app.engine.state import State
from stream_app.messages.times import parse_time, to_seconds
from stream_app.methods.grid import DAY

SHOWN_PATHS = 12
SHOWN_DAYS = 45


def add_outlooks(
    result: Findings, nodes: dict[str, dict[str, Any]], coverages: list[float]
) -> None:
    """Give each node `energy`, and each of its example days `outlook`, both by method."""
    settings, state = result.settings, result.played.state
    examples = [
        (node, day, to_seconds(parse_time(day["start"], "start")))
        for node, data in nodes.items()
        for day in data["examples"]
    ]
    chosen: dict[tuple[int, str], Ahead] = {}
    days: dict[tuple[str, str], dict[int, SpanPicture]] = defaultdict(dict)
    for some in aheads(result.played) if settings.spans or settings.paths else ():
        for ahead in some:
            method, as_of = ahead.outlook.method, ahead.outlook.as_of
            for number, (node, _, start) in enumerate(examples):
                wanted = as_of <= start or (as_of < start + DAY and (number, method) not in chosen)
                own = ahead.outlook.nodes.get(node)
                if wanted and own and state.grid.start(own.picture.steps[-1]) >= start:
                    chosen[number, method] = ahead
            for node, spans in ahead.spans.items():
                held = days[node, method]
                for row in np.flatnonzero(spans.kinds == ENERGY):
                    if (start := int(spans.starts[row])) >= as_of or start not in held:
                        held[start] = spans.where([row])
    for (number, method), ahead in chosen.items():
        node, day, start = examples[number]
        day.setdefault("outlook", {})[method] = _day(ahead, node, start, state, coverages)
    for (node, method), held in days.items():
        if node in nodes and held:
            shown = SpanPicture.joined([held[start] for start in sorted(held)[-SHOWN_DAYS:]])
            nodes[node].setdefault("energy", {})[method] = _spans(shown, node, state, coverages)
    for node, data in nodes.items():
        data["dayTimezone"] = settings.day_timezone
        reserves = result.reserves[result.reserves["node"] == node]
        metrics = result.span_metrics[result.span_metrics["node"] == node]
        data["reserves"] = reserves.drop(columns="node").to_dict("records")
        data["spanScores"] = metrics.drop(columns="node").to_dict("records")


def _day(
    ahead: Ahead, node: str, start: int, state: State, coverages: list[float]
) -> dict[str, Any]:
    grid, steps = state.grid, ahead.outlook.open(node).steps
    inside = (grid.start(steps) >= start) & (grid.start(steps) < start + DAY)
    first = grid.step_at(start)
    drawn = ahead.outlook.draw(SHOWN_PATHS, nodes=[node])[node][:, inside]
    ramps = {}
    if spans := ahead.spans.get(node):
        within = (spans.starts >= start) & (spans.starts < start + DAY)
        for kind in RAMPS:
            if (rows := within & (spans.kinds == kind)).any():
                ramps[str(kind)] = _spans(spans.where(rows), node, state, coverages)
    actual = metered_mw(state, node, first, first + grid.per_day)[steps[inside] - first]
    return {
        "issued": ahead.outlook.as_of,
        "starts": grid.start(steps[inside]).tolist(),
        "paths": _short(drawn),
        "actual": _short(actual),
        "ramps": ramps,
    }


def _spans(spans: SpanPicture, node: str, state: State, coverages: list[float]) -> dict[str, Any]:
    lower, upper, *_ = published(spans, coverages)
    actual = span_outcomes(state, node, spans) * spans.scale
    return {"starts": spans.starts.tolist()} | dict(
        zip(("lower", "upper", "actual"), map(_short, (lower.T, upper.T, actual)), strict=True)
    )


def _short(values: np.ndarray) -> Any:
    """To about four digits of the largest."""
    return plain(values, 3 - int(np.log10(np.nanmax(np.abs(values), initial=1e-3))))
