"""The owner of a journal partition: folds it, stores the result and sends the outputs."""

import asyncio
import logging
import time
from contextlib import suppress

import msgspec
from aiokafka import TopicPartition
from aiokafka.errors import KafkaTimeoutError, OffsetOutOfRangeError

from stream_app.bus.checkpoints import rebuild_start, reconcile, require
from stream_app.bus.fold import Abandoned, Fold, checksum
from stream_app.bus.processor import Links, Processor
from stream_app.bus.reader import Message
from stream_app.bus.topics import JOURNAL
from stream_app.bus.upkeep import Due, Upkeep
from stream_app.errors import StateError
from stream_app.messages.events import Record
from stream_app.messages.journal import encode_entries, gap_before
from stream_app.messages.outputs import Heartbeat
from stream_app.messages.times import HOUR, to_datetime
from stream_app.store.partition import (
    Damaged,
    Delta,
    EncodedOutput,
    Moved,
    PartitionState,
    PartitionStore,
)
from stream_app.store.records import Diagnosis

FOLD_SECONDS = 1.0
"""A backlog is stored and sent in steps of about this long."""

log = logging.getLogger(__name__)


class Owner(Processor):
    def __init__(self, links: Links, partition: TopicPartition) -> None:
        super().__init__(links, partition)
        self._store = PartitionStore(links.store, partition.partition)
        self._fold = Fold(partition.partition)
        self._checked_at = 0.0
        self._folded_until = 0.0
        self._upkeep = Upkeep(links, self._fold)
        self._latest_cycles: dict[str, int | None] = {}

    async def work(self, messages: list[Message]) -> None:
        """The commit order. A crash between any two steps loses nothing."""
        if (awaited := self._fold.awaited) and not awaited.has_reached(self.offset):
            await awaited.take_turn(self.reader, self.offset)
            return
        # 1. Fold, in memory only. After a crash the same entries give the same result again.
        known = set(self._fold.fleets)
        delta = await asyncio.to_thread(self._fold.apply, messages, FOLD_SECONDS)
        for fleet_id in delta.fleets.keys() - known:
            await self._store.claim(fleet_id)
        # 2. Store state, outbox and cursor as one, unless another owner has moved the cursor.
        #    Outputs below the group's offset were sent before: a rebuild does not repeat them.
        unsent = [output for output in delta.outputs if output.offset >= self.committed]
        await self._store.commit(delta, unsent)
        # 3. Send. After a crash, the next owner finds the outbox and sends the same bytes.
        await self._send(unsent)
        # 4. Empty the outbox.
        await self._store.sent(unsent)
        # 5. Move on. The processor now commits the group's offset.
        self.offset = delta.cursor.offset
        self._take_note(delta, unsent)

    async def _send(self, outputs: list[EncodedOutput]) -> None:
        await self.links.deliver((x.topic, x.fleet_id, x.value) for x in outputs)

    async def open(self) -> int:
        stored = await self._load()
        if await reconcile(self, self._store, stored):
            stored = await self._load()
        self._fold = await asyncio.to_thread(Fold, self.partition.partition, stored, consume=True)
        self._upkeep = Upkeep(self.links, self._fold)
        if stored.cursor.offset < self.committed:
            offsets = stored.cursor.offset, self.committed
            log.warning("%s: Redis is at offset %d of %d; rebuilding", self.name, *offsets)
            self.links.vitals.incidents["rebuild"] += 1
        self._note_fleets()
        return stored.cursor.offset

    async def _load(self) -> PartitionState:
        """What Redis holds, checked against the journal. Its outbox has been sent."""
        self._fold = Fold(self.partition.partition)  # frees the old one before the new is loaded
        self._upkeep = Upkeep(self.links, self._fold)
        try:
            stored = await self._store.load()
        except Damaged as damage:
            log.warning("%s: Redis has lost part of it: %s", self.name, damage)
            if await self.reader.first_offset():
                await self._require(await rebuild_start(self.reader, self.sign_of_life))
            await self._store.clear()
            raise Moved from None
        self._fold.cursor = stored.cursor
        await self.recheck()
        await self._send(stored.outbox)
        await self._store.sent(stored.outbox)
        return stored

    async def recheck(self) -> None:
        """Make sure that this is still the journal from which the state was made."""
        cursor = self._fold.cursor
        if not cursor.offset:
            return
        try:
            last = (await self.reader.read(cursor.offset - 1, cursor.offset))[0][:1]
        except OffsetOutOfRangeError:
            await self.reader.close()
            if await self.reader.first_offset() >= cursor.offset:
                await self._require(cursor.offset)
                return
            last = []
        except KafkaTimeoutError:
            if await self.reader.end_offset() >= cursor.offset:
                raise
            last = []
        if [checksum(message) for message in last] != [cursor.checksum]:
            raise StateError(
                f"{self.partition.topic} partition {self.partition.partition} is not the journal "
                "that the state in Redis was made from: it was recreated or cut short. See "
                "`fleetband state --help`"
            )

    async def expired(self) -> int:
        await self._require(self.offset)
        await self.recheck()
        raise Moved

    async def _require(self, offset: int) -> None:
        name = f"{self.partition.topic} partition {self.partition.partition}"
        await require(self.reader, name, offset)

    async def run(self) -> None:
        with suppress(Abandoned):
            await super().run()

    def close(self) -> None:
        self._fold.abandon = True
        super().close()

    async def pause(self) -> None:
        """Look for a wiped Redis, and give the journal the records that are due."""
        now = time.time()
        if self.offset != self._fold.cursor.offset:  # the reader found nothing to work on
            raise gap_before(self.offset, self._fold.cursor.offset)
        if now - self._checked_at >= self.links.config.heartbeat_seconds:
            self._checked_at = now
            await self._store.check()
        if self.offset < self.committed or self._fold.awaited:
            return
        upkeep = self._upkeep
        await self._journal(await upkeep.settings())
        await self._journal(upkeep.ticks(self._folded_until if self.lag else now))
        await self._journal(await upkeep.recalibrate(self.reader))
        if upkeep.is_busy:
            self._wake.set()

    async def _journal(self, due: Due) -> None:
        await self.links.deliver(
            (JOURNAL, fleet_id, entry)
            for fleet_id, event in due
            for entry in encode_entries(fleet_id, [Record(time.time(), event)])
        )

    def _take_note(self, delta: Delta, sent: list[EncodedOutput]) -> None:
        vitals, arrivals, now = self.links.vitals, self._fold.arrivals, time.time()
        self._folded_until = max(arrivals.values(), default=self._folded_until)
        for output in sent:
            if output.topic == "intervals":
                vitals.latency.observe(now - arrivals[output.offset])
        vitals.incidents["halt"] += sum(bool(info.halted) for info in delta.fleets.values())
        vitals.redis_bytes += sum(len(v or b"") for c in delta.cells.values() for v in c.values())
        vitals.redis_bytes += sum(len(x.value) * (2 + bool(x.subject)) for x in delta.outputs)
        self._note_fleets()

    def _note_fleets(self) -> None:
        engines = self._fold.engines
        self._latest_cycles = {f: engine.state.core.latest_cycle for f, engine in engines.items()}

    def withheld_settings(self) -> list[Diagnosis]:
        return list(self._upkeep.withheld.values())

    def heartbeats(self) -> list[tuple[str, str, bytes]]:
        """For the fleets that are being served: not halted, and not waiting for a server."""
        if not self.is_open or self.offset < self.committed:
            return []
        beats = [
            Heartbeat(
                fleet_id=fleet_id,
                sent_at=to_datetime(time.time()),
                every_seconds=self.links.config.heartbeat_seconds,
                latest_cycle=None if hour is None else to_datetime(hour * HOUR),
            )
            for fleet_id, hour in self._latest_cycles.items()
        ]
        return [("heartbeats", beat.fleet_id, msgspec.json.encode(beat)) for beat in beats]
