"""Writes what a service published to the same files as a backtest does."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from stream_app.files.results import Append, parquet_writer
from stream_app.messages.frames import intervals_frame
from stream_app.messages.outputs import Intervals
from stream_app.messages.settings import FleetSettings
from stream_app.messages.span_frames import paths_frame, spans_frame
from stream_app.messages.spans import Paths, Spans

Published = Intervals | Spans | Paths
_FRAMES: dict[str, Callable[[Any], pd.DataFrame]] = {
    Intervals.topic: intervals_frame,
    Spans.topic: spans_frame,
    Paths.topic: paths_frame,
}
_FLUSH_MESSAGES = {Intervals.topic: 500, Spans.topic: 200, Paths.topic: 50}


def published_kinds(settings: FleetSettings) -> list[type[Published]]:
    return [Intervals, *[Spans] * settings.spans, *[Paths] * bool(settings.paths)]


@contextmanager
def result_files(folder: Path, settings: FleetSettings) -> Iterator[Callable[[Published], None]]:
    """Yields a function that takes each message."""
    with ExitStack() as stack:
        files = {
            kind.topic: _File(kind.topic, stack.enter_context(parquet_writer(file)))
            for kind in published_kinds(settings)
            for file in [folder / f"{kind.topic}.parquet"]
        }
        yield lambda message: files[message.topic].add(message)
        for own in files.values():
            own.flush()
    for topic in _FRAMES.keys() - files.keys():  # an earlier run's would pass for this one's
        (folder / f"{topic}.parquet").unlink(missing_ok=True)


class _File:
    def __init__(self, topic: str, append: Append) -> None:
        self._topic, self._append = topic, append
        self._waiting: list[Published] = []

    def add(self, message: Published) -> None:
        # A revision must go into the same table as the message that it replaces.
        full = len(self._waiting) >= _FLUSH_MESSAGES[self._topic]
        if full and message.cycle > self._waiting[-1].cycle:
            self.flush()
        self._waiting.append(message)

    def flush(self) -> None:
        frame = _FRAMES[self._topic](self._waiting)
        self._append(pa.Table.from_pandas(frame, preserve_index=False))
        self._waiting = []
