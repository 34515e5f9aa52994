"""Forecasts in the order in which they were available, a bounded block at a time.

Stored numbers that are in order already are read straight from their source each time. Anything
else is parsed once into a temporary file, in which each block's rows lie together.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stream_app.files.columns import number_batches
from stream_app.files.tables.forecast_keys import NAMED, Part
from stream_app.files.tables.reshaping import Block, known_at
from stream_app.files.tables.temporary import Columns, Scratch
from stream_app.files.times import TIME
from stream_app.methods.arrays import Integers

BLOCK_CELLS = 4_000_000
"""About how many values a block has. One hour of issue times is never split, so may have more."""
BLOCK_ROWS = 500_000
_KEYS = {"site": "i4", "issued_at": TIME, "start": TIME, "minutes": "i1"}
_OPTIONAL_KEYS = {"available_at": TIME, "level": "f8", "revision": "i4"}
_OPTIONAL_KEYS |= dict.fromkeys(NAMED[1:], "i4")
_HOUR = 3600 * 10**6


class Ordered:
    """Holds a number for each hour of issue times, and nothing for each row.

    Attributes:
        names: For each of a block's keys that is in `NAMED`, the names that its numbers count.
        columns: The level of each column of values; in long form, one NaN.
        levels: All levels, ascending.
        short: Whether any row is of less than an hour.
    """

    def __init__(self, parts: Sequence[Part]) -> None:
        self.long = "level" in parts[0].keys
        for part in parts:
            if ("level" in part.keys) != self.long:
                raise part.table.error(f"this and {parts[0].table.name} are not both long or wide")
        self._parts = parts
        given = {name for part in parts for name in part.keys}
        self._kinds = _KEYS | {name: kind for name, kind in _OPTIONAL_KEYS.items() if name in given}
        self.names = {
            key: pd.Index([n for p in parts for n in p.names.get(key, [""])], dtype=str).unique()
            for key in NAMED
            if key in self._kinds
        }
        self.columns = [np.nan] if self.long else sorted({c for p in parts for c in p.columns})
        self._record = np.dtype([*self._kinds.items(), ("values", "f4", (len(self.columns),))])
        in_order = self._plan()
        stored = all(part.table.numeric.issuperset(part.columns.values()) for part in parts)
        self._file = None if stored and in_order else self._spill()

    def __len__(self) -> int:
        return int(self._bounds[-1])

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        """Keys and these columns of values for whole issue hours, in the source's order."""
        return self._spilled(self._file, columns) if self._file else self._direct(columns)

    def empty(self) -> Block:
        keys = {name: np.empty(0, kind) for name, kind in self._kinds.items()}
        return Block(keys, np.empty((0, len(self.levels)), np.float32))

    def _plan(self) -> bool:
        """Divide the hours into blocks. Returns whether the source has those in order."""
        rows: Counter[Any] = Counter()
        levels, self.short = set(), False
        latest_before: dict[Any, Any] = {}  # the latest hour up to each hour's last row
        latest = np.iinfo(np.int64).min
        for chunk in (chunk for part in self._parts for chunk in part.chunks()):
            keep = chunk["keep"]
            hours = known_at(chunk).view(np.int64)[keep] // _HOUR
            firsts = np.flatnonzero(np.diff(hours, prepend=hours[:1] - 1))
            lengths = pd.Series(np.diff(firsts, append=len(hours)), hours[firsts])
            reached = pd.Series(np.maximum(hours[firsts], latest), hours[firsts]).cummax()
            rows.update(lengths.groupby(level=0).sum().to_dict())
            latest_before.update(reached.groupby(level=0).max().to_dict())
            latest = hours.max(initial=latest)
            self.short |= bool((chunk["minutes"][keep] < 60).any())
            if self.long:
                levels.update(pd.unique(chunk["level"][keep]).tolist())
        self.levels: list[float] = sorted(levels) if self.long else self.columns
        hours, counts = np.array(sorted(rows.items()), np.int64).reshape(-1, 2).T
        before = np.cumsum(counts) - counts
        most = max(1, min(BLOCK_ROWS, BLOCK_CELLS // len(self.columns)))
        firsts = np.unique(before // most, return_index=True)[1]
        self._first_hours, self._bounds = hours[firsts], np.append(before[firsts], counts.sum())
        furthest = np.array([latest_before[hour] for hour in hours], np.int64)
        return bool((self._block_of(furthest) == self._block_of(hours)).all())

    def _block_of(self, hours: Integers) -> Integers:
        return np.searchsorted(self._first_hours, hours, side="right") - 1

    def _source(self, columns: Sequence[int]) -> Iterator[Columns]:
        """Batches of the kept rows: the keys, and values in MW under each column's number."""
        for part in self._parts:
            levels = [self.columns[column] for column in columns]
            given = [level for level in levels if level in part.columns] or list(part.columns)[:1]
            numbers = {
                key: names.get_indexer(pd.Index(part.names.get(key, [""])))
                for key, names in self.names.items()
            }
            feed, read = _Feed(part.chunks()), 0
            for rows, arrays in number_batches(part.table, [part.columns[c] for c in given]):
                if (read := read + len(rows)) > part.rows:
                    break
                if not len(rows):
                    continue
                keys = _joined(feed.take(len(rows)))
                if not (keep := keys.pop("keep")).all():
                    keys = {name: column[keep] for name, column in keys.items()}
                    arrays = [array[keep] for array in arrays]
                if "scale" in keys:
                    arrays = [array.astype(float) * keys["scale"] for array in arrays]
                found, count = dict(zip(given, arrays, strict=True)), len(keys["site"])
                zeros = np.zeros(count, np.int32)
                keys = {"revision": zeros, "available_at": keys["issued_at"]} | keys
                keys |= {key: own[keys.get(key, zeros)] for key, own in numbers.items()}
                absent = np.full(count, np.nan, np.float32)
                yield keys | {str(c): found.get(self.columns[c], absent) for c in columns}
            if read != part.rows:
                raise part.table.error("the file changed while it was being read")

    def _direct(self, columns: Sequence[int]) -> Iterator[Block]:
        feed = _Feed(self._source(columns))
        for size in np.diff(self._bounds):
            pieces, values = feed.take(size), np.empty((len(columns), size), np.float32)
            with np.errstate(over="ignore"):
                for target, column in zip(values, columns, strict=True):
                    np.concatenate([piece[str(column)] for piece in pieces], out=target)
            yield Block(_joined(pieces, self._kinds), values.T)

    def _spill(self) -> Scratch:
        width, columns = self._record.itemsize, range(len(self.columns))
        file, cursors = Scratch(len(self) * width), self._bounds.copy()
        for batch in self._source(columns):
            records = np.empty(len(batch["site"]), self._record)
            for name in self._kinds:
                records[name] = batch[name]
            with np.errstate(over="ignore"):
                records["values"] = np.array([batch[str(c)] for c in columns], np.float32).T
            block = self._block_of(known_at(batch).view(np.int64) // _HOUR)
            records = records.take(np.argsort(block, kind="stable"))
            numbers, counts = np.unique(block, return_counts=True)
            for number, piece in zip(numbers, np.split(records, np.cumsum(counts)), strict=False):
                file.write(int(cursors[number]) * width, piece)
                cursors[number] += len(piece)
        return file

    def _spilled(self, file: Scratch, columns: Sequence[int]) -> Iterator[Block]:
        for first, size in zip(self._bounds, np.diff(self._bounds), strict=False):
            records = file.read(int(first) * self._record.itemsize, size, self._record)
            keys = {name: records[name].copy() for name in self._kinds}
            every = len(columns) == len(self.columns)
            yield Block(keys, records["values"].copy() if every else records["values"][:, columns])


class _Feed:
    """Hands out a stream's rows in other portions than it comes in."""

    def __init__(self, stream: Iterator[Columns]) -> None:
        self._stream, self._used, self._size = stream, 0, 0
        self._current: Columns = {}

    def take(self, count: int) -> list[Columns]:
        pieces = []
        while count:
            if self._used == self._size:
                self._current = next(self._stream)
                self._used, self._size = 0, len(self._current["site"])
            first, self._used = self._used, min(self._used + count, self._size)
            pieces.append({name: c[first : self._used] for name, c in self._current.items()})
            count -= self._used - first
        return pieces


def _joined(pieces: list[Columns], names: Iterable[str] = ()) -> Columns:
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in names or pieces[0]}
