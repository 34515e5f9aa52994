"""Puts a fleet's events on the topics, so that a worker meets them in the order of event time."""

import asyncio
import time
from array import array
from bisect import bisect_left
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.structs import RecordMetadata

from stream_app.bus.connection import open_admin, open_consumer, open_producer
from stream_app.bus.reader import KIND_HEADER, PartitionReader
from stream_app.bus.topics import INPUTS, ensure_topics, journal_partition
from stream_app.config import Config
from stream_app.errors import InputError, ServiceError
from stream_app.messages import limits
from stream_app.messages.events import Event
from stream_app.messages.writing import write

_IN_FLIGHT = 500
PATIENCE_SECONDS = 180
"""How long the workers may make no progress at all before we give up waiting."""


class Feed:
    """Kafka keeps no order between topics. With `lockstep`, the feed waits for the workers to take
    in one topic's messages before it turns to another.
    """

    def __init__(
        self, config: Config, producer: AIOKafkaProducer, group: AIOKafkaConsumer, lockstep: bool
    ) -> None:
        self._config, self._producer, self._group = config, producer, group
        self.lockstep = lockstep
        self.check: Callable[[], None] = lambda: None
        """Called while waiting; it may raise."""
        self._topic = ""
        self._receipts: list[tuple[str, asyncio.Future[RecordMetadata]]] = []
        self._stored: dict[tuple[TopicPartition, str], array[int]] = defaultdict(lambda: array("q"))
        self._ends: dict[TopicPartition, int] = {}

    async def send(self, fleet_id: str, event: Event, history: bool = False) -> str:
        """Returns the kind of message. On the history topic, all kinds keep one order."""
        kind, key, value = write(fleet_id, event)
        if len(value) > limits.MESSAGE_BYTES:
            raise InputError(f"a {kind} message would exceed {limits.MESSAGE_BYTES} bytes")
        topic, headers = kind, []
        if history or kind == "tick":
            topic, key, headers = "history", fleet_id.encode(), [(KIND_HEADER, kind.encode())]
        if topic != self._topic and self.lockstep:
            await self.taken_in()
        elif len(self._receipts) >= _IN_FLIGHT:
            await self.flush()
        self._topic = topic
        receipt = await self._producer.send(self._config.topic(topic), value, key, headers=headers)
        self._receipts.append((kind, receipt))
        return kind

    async def flush(self) -> None:
        """Return once the broker has everything."""
        receipts, self._receipts = self._receipts, []
        try:
            patience = 6 * self._config.timeout_seconds
            stored = await asyncio.wait_for(asyncio.gather(*(r for _, r in receipts)), patience)
        except TimeoutError:
            raise ServiceError(f"Kafka at {self._config.kafka} has stopped answering") from None
        for (kind, _), receipt in zip(receipts, stored, strict=True):
            self._ends[receipt.topic_partition] = receipt.offset + 1
            self._stored[receipt.topic_partition, kind].append(receipt.offset)

    def kind_at(self, partition: TopicPartition, offset: int) -> str | None:
        """The kind of the message at that place, if this feed put it there."""
        for (place, kind), offsets in self._stored.items():
            at = bisect_left(offsets, offset)
            if place == partition and at < len(offsets) and offsets[at] == offset:
                return kind
        return None

    async def taken_in(self, progress: Callable[[float], None] | None = None) -> None:
        """Return once everything is on the journal. Reports the share of each partition that is."""
        await self.flush()
        while self._ends:
            await self._reached(*self._ends.popitem(), progress)

    async def folded(self, fleet_id: str) -> None:
        """Return once all its outputs have been sent, too."""
        await self.taken_in()
        partition = journal_partition(self._config, fleet_id)
        reader = PartitionReader(self._config, partition)
        try:
            end = await reader.end_offset()
        finally:
            await reader.close()
        await self._reached(partition, end)

    async def _reached(
        self, partition: TopicPartition, end: int, progress: Callable[[float], None] | None = None
    ) -> None:
        last, since = -1, time.monotonic()
        first = min(
            (sent[0] for (at, _), sent in self._stored.items() if at == partition), default=0
        )
        while (offset := await self._committed(partition)) < end:
            self.check()
            if offset != last:
                last, since = offset, time.monotonic()
            waited = time.monotonic() - since
            if waited > PATIENCE_SECONDS:
                raise ServiceError(
                    f"no worker has read {partition.topic} for {PATIENCE_SECONDS} s; what was "
                    "sent stays on the topic"
                )
            if progress:
                progress(max(offset - first, 0) / (end - first))
            await asyncio.sleep(min(0.003 + waited / 4, 0.2))

    async def _committed(self, partition: TopicPartition) -> int:
        try:
            patience = 6 * self._config.timeout_seconds
            return await asyncio.wait_for(self._group.committed(partition), patience) or 0
        except TimeoutError:
            raise ServiceError(f"Kafka at {self._config.kafka} has stopped answering") from None


@asynccontextmanager
async def open_feed(config: Config, lockstep: bool) -> AsyncIterator[Feed]:
    await ensure_topics(config, INPUTS)
    # This consumer never subscribes, so it reads the group's offsets without joining it.
    async with (
        open_producer(config) as producer,
        open_consumer(config, group_id=config.group) as group,
    ):
        feed = Feed(config, producer, group, lockstep)
        yield feed
        await feed.flush()


async def has_workers(config: Config) -> bool:
    async with open_admin(config) as admin:
        if config.group not in {group[0] for group in await admin.list_consumer_groups()}:
            return False
        responses = await admin.describe_consumer_groups([config.group])
        return any(group[5] for response in responses for group in response.groups)
