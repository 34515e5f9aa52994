"""Writes an outlook as spans and paths messages."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stream_app.engine.forecasting.picture import STATUSES
from stream_app.engine.outlook.drawing import Outlook
from stream_app.engine.outlook.spans import SpanPicture, kind_name
from stream_app.engine.outlook.stage import Ahead
from stream_app.engine.outputs.collector import Collector
from stream_app.messages.settings import FleetSettings
from stream_app.messages.spans import Paths, Span, SpanInterval, Spans
from stream_app.messages.times import to_datetime, to_text
from stream_app.methods.arrays import Floats
from stream_app.methods.grid import HOUR
from stream_app.methods.levels import MEDIAN, intervals_at

VALUES_A_MESSAGE = 50_000
"""Of paths. That keeps a message under a megabyte."""


def messages(ahead: Ahead, settings: FleetSettings, outputs: Collector) -> Iterator[Spans | Paths]:
    outlook = ahead.outlook
    names = outlook.method, to_text(outlook.cycle * HOUR), outlook.revision
    for node, spans in ahead.spans.items():
        yield Spans(
            id=outputs.id(Spans.topic, node, *names),
            **_heading(outlook, outputs.fleet_id, node),
            status=STATUSES[spans.status.min(initial=len(STATUSES) - 1)],
            day_timezone=settings.day_timezone,
            spans=_spans(spans, sorted(settings.coverages)),
        )
    for node, drawn in outlook.draw(settings.paths).items() if settings.paths else ():
        size = VALUES_A_MESSAGE // drawn.shape[1]
        for first in range(0, len(drawn), size):
            name = outputs.id(Paths.topic, node, *names, first)
            yield paths_message(
                name, outputs.fleet_id, outlook, node, drawn, range(first, first + size)
            )


def paths_message(
    name: str, fleet_id: str, outlook: Outlook, node: str, drawn: Floats, part: range, seed: int = 0
) -> Paths:
    picture = outlook.open(node)
    return Paths(
        id=name,
        **_heading(outlook, fleet_id, node),
        status=STATUSES[picture.standing.min()],
        seed=seed,
        paths=len(drawn),
        first_path=part.start,
        minutes=outlook.minutes,
        starts=list(map(to_datetime, outlook.grid.start(picture.steps).tolist())),
        power_mw=drawn[part.start : part.stop].tolist(),
    )


def published(spans: SpanPicture, coverages: list[float]) -> tuple[Floats, Floats, Floats, Floats]:
    """In MW or MWh: lower and upper bounds (spans, coverages), medians and what is metered."""
    lower, upper = intervals_at(spans.curves, coverages)
    values = np.column_stack([lower, upper, spans.curves[:, MEDIAN], spans.metered])
    digits = 10.0 ** (6 - np.floor(np.log10(spans.scale[:, None])))
    values = np.rint(values * spans.scale[:, None] * digits) / digits + 0.0
    return values[:, : len(coverages)], values[:, len(coverages) : -2], values[:, -2], values[:, -1]


def _heading(outlook: Outlook, fleet_id: str, node: str) -> dict[str, Any]:
    return {
        "fleet_id": fleet_id,
        "node": node,
        "method": outlook.method,
        "cycle": to_datetime(outlook.cycle * HOUR),
        "revision": outlook.revision,
        "issued_at": to_datetime(outlook.as_of),
        "published_at": to_datetime(outlook.published_at),
        "history": outlook.history,
    }


def _spans(spans: SpanPicture, coverages: list[float]) -> list[Span]:
    columns = spans.kinds, spans.starts, spans.ends, spans.status, *published(spans, coverages)
    return [
        Span(
            kind=kind_name(kind),
            start=to_datetime(start),
            end=to_datetime(end),
            status=STATUSES[status],
            median=median,
            intervals=list(map(SpanInterval, coverages, lower, upper)),
            metered=None if np.isnan(metered) else metered,
        )
        for kind, start, end, status, lower, upper, median, metered in zip(
            *(column.tolist() for column in columns), strict=True
        )
    ]
