"""Works through one partition in order, with no message skipped.

Faust delivers, but around a rebalance it may drop or repeat messages, and it commits offsets of
work that was never done. So a processor keeps its own offset: it ignores what lies before it,
fetches whatever is missing by itself, and commits only after its work is durable.
"""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from typing import Protocol

from aiokafka import TopicPartition
from aiokafka import errors as kafka_errors
from redis.exceptions import RedisError

from stream_app.bus.reader import Message, PartitionReader
from stream_app.bus.sender import Outgoing, Sender
from stream_app.bus.vitals import Vitals
from stream_app.config import Config
from stream_app.errors import ServiceError
from stream_app.store.connection import Store
from stream_app.store.partition import Moved

BUFFER_BYTES = 32 * 2**20
"""Beyond this a processor lets messages go by and fetches them later, so it holds up no other."""
BATCH_BYTES = 4 * 2**20
BATCH_MESSAGES = 1000
IDLE_SECONDS = 0.25

PASSING = (kafka_errors.KafkaError, RedisError, ServiceError, OSError)
"""Worth trying again: a server is away, full, electing a leader or short of a right."""

log = logging.getLogger(__name__)


class Offsets(Protocol):
    """The consumer group's."""

    async def committed(self, partition: TopicPartition) -> int | None: ...

    async def commit(self, partition: TopicPartition, offset: int) -> bool: ...


@dataclass(frozen=True)
class Links:
    config: Config
    store: Store
    sender: Sender
    offsets: Offsets
    vitals: Vitals

    async def deliver(self, messages: Iterable[Outgoing]) -> None:
        await self.sender.deliver(messages)


