"""Reads a partition from any offset, outside the consumer group."""

import time
from collections.abc import AsyncGenerator
from contextlib import AsyncExitStack, suppress
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaTimeoutError

from stream_app.bus.connection import open_consumer
from stream_app.bus.unreadable import UNREADABLE
from stream_app.config import Config

KIND_HEADER = "fleetband-kind"
"""On the history topic, this or `kind` names the topic that a message would else have gone to."""


class Message(NamedTuple):
    offset: int
    value: bytes | None
    kind: str = ""  # from `KIND_HEADER`
    timestamp: float = 0
    unreadable: str = ""  # why Kafka's record could not be unpacked, if it could not


def message_of(offset: int, value: bytes | None, headers: Any, timestamp: float = 0) -> Message:
    found = dict(headers or ())
    kind = (found.get(KIND_HEADER) or found.get("kind") or b"").decode(errors="replace")
    return Message(offset, value, kind, timestamp, found.get(UNREADABLE, ""))


class PartitionReader:
    """Connects when it is first needed. It commits nothing."""

    def __init__(self, config: Config, partition: TopicPartition) -> None:
        self._config, self._partition = config, partition
        self._stack = AsyncExitStack()
        self._consumer: AIOKafkaConsumer | None = None
        self._position: int | None = None

    async def _connected(self) -> AIOKafkaConsumer:
        if self._consumer is None:
            opening = open_consumer(self._config, auto_offset_reset="none", fetch_max_wait_ms=100)
            self._consumer = await self._stack.enter_async_context(opening)
            self._consumer.assign([self._partition])
            self._consumer.seek(self._partition, 0)
            self._consumer.pause(self._partition)
        return self._consumer

    async def close(self) -> None:
        self._consumer = self._position = None
        await self._stack.aclose()

    async def first_offset(self) -> int:
        consumer = await self._connected()
        return int((await consumer.beginning_offsets([self._partition]))[self._partition])

    async def end_offset(self) -> int:
        consumer = await self._connected()
        end = int((await consumer.end_offsets([self._partition]))[self._partition])
        if self._config.kafka_idempotence or not end:
            return end
        # The demo's broker, which has no idempotence, counts its last batch as one message.
        return max(end, (await self.read(end - 1, end))[1])

    async def read(self, start: int, end: int) -> tuple[list[Message], int]:
        """Some messages from `start` on, if any precede `end`, and the offset after them.

        Raises `OffsetOutOfRangeError` if the partition does not reach `start`.
        """
        consumer, partition = await self._connected(), self._partition
        if self._position != start:
            consumer.seek(partition, start)
        self._position = None
        consumer.resume(partition)
        deadline = time.monotonic() + 3 * self._config.timeout_seconds
        while True:
            records = (await consumer.getmany(timeout_ms=200)).get(partition, [])
            position: int = await consumer.position(partition)
            if records or position >= end:
                break
            if time.monotonic() > deadline:
                raise KafkaTimeoutError(f"no answer for {partition.topic} at offset {position}")
        if position >= end:
            consumer.pause(partition)
        self._position = position
        messages = [message_of(r.offset, r.value, r.headers, r.timestamp / 1000) for r in records]
        return messages, position

    async def scan(
        self, start: int | None = None, end: int | None = None
    ) -> AsyncGenerator[list[Message], None]:
        """By default, all that the partition holds now. Closes the reader afterwards."""
        try:
            offset = await self.first_offset() if start is None else start
            end = await self.end_offset() if end is None else end
            while offset < end:
                messages, offset = await self.read(offset, end)
                yield [message for message in messages if message.offset < end]
        finally:
            with suppress(RuntimeError):  # the loop may be closing
                await self.close()
