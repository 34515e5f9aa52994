"""A fresh engine that folds one fleet's journal again, a little at a time and sending nothing."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Iterator

from aiokafka.errors import OffsetOutOfRangeError
from msgspec.structs import replace

from stream_app.bus.corrections.ordering import KnownOrder
from stream_app.bus.reader import Message, PartitionReader
from stream_app.engine.engine import Engine
from stream_app.errors import StateError
from stream_app.messages.corrections import Correction, Handover
from stream_app.messages.events import Configure, Origin, Record, Tick
from stream_app.messages.journal import decode_entry, fleet_of, gap_before
from stream_app.messages.outputs import Rejected
from stream_app.store.basis import Basis

TURN_SECONDS = 0.2
"""How long it works before the partition's live fleets have their turn."""
MOST_REFUSED = 10_000
"""Loaded messages whose refusal is reported. The fleet's counters have them all."""

log = logging.getLogger(__name__)


class Successor:
    """What it gives depends only on the journal, the basis and the handover."""

    def __init__(self, fleet_id: str, basis: Basis, handover: Handover) -> None:
        self.fleet_id, self.basis, self.handover = fleet_id, basis, handover
        self.engine = Engine(fleet_id, monitor=False)
        self.failure: str | None = None
        self.order = KnownOrder(basis)
        self._offset = basis.start or 0  # of the next entry to read
        self._reached = -1  # all below this is in the engine
        self._unread: list[Message] = []
        self._work = self._fold()
        self._loaded: dict[tuple[str, int], int] = {}  # where the inputs that waited begin
        self._parts: dict[Origin, int] = {}
        self._refused: dict[tuple[Origin, str], list[Rejected]] = defaultdict(list)

    def has_reached(self, offset: int) -> bool:
        return bool(self.failure) or self._reached >= offset

    async def take_turn(self, reader: PartitionReader, offset: int) -> None:
        """Work a little towards `offset`."""
        if self._offset == (self.basis.start or 0):
            self.failure = self.basis.shortfall(await reader.first_offset())
        if self.failure:
            return
        if self._offset < offset and not self._unread:
            try:
                messages, _ = await reader.read(self._offset, offset)
            except OffsetOutOfRangeError:
                await reader.close()
                messages = []
            self._unread = [message for message in reversed(messages) if message.offset < offset]
            if not self._unread:
                self.failure = f"the journal no longer holds offset {self._offset}"
                return
        await asyncio.to_thread(self._work_for, TURN_SECONDS)

    def _work_for(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        try:
            while next(self._work) and time.monotonic() < deadline:
                pass
        except (MemoryError, OSError):  # of this machine, and not of the journal
            raise
        except Exception as error:
            log.exception("cannot recalibrate the fleet %r", self.fleet_id)
            self.failure = f"{type(error).__name__}: {error}"[:500]

    def _fold(self) -> Iterator[bool]:
        """Yields True after each piece of work, and False when it needs more of the journal."""
        latest = 0.0
        while self._offset < self.handover.through:
            busy, offset = bool(self._unread), self._offset
            for record in self._next_records():
                self._collect(offset, record)
                latest = max(latest, record.at)
            yield busy
        self.engine.apply(Record(0, Configure(self.handover.settings)))
        ticked = 0.0
        for record in self.order:
            # Deadlines pass as they would have, had all this come live.
            while (due_at := self.engine.due_at) is not None and ticked < due_at < record.at:
                self._apply(Record(ticked := due_at, Tick()))
                yield True
            self._apply(record)
            yield True
        self._apply(Record(latest, Tick()))
        self.engine = Engine(self.fleet_id, self.engine.state)
        while True:
            busy = bool(self._unread)
            for record in self._next_records():
                if not isinstance(record.event, Correction):
                    self.engine.apply(record)
            self._reached = self._offset
            yield busy

    def _next_records(self) -> list[Record]:
        if not self._unread:
            return []
        message = self._unread.pop()
        if message.offset != self._offset:
            raise gap_before(message.offset, self._offset)
        if message.unreadable:
            raise StateError(
                f"journal offset {message.offset} cannot be read: {message.unreadable}"
            )
        self._offset += 1
        mine = fleet_of(message.value) == self.fleet_id
        return decode_entry(message.value).records if mine else []

    def _collect(self, offset: int, record: Record) -> None:
        parts, origin, waiting = self.order.add(offset, record), record.origin, self.basis.waiting
        if origin and waiting and offset >= waiting[0]:
            self._loaded.setdefault((origin.topic, origin.partition), origin.offset)
            if parts > 1:
                self._parts[origin] = parts

    def _apply(self, record: Record) -> None:
        for output in self.engine.fold(record):
            if isinstance(output, Rejected) and len(self._refused) < MOST_REFUSED:
                topic, partition = output.origin_topic or "", output.origin_partition or 0
                first, offset = self._loaded.get((topic, partition)), output.origin_offset or 0
                if first is not None and offset >= first:
                    self._refused[Origin(topic, partition, offset), output.code].append(output)

    def refusals(self) -> Iterator[Rejected]:
        """Of the inputs that waited: one for each message and cause. They need new ids."""
        for (origin, _), some in self._refused.items():
            whole = sum(not refusal.partial for refusal in some) >= self._parts.get(origin, 1)
            yield replace(some[0], partial=not whole)
