"""A temporary file for what is too large to keep in memory."""

import pickle
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stream_app.errors import InputError

MEMORY_BYTES = 64 * 2**20
"""The file stays in memory up to this size."""

Columns = dict[str, np.ndarray]


class Ticket(NamedTuple):
    offset: int
    packed: int
    unpacked: int


class Scratch:
    """Has no name, so only this object reads it, and goes when this object does."""

    def __init__(self, size: int = 0) -> None:
        """`size` bytes are set aside for `write`."""
        self._file = tempfile.SpooledTemporaryFile(MEMORY_BYTES)  # noqa: SIM115 (closed with self)
        weakref.finalize(self, self._file.close)
        self._size, self._lock = size, threading.Lock()
        if size > MEMORY_BYTES:
            with self._writing():
                self._file.rollover()

    def write(self, offset: int, data: np.ndarray) -> None:
        with self._writing():
            self._file.seek(offset)
            self._file.write(data.view(np.uint8).data)
            self._file.flush()

    def read(self, offset: int, count: int, kind: np.dtype) -> np.ndarray:
        data = np.empty(count, kind)
        with self._lock:
            self._file.seek(offset)
            self._file.readinto(data.view(np.uint8).data)
        return data

    def put(self, columns: Columns) -> Ticket:
        """Append them compressed. Keys repeat so much that they take next to no room."""
        plain = pickle.dumps(columns, pickle.HIGHEST_PROTOCOL)
        packed = np.frombuffer(pa.compress(plain, "zstd"), np.uint8)
        ticket = Ticket(self._size, len(packed), len(plain))
        self._size += len(packed)
        self.write(ticket.offset, packed)
        return ticket

    def get(self, ticket: Ticket) -> Columns:
        packed = self.read(ticket.offset, ticket.packed, np.dtype(np.uint8))
        columns: Columns = pickle.loads(pa.decompress(packed, ticket.unpacked, "zstd"))
        return columns

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"cannot sort the forecasts in {tempfile.gettempdir()}: {error.strerror}; they "
                f"need {self._size / 1e9:.1f} GB there, or set TMPDIR to another folder"
            ) from error
