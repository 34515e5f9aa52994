"""A fleet's newest spans, and paths drawn on request from its newest outlook."""

import msgspec

from stream_app.engine.outlook.drawing import LATEST, Outlook
from stream_app.engine.outputs.collector import Collector
from stream_app.engine.outputs.spans import paths_message
from stream_app.engine.state import State, cell_name
from stream_app.errors import InputError
from stream_app.messages.events import FLEET
from stream_app.messages.spans import Paths, Spans
from stream_app.messages.times import to_text
from stream_app.methods.grid import HOUR
from stream_app.store import reading
from stream_app.store.reading import Subject
from stream_app.web.views.reader import NotFound, Reader
from stream_app.web.views.snapshot import Snapshot

MOST_VALUES = 5_000_000
"""Drawn for one request, whose worker has other work."""


async def newest_spans(reader: Reader, snapshot: Snapshot) -> Spans:
    if not snapshot.settings.spans:
        raise NotFound(f"{snapshot.fleet_id!r} has no spans: its setting `spans` is off")
    subject = Subject(Spans.topic, snapshot.node, snapshot.method)
    latest = await reader.fetch(reading.latest, snapshot.fleet_id, subject.__eq__)
    if not (value := latest.get(subject)):
        raise NotFound(f"{snapshot.fleet_id!r} has no spans yet: they come with the next forecast")
    return await reader.compute(lambda: msgspec.json.decode(value, type=Spans))


async def draw_paths(reader: Reader, snapshot: Snapshot, count: int, seed: int) -> Paths:
    fleet_id, node, method = snapshot.fleet_id, snapshot.node, snapshot.method
    if not (snapshot.settings.spans or snapshot.settings.paths):
        raise NotFound(f"{fleet_id!r} has no paths: its settings `spans` and `paths` are both off")
    state = State.load(
        await reader.fetch(reading.named_cells, fleet_id, [cell_name(LATEST, method)])
    )
    outlook: Outlook | None = state.cells(LATEST, str, Outlook).get(method)
    if outlook is None or node not in outlook.nodes:
        raise NotFound(f"{fleet_id!r} has no paths yet: they come with the next forecast")
    values = len(outlook.open(node).steps) * (1 if node == FLEET else len(outlook.nodes))
    if count * values > MOST_VALUES:
        raise InputError(
            f"ask for {MOST_VALUES // values} paths at most, and for more by their seed"
        )
    cycle = to_text(outlook.cycle * HOUR)
    name = Collector(fleet_id, state).id(
        "drawn", node, method, cycle, outlook.revision, count, seed
    )

    def draw() -> Paths:
        drawn = outlook.draw(count, seed, [node])[node]
        return paths_message(name, fleet_id, outlook, node, drawn, range(count), seed)

    async with reader.heavy:
        return await reader.compute(draw)
