"""The owner of a journal partition: folds it, stores the result and sends the outputs."""

import asyncio
import logging
import time
from contextlib import suppress

import msgspec
from aiokafka import TopicPartition
from aiokafka.errors import KafkaTimeoutError, OffsetOutOfRangeError

from stream_app.bus.fold import Abandoned, Fold, checksum
from stream_app.bus.processor import Links, Processor
from stream_app.bus.reader import Message
from stream_app.bus.topics import JOURNAL
from stream_app.errors import StateError
from stream_app.messages.events import Configure, Event, Record, Tick
from stream_app.messages.journal import encode_entries
from stream_app.messages.outputs import Heartbeat
from stream_app.messages.times import HOUR, to_datetime
from stream_app.store.partition import Damaged, Delta, EncodedOutput, Moved, PartitionStore

FOLD_SECONDS = 1.0
"""A backlog is stored and sent in steps of about this long."""
TICK_SECONDS = 1.0
"""The least time between two ticks for one fleet."""

log = logging.getLogger(__name__)


class Owner(Processor):
    def __init__(self, links: Links, partition: TopicPartition) -> None:
        super().__init__(links, partition)
        self._store = PartitionStore(links.store, partition.partition)
        self._fold = Fold(partition.partition)
        self._checked_at = 0.0
        self._folded_until = 0.0
        self._ticked_at: dict[str, float] = {}
        self._configured: set[str] = set()
        self._latest_cycles: dict[str, int | None] = {}

    async def work(self, messages: list[Message]) -> None:
        """The commit order. A crash between any two steps loses nothing."""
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
        self._fold = Fold(self.partition.partition)  # frees the old one before the new is loaded
        try:
            snapshot = await self._store.load()
        except Damaged as damage:
            log.warning("%s: Redis has lost part of it: %s", self.name, damage)
            await self._require(0)
            await self._store.clear()
            raise Moved from None
        self._fold = await asyncio.to_thread(Fold, self.partition.partition, snapshot)
        await self.recheck()
        await self._send(snapshot.outbox)
        await self._store.sent(snapshot.outbox)
        if snapshot.cursor.offset < self.committed:
            offsets = snapshot.cursor.offset, self.committed
            log.warning("%s: Redis is at offset %d of %d; rebuilding", self.name, *offsets)
            self.links.vitals.incidents["rebuild"] += 1
        self._note_fleets()
        return snapshot.cursor.offset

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
        first = await self.reader.first_offset()
        if first > offset:
            raise StateError(
                f"the state in Redis needs {self.partition.topic} partition "
                f"{self.partition.partition} from offset {offset}, but retention reaches back only "
                f"to {first}: restore a newer export with `fleetband state restore`"
            )

    async def run(self) -> None:
        with suppress(Abandoned):
            await super().run()

    def close(self) -> None:
        self._fold.abandon = True
        super().close()

    async def pause(self) -> None:
        """Look for a wiped Redis, and give the journal the ticks and settings that are due."""
        now, config = time.time(), self.links.config
        if now - self._checked_at >= config.heartbeat_seconds:
            self._checked_at = now
            await self._store.check()
        if self.offset < self.committed:
            return
        events: list[tuple[str, Event]] = []
        for fleet_id, engine in self._fold.engines.items():
            wanted = config.settings_for(fleet_id)
            # Only once, or two workers with different settings could take turns for ever.
            if fleet_id not in self._configured and engine.state.settings != wanted:
                events.append((fleet_id, Configure(wanted)))
            due_at, clock = engine.due_at, self._folded_until if self.lag else now
            rested = now - self._ticked_at.get(fleet_id, 0) >= TICK_SECONDS
            if due_at is not None and due_at <= clock and rested:
                self._ticked_at[fleet_id] = now
                events.append((fleet_id, Tick()))
        await self.links.deliver(
            (JOURNAL, fleet_id, entry)
            for fleet_id, event in events
            for entry in encode_entries(fleet_id, [Record(now, event)])
        )
        self._configured.update(self._fold.engines)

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
