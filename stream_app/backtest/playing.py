"""Plays events through one engine, and writes what it issues to a spool."""

import gc
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import IO, Any

import numpy as np
from msgspec import Struct

from stream_app.backtest.sharing import Share
from stream_app.engine.engine import Engine
from stream_app.engine.forecasting.picture import Issue
from stream_app.engine.learning.outcomes import SITE_SCORES
from stream_app.engine.outlook.stage import Ahead
from stream_app.engine.scope import FROM_SYSTEM
from stream_app.messages.binary import pack
from stream_app.messages.events import Configure, Event, Record
from stream_app.messages.outputs import Rejected
from stream_app.messages.settings import FleetSettings
from stream_app.methods.catalog import Method
from stream_app.methods.grid import DAY

MOST_REJECTED = 200
"""Kept as examples. The counters have the totals."""
BLOCK_SECONDS = 7 * DAY
_BUFFERED_ROWS = 50_000
_COPIED = ("capacity_mw", "site_medians_mw", "curves_mw", "standing")

Columns = dict[str, np.ndarray]


class Block(Struct):
    """Some tables' rows from a stretch of time. Every table has the columns of `KEYS`."""

    labels: list[tuple[str, str]]  # node and method
    tables: dict[str, Columns]
    aheads: bytes = b""  # a packed list of them, if spans or paths are on


KEYS = ("label", "order", "issued_at")
"""A row's position in `Block.labels`, the place of its issue among all, and the issue's time."""


class Summary(Struct):
    """What a player leaves beside its spool."""

    blocks: dict[int, list[tuple[int, int]]]  # for each stretch of time, offsets and lengths
    counters: dict[str, int]


def prepare_process() -> None:
    """Spare a process that only backtests the work of tidying memory that it will use again."""
    gc.set_threshold(50_000)  # or collecting among millions of readings takes a tenth of the time
    # After freeing a block this large, glibc keeps smaller ones for reuse.
    np.empty(30_000_000, np.uint8)


class Player:
    """Does a share of a backtest. Only a few issues at a time are in memory."""

    def __init__(
        self,
        settings: FleetSettings,
        methods: Mapping[str, Method],
        share: Share,
        now: float,
        spool: IO[bytes],
    ) -> None:
        own = {name: methods[name] for name in share.methods}
        self.engine = Engine("fleet", monitor=False, methods=own, left_out=share.left_out)
        self.engine.state.kept_whole = ("outcomes/", SITE_SCORES)
        self.engine.fold(Record(now, Configure(settings)))
        self.rejected: list[Rejected] = []
        self._now, self._spool, self._played = now, spool, 0
        self._last: dict[str, tuple[int, Issue]] = {}  # by scope: a revision may yet replace it
        self._buffer: list[tuple[int, Issue]] = []
        self._aheads: dict[int, dict[str, Ahead]] = defaultdict(dict)  # by issue time and method
        self._rows = 0
        self._blocks: dict[int, list[tuple[int, int]]] = defaultdict(list)

    def play(self, events: Iterable[Event]) -> None:
        # All of it arrives now, as history does live. So what is dated in the future is refused.
        for event in events:
            self._played += 1
            for output in self.engine.fold(Record(self._now, event, history=True)):
                if isinstance(output, Issue):
                    self._hold(output)
                elif isinstance(output, Ahead):
                    self._aheads[output.outlook.as_of][output.outlook.method] = output
                elif isinstance(output, Rejected) and len(self.rejected) < MOST_REJECTED:
                    self.rejected.append(output)

    def finish(self) -> Summary:
        self._buffer += self._last.values()
        self._flush()
        self._spool.flush()
        return Summary(dict(self._blocks), self.engine.state.core.counters)

    def _hold(self, issue: Issue) -> None:
        order, earlier = (
            2 * self._played + (issue.scope == FROM_SYSTEM),
            self._last.get(issue.scope),
        )
        if earlier and earlier[1].as_of == issue.as_of:
            order = earlier[0]
        elif earlier:
            self._buffer.append(earlier)
            self._rows += sum(len(picture.steps) for picture in earlier[1].pictures.values())
        self._last[issue.scope] = order, issue
        if self._rows > _BUFFERED_ROWS:
            self._flush()

    def _flush(self) -> None:
        by_block: dict[int, list[tuple[int, Issue]]] = defaultdict(list)
        for order, issue in self._buffer:
            if issue.pictures:
                by_block[issue.as_of // BLOCK_SECONDS].append((order, issue))
        for number, issues in by_block.items():
            labels = sorted({label for _, issue in issues for label in issue.pictures})
            block = Block(labels, {"intervals": _intervals(issues, labels)})
            if self._aheads:
                block.aheads = pack([ahead for _, i in issues for ahead in self._take_aheads(i)])
            self._blocks[number].append((self._spool.tell(), self._spool.write(pack(block))))
        self._buffer, self._rows = [], 0
        self.engine.state.forget_changes()

    def _take_aheads(self, issue: Issue) -> list[Ahead]:
        held = self._aheads[issue.as_of]
        taken = [held.pop(method) for method in {method for _, method in issue.pictures}]
        if not held:
            del self._aheads[issue.as_of]
        return taken


def keyed(keys: list[tuple[int, int, int]], lengths: list[int], **parts: list[Any]) -> Columns:
    """A table from groups of rows: each group's `KEYS`, its length, and its part of each column."""
    columns = dict(zip(KEYS, np.array(keys, np.int64).T.repeat(lengths, axis=1), strict=True))
    return columns | {name: np.concatenate(arrays) for name, arrays in parts.items()}


def _intervals(issues: list[tuple[int, Issue]], labels: list[tuple[str, str]]) -> Columns:
    position = {label: number for number, label in enumerate(labels)}
    keys = [(position[label], order, i.as_of) for order, i in issues for label in i.pictures]
    pictures = [picture for _, issue in issues for picture in issue.pictures.values()]
    parts = {name: [getattr(p, name) for p in pictures] for name in ("steps", "new_at", *_COPIED)}
    table = keyed(keys, [len(picture.steps) for picture in pictures], **parts)
    table["start"] = issues[0][1].grid.start(table.pop("steps"))
    table["repeat"] = table.pop("new_at") < table["issued_at"]
    return table