class Processor(ABC):
    takes_unreadable = False
    """Whether `work` deals with a message that cannot be unpacked. If not, we wait before it."""

    def __init__(self, links: Links, partition: TopicPartition) -> None:
        self.links, self.partition = links, partition
        self.topic = partition.topic.removeprefix(links.config.prefix)
        self.name = f"{self.topic}:{partition.partition}"
        self.reader = PartitionReader(links.config, partition)
        self.offset = 0
        """Of the next message to work on. All before it is durable."""
        self.committed = 0
        self.has_committed = True
        """False if the group has no offset that can be believed. `committed` is then 0."""
        self.is_open = False
        self.doubtful = False
        """Whether the group or the topic may have changed since the processor opened."""
        self.stepped_at = time.monotonic()
        """When the last step ended, well or badly."""
        self._end = 0
        self._overwrite = False
        self._offered: deque[Message] = deque()
        self._offered_bytes = 0
        self._last_offered = -1
        self._batch: list[Message] = []
        self._wake = asyncio.Event()
        self._closing = False

    @abstractmethod
    async def open(self) -> int:
        """Get ready, at the start and after any failure. Returns the offset to go on from."""

    @abstractmethod
    async def recheck(self) -> None:
        """Called when `doubtful`."""

    @abstractmethod
    async def work(self, messages: list[Message]) -> None:
        """Deal with the first of these at least, and move `offset` past what was dealt with."""

    @abstractmethod
    async def expired(self) -> int:
        """The partition no longer reaches `offset`. Return where to go on, or raise."""

    async def pause(self) -> None:  # noqa: B027
        """Called between batches, and now and then when there are none."""

    @property
    def lag(self) -> int:
        """Messages that are known to be there for reading."""
        return max(self._end - self.offset, 0)

    def sign_of_life(self) -> None:
        """For a step that is long, but getting on."""
        self.stepped_at = time.monotonic()

    def expect(self, end: int) -> None:
        """The broker has messages up to here. Those that Faust has not brought are fetched."""
        self._end = max(self._end, end)

    def start_over(self) -> None:
        """The partition is not what it was, so forget what Faust has brought of it."""
        self._offered.clear()
        self._offered_bytes, self._end, self.doubtful = 0, 0, True

    def offer(self, message: Message) -> None:
        if message.offset <= self._last_offered:
            self.start_over()
        self._last_offered, self._end = message.offset, message.offset + 1
        if self._offered_bytes < BUFFER_BYTES:
            self._offered.append(message)
            self._offered_bytes += _size(message)
        self._wake.set()

    def close(self) -> None:
        """`run` returns after the step that it is in."""
        self._closing = True
        self._wake.set()

    async def run(self) -> None:
        problems, failures = self.links.vitals.problems, 0
        try:
            while not self._closing:
                try:
                    await self._step()
                    problems.pop(self.name, None)
                    failures = 0
                except Moved:
                    log.info("%s: Redis has changed under us; loading it again", self.name)
                    self.links.vitals.incidents["reload"] += 1
                    self.is_open = False
                    await asyncio.sleep(IDLE_SECONDS)
                except PASSING as error:
                    problems[self.name] = explain(error)
                    log.warning("%s: %s; trying again", self.name, problems[self.name])
                    self.links.vitals.incidents["retry"] += 1
                    self.is_open, failures = False, failures + 1
                    await self.reader.close()
                    await asyncio.sleep(min(IDLE_SECONDS * failures, 3))
                self.stepped_at = time.monotonic()
        finally:
            problems.pop(self.name, None)
            await self.reader.close()

    async def _step(self) -> None:
        self._wake.clear()
        if not self.is_open:
            await self._ask_group()
            self.doubtful, self._batch = False, []
            self.offset = await self.open()
            self.is_open = True
        elif self.doubtful:
            self.doubtful = False
            await self.recheck()
            return
        self._end = max(self._end, self.committed)
        if batch := await self._next_batch():
            await self.work(batch if self.takes_unreadable else self._readable(batch))
            self.links.vitals.consumed[self.topic] += sum(m.offset < self.offset for m in batch)
        await self.commit()
        await self.pause()
        if not self.lag and not self._closing:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._wake.wait(), IDLE_SECONDS)

    async def _ask_group(self) -> None:
        """An offset past the end would have us skip new messages, or not send their outputs."""
        committed = await self.links.offsets.committed(self.partition)
        if committed and committed > (end := await self.reader.end_offset()):
            text = "%s: the group's offset %d lies past the partition's end, %d; setting it aside"
            log.error(text, self.name, committed, end)
            self.links.vitals.incidents["offset_reset"] += 1
            self.start_over()
            self.expect(end)
            committed, self._overwrite = None, True
        self.committed, self.has_committed = committed or 0, committed is not None

    def _readable(self, batch: list[Message]) -> list[Message]:
        if (first := batch[0]).unreadable:
            raise ServiceError(f"offset {first.offset} cannot be read: {first.unreadable}")
        return list(takewhile(lambda message: not message.unreadable, batch))

    async def commit(self) -> None:
        """A commit that fails, as during a rebalance, is tried again at the next step."""
        offset = self.offset
        is_due = offset > self.committed or self._overwrite
        if is_due and await self.links.offsets.commit(self.partition, offset):
            self.committed, self._overwrite = offset, False

    async def _next_batch(self) -> list[Message]:
        self._batch = [message for message in self._batch if message.offset >= self.offset]
        if self._batch:
            return self._batch
        size = 0
        while self._offered and size < BATCH_BYTES and len(self._batch) < BATCH_MESSAGES:
            wanted = self.offset + len(self._batch)
            if self._offered[0].offset > wanted:
                break
            message = self._offered.popleft()
            self._offered_bytes -= _size(message)
            if message.offset == wanted:
                self._batch.append(message)
                size += _size(message)
        if not self._batch and self.lag:
            try:
                self._batch, reached = await self.reader.read(self.offset, self._end)
            except kafka_errors.OffsetOutOfRangeError:
                await self.reader.close()
                reached = await self.expired()
            if not self._batch:  # only transaction markers or compacted messages
                self.offset = reached
        return self._batch


def explain(error: Exception) -> str:
    name = type(error).__name__
    is_whole = isinstance(error, ServiceError) or name in str(error)
    return str(error) if is_whole else f"{name}: {error}".removesuffix(": ")


def _size(message: Message) -> int:
    return 200 + len(message.value or b"")
