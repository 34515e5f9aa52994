"""Forecast values in order of issue time, a bounded block at a time, whatever the source's order.

Stored numbers that are in order already are read straight from their source each time. Anything
else is parsed once into a temporary file, in which each block's rows lie together.
"""

import tempfile
import threading
import weakref
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from stream_app.errors import InputError
from stream_app.files.forecast_keys import Part
from stream_app.files.numbers import number_batches
from stream_app.methods.arrays import Floats, Integers

BLOCK_CELLS = 4_000_000
"""About how many values a block has. One hour of issue times is never split, so may have more."""
BLOCK_ROWS = 500_000
MEMORY_BYTES = 64 * 2**20
"""The temporary file stays in memory up to this size."""


class Ordered:
    def __init__(self, parts: Sequence[Part]) -> None:
        self.long = "level" in parts[0].keys
        for part in parts:
            if ("level" in part.keys) != self.long:
                raise part.table.error(f"this and {parts[0].table.name} are not both long or wide")
        self._parts = parts
        self.keys = _joined([part.keys for part in parts])
        self.columns = [np.nan] if self.long else sorted({c for p in parts for c in p.columns})
        block = self._block_of_each_row()
        self._bounds = np.concatenate([[0], np.cumsum(np.bincount(block))]).astype(np.int64)
        stored = all(part.table.numeric.issuperset(part.columns.values()) for part in parts)
        in_order = bool((block[1:] >= block[:-1]).all())
        self._order = None if in_order else np.argsort(block, kind="stable").astype(np.uint32)
        self._file = None if stored and in_order else self._spill(block)
        self._lock = threading.Lock()

    def blocks(self, columns: Sequence[int]) -> Iterator[tuple[pd.DataFrame, Floats]]:
        """Keys and values (rows, columns) of whole issue hours, in the source's order."""
        values = self._spilled(columns) if self._file else self._direct(columns)
        for first, end, block in zip(self._bounds, self._bounds[1:], values, strict=False):
            rows = slice(first, end) if self._order is None else self._order[first:end]
            yield self.keys.iloc[rows], block

    def _block_of_each_row(self) -> Integers:
        issued = self.keys["issued_at"].cat
        hours = issued.categories.to_numpy().astype("datetime64[h]")
        hour = np.unique(hours, return_inverse=True)[1].astype(np.int32)[issued.codes.to_numpy()]
        counts = np.bincount(hour)
        most = max(1, min(BLOCK_ROWS, BLOCK_CELLS // len(self.columns)))
        block = np.unique((np.cumsum(counts) - counts) // most, return_inverse=True)[1]
        return block.astype(np.min_scalar_type(len(counts)))[hour]

    def _source(self, columns: Sequence[int]) -> Iterator[list[Floats]]:
        """Batches of the kept rows in MW, column by column."""
        for part in self._parts:
            levels = [self.columns[column] for column in columns]
            given = [level for level in levels if level in part.columns] or list(part.columns)[:1]
            read = kept = 0
            for rows, arrays in number_batches(part.table, [part.columns[c] for c in given]):
                keep = part.keep[read : read + len(rows)]
                if len(keep) < len(rows):
                    break
                read, count, scale = read + len(rows), int(keep.sum()), part.scale
                if count < len(rows):
                    arrays = [array[keep] for array in arrays]
                if isinstance(scale, np.ndarray):
                    scale = scale[kept : kept + count]
                if np.any(scale != 1):
                    arrays = [array.astype(float) * scale for array in arrays]
                kept += count
                found = dict(zip(given, arrays, strict=True))
                absent = np.full(count, np.nan, np.float32)
                yield [found.get(level, absent) for level in levels]
            if read != len(part.keep):
                raise part.table.error("the file changed while it was being read")

    def _direct(self, columns: Sequence[int]) -> Iterator[Floats]:
        batches, used = self._source(columns), 0
        batch: list[Floats] = [np.empty(0)]
        for size in np.diff(self._bounds):
            block, filled = np.empty((len(columns), size), np.float32), 0
            while filled < size:
                if used == len(batch[0]):
                    batch, used = next(batches), 0
                count = min(size - filled, len(batch[0]) - used)
                with np.errstate(over="ignore"):
                    for target, array in zip(block, batch, strict=True):
                        target[filled : filled + count] = array[used : used + count]
                filled, used = filled + count, used + count
            yield block.T

    def _spill(self, block: Integers) -> "tempfile.SpooledTemporaryFile[bytes]":
        file = tempfile.SpooledTemporaryFile(MEMORY_BYTES)  # noqa: SIM115 (closed with self)
        weakref.finalize(self, file.close)
        cursors, done, width = self._bounds.copy(), 0, 4 * len(self.columns)
        try:
            if len(block) * width > MEMORY_BYTES:
                file.rollover()
            for batch in self._source(range(len(self.columns))):
                own = block[done : done + len(batch[0])]
                done += len(own)
                with np.errstate(over="ignore"):
                    values = np.array(batch, np.float32).T
                values = np.ascontiguousarray(values)[np.argsort(own, kind="stable")]
                numbers, counts = np.unique(own, return_counts=True)
                for number, piece in zip(
                    numbers, np.split(values, np.cumsum(counts)), strict=False
                ):
                    file.seek(int(cursors[number]) * width)
                    file.write(piece.data)
                    cursors[number] += len(piece)
            file.flush()
        except OSError as error:
            raise InputError(
                f"cannot sort the forecasts in {tempfile.gettempdir()}: {error.strerror}; they "
                f"need {len(block) * width / 1e9:.1f} GB there, or set TMPDIR to another folder"
            ) from error
        return file

    def _spilled(self, columns: Sequence[int]) -> Iterator[Floats]:
        assert self._file
        for first, size in zip(self._bounds, np.diff(self._bounds), strict=False):
            block = np.empty((size, len(self.columns)), np.float32)
            with self._lock:
                self._file.seek(int(first) * 4 * len(self.columns))
                self._file.readinto(block.data)
            yield block if len(columns) == len(self.columns) else block[:, columns]


def _joined(keys: list[pd.DataFrame]) -> pd.DataFrame:
    if len(keys) == 1:
        return keys[0]
    named = ["site_id", "issued_at", "start"]
    whole = pd.concat([part.drop(columns=named) for part in keys], ignore_index=True)
    return whole.assign(**{n: union_categoricals([part[n] for part in keys]) for n in named})
