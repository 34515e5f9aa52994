"""A fleet's journal records in the order in which they could have been known."""

import math
import zlib
from array import array
from collections import defaultdict
from collections.abc import Iterator
from tempfile import TemporaryFile

import numpy as np
from msgspec.structs import replace

from stream_app.bus.corrections import timing
from stream_app.messages.binary import pack, unpacker
from stream_app.messages.events import Forecast, Origin, Reading, Record, Sites
from stream_app.methods.grid import DAY
from stream_app.store.basis import Basis

BACKLOG_SECONDS = DAY
"""A live input that came later than this is a backlog or a correction, and counts as history."""

_RECORDS = unpacker(Record)
_SITES, _READINGS, _FORECASTS = range(3)  # the order within one second


class KnownOrder:
    """Add records in the journal's order, and then iterate. Only their index takes memory.

    What came live stays at its arrival. History goes to its own time. What was withdrawn is left
    out, as are ticks and settings.
    """

    def __init__(self, basis: Basis) -> None:
        self.withdrawn = 0
        self.has_sites = False
        self._withdrawals = {kind: basis.withdrawals(kind) for kind in ("readings", "forecasts")}
        self._taken_back: dict[tuple[Origin | None, int], int] = {}
        self._file = TemporaryFile()  # noqa: SIM115 (it lives as long as this object)
        self._times, self._ranks, self._ends = array("d"), array("b"), array("q")
        self._latest_live: float | None = None
        self._since_run: list[tuple[int, float]] = []  # live readings, with their own times
        self._unplaced: dict[bool, list[Record]] = {False: [], True: []}
        self._first_sites: Record | None = None

    def add(self, offset: int, record: Record) -> int:
        """Returns into how many records it was split."""
        event, history, before = record.event, timing.is_history(record), len(self._times)
        if isinstance(event, Sites):
            self._add_sites(record, history)
            return 1
        if isinstance(event, Forecast):
            if self._withdraws(offset, record, "forecasts", [(event.site_id, event.issued_at)])[0]:
                return 0
            self._add_run(record, min(timing.run_time(event, record), record.at), history)
        elif timing.readings_of(event):
            self._add_readings(offset, record, history)
        if not (times := self._times[before:]):
            return 0
        self._place_sites(history, min(times))
        if not history:
            self._latest_live = max(*times, self._latest_live or 0)
        return len(times)

    def _add_run(self, record: Record, time: float, history: bool) -> None:
        if not history:
            # The run was sent late, but these readings came before it, and it may use them.
            for number, own_time in self._since_run:
                self._times[number] = min(self._times[number], max(own_time, time))
            self._since_run = []
        self._store(time, _FORECASTS, record)

    def _add_readings(self, offset: int, record: Record, history: bool) -> None:
        for own_time, part in self._split(offset, record):
            if history or record.at - own_time > BACKLOG_SECONDS:
                self._store(min(own_time, record.at), _READINGS, part)
            else:
                self._since_run.append((len(self._times), own_time))
                self._store(record.at, _READINGS, part)

    def _add_sites(self, record: Record, history: bool) -> None:
        """An undated site holds from when it came, so it keeps its place among its neighbours."""
        self.has_sites = True
        self._first_sites = self._first_sites or record
        if history or self._latest_live is None:
            self._unplaced[history].append(record)
        elif record.at - self._latest_live > BACKLOG_SECONDS:
            self._store(self._latest_live + 0.5, _SITES, record)
        else:
            self._store(record.at, _SITES, record)

    def _place_sites(self, history: bool, time: float) -> None:
        for record in self._unplaced[history]:
            self._store(min(time, record.at), _SITES, record)
        self._unplaced[history] = []

    def _split(self, offset: int, record: Record) -> Iterator[tuple[float, Record]]:
        readings = timing.readings_of(record.event)
        labels = [(reading.site_id, reading.start) for reading in readings]
        gone = self._withdraws(offset, record, "readings", labels)
        earlier = [w for at, w in self._withdrawals["readings"] if at < offset]
        by_time: dict[float, list[Reading]] = defaultdict(list)
        for reading, label, is_gone in zip(readings, labels, gone, strict=True):
            if is_gone:
                continue
            if any(withdrawal.covers(*label) for withdrawal in earlier):
                # It stands in for one that came on time, whatever date the correction bears.
                late = timing.reading_time(reading) - timing.end_of(reading) > BACKLOG_SECONDS
                reading = replace(reading, reported_at=timing.end_of(reading)) if late else reading
            by_time[timing.reading_time(reading)].append(reading)
        for time, some in by_time.items():
            yield time, replace(record, event=replace(record.event, readings=some))

    def _withdraws(
        self, offset: int, record: Record, kind: str, labels: list[tuple[str, int]]
    ) -> list[bool]:
        """For each (site, time) of the record, whether it was taken back."""
        touching = [
            (at, withdrawal)
            for at, withdrawal in self._withdrawals[kind]
            if any(withdrawal.covers(*label) for label in labels)
        ]
        if not touching:
            return [False] * len(labels)
        # A message that intake reads again after the withdrawal is as withdrawn as it was.
        name = record.origin, zlib.crc32(pack(record.event))
        first = self._taken_back.setdefault(name, offset) if record.origin else offset
        later = [withdrawal for at, withdrawal in touching if at > first]
        gone = [any(withdrawal.covers(*label) for withdrawal in later) for label in labels]
        self.withdrawn += sum(gone) if first == offset else 0
        return gone

    def _store(self, time: float, rank: int, record: Record) -> None:
        is_past = timing.is_history(record) or record.at - time > BACKLOG_SECONDS
        self._file.write(pack(replace(record, history=is_past)))
        self._times.append(time)
        self._ranks.append(rank)
        self._ends.append(self._file.tell())

    def __iter__(self) -> Iterator[Record]:
        """As if each had arrived at its time. Closes the file."""
        for history in self._unplaced:
            self._place_sites(history, math.inf)
        order = np.lexsort((self._ranks, self._times))
        if self._first_sites and self._ranks[order[0]] != _SITES:
            # History was loaded without sites, so those of the live fleet stand for it.
            yield Record(self._times[order[0]], self._first_sites.event)
        with self._file as file:
            for number in order:
                start = self._ends[number - 1] if number else 0
                file.seek(start)
                record = _RECORDS.decode(file.read(self._ends[number] - start))
                yield replace(record, at=self._times[number])

    def close(self) -> None:
        self._file.close()
