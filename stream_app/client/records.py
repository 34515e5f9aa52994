"""Reads all partitions of a topic from given positions, outside any consumer group."""

import asyncio
import zlib
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from stream_app.bus.connection import open_consumer
from stream_app.bus.topics import partitions_of
from stream_app.client.checkpoint import Position
from stream_app.config import Config
from stream_app.errors import ServiceError, StateError

WAIT_MS = 100
"""For one fetch. The broker answers sooner when it has something."""
_START_ANEW = "remove the checkpoint, if any, and subscribe again"


def position_after(record: ConsumerRecord) -> Position:
    return Position(record.offset + 1, zlib.crc32(record.value or b""))


class Records:
    """The caller keeps `positions` up to date, as the place to come back to."""

    def __init__(self, consumer: AIOKafkaConsumer, topic: str, positions: dict[int, Position]):
        self._consumer, self._topic, self._positions = consumer, topic, positions
        self._waiting: dict[TopicPartition, deque[ConsumerRecord]] = {}

    async def start(self, partitions: list[TopicPartition], from_beginning: bool) -> None:
        """`from_beginning` counts only if there are no positions yet."""
        consumer, positions = self._consumer, self._positions
        consumer.assign(partitions)
        firsts = await consumer.beginning_offsets(partitions)
        ends = await self._ends(firsts)
        for number, position in positions.items():
            partition = TopicPartition(self._topic, number)
            if partition not in ends or position.offset > ends[partition].offset:
                raise self._recreated()
            if position.offset < firsts[partition]:
                raise StateError(
                    f"{firsts[partition] - position.offset} messages of {self._topic} expired "
                    f"unread; {_START_ANEW}"
                )
        from_end = not positions and not from_beginning
        for partition, first in firsts.items():
            position = ends[partition] if from_end else Position(first)
            if positions.setdefault(partition.partition, position).offset == first:
                positions[partition.partition] = Position(first)  # nothing is left to compare
        self._seek(partitions)

    async def _ends(self, firsts: dict[TopicPartition, int]) -> dict[TopicPartition, Position]:
        """Tansu's end offsets fall short, so read on from there to the high-water mark."""
        consumer, partitions = self._consumer, list(firsts)
        ends = {p: Position(end) for p, end in (await consumer.end_offsets(partitions)).items()}
        for partition in partitions:
            consumer.seek(partition, max(ends[partition].offset - 1, firsts[partition]))
        behind = [p for p in partitions if ends[p].offset > firsts[p]]
        while behind:
            for partition, records in (await consumer.getmany(*behind, timeout_ms=50)).items():
                ends[partition] = position_after(records[-1])
            behind = [p for p in behind if await is_behind(consumer, p)]
        return ends

    def _seek(self, partitions: list[TopicPartition]) -> None:
        self._waiting = {partition: deque() for partition in partitions}
        for partition in partitions:
            position = self._positions[partition.partition]
            self._consumer.seek(partition, position.offset - (position.checksum is not None))

    async def peek(self) -> ConsumerRecord | None:
        """The next record, if one comes within a short wait. It stays the next until `pop`.

        Partitions are merged by time: adding some moves a fleet, and its order must survive.
        """
        try:
            await self._follow_new_partitions()
            if not any(self._waiting.values()) or await self._lagging():
                await self._fetch()
                if await self._lagging():
                    return None
        except OffsetOutOfRangeError:
            raise StateError(
                f"messages of {self._topic} expired unread, or it was recreated; {_START_ANEW}"
            ) from None
        except KafkaError as error:
            raise ServiceError(f"cannot read {self._topic}: {error}") from error
        heads = (records[0] for records in self._waiting.values() if records)
        return min(heads, key=lambda record: record.timestamp, default=None)

    def pop(self, record: ConsumerRecord) -> None:
        self._waiting[TopicPartition(record.topic, record.partition)].popleft()
        self._positions[record.partition] = position_after(record)

    async def _lagging(self) -> bool:
        for partition, records in self._waiting.items():
            if not records and await is_behind(self._consumer, partition):
                return True
        return False

    async def _fetch(self) -> None:
        empty = [partition for partition, records in self._waiting.items() if not records]
        for partition, records in (
            await self._consumer.getmany(*empty, timeout_ms=WAIT_MS)
        ).items():
            position = self._positions[partition.partition]
            if records[0].offset < position.offset and position_after(records.pop(0)) != position:
                self._seek(list(self._waiting))  # so that asking again fails again
                raise self._recreated()
            self._waiting[partition] += records

    async def _follow_new_partitions(self) -> None:
        numbers = self._consumer.partitions_for_topic(self._topic) or ()
        if len(numbers) > len(self._waiting):
            partitions = [TopicPartition(self._topic, number) for number in sorted(numbers)]
            await self.start(partitions, from_beginning=True)

    def _recreated(self) -> StateError:
        return StateError(
            f"{self._topic} is not the topic that was read before: it was recreated or cut short, "
            f"or this is another broker; {_START_ANEW}"
        )


async def is_behind(consumer: AIOKafkaConsumer, partition: TopicPartition) -> bool:
    """Also true until the broker has answered a first fetch."""
    end = consumer.highwater(partition)
    return end is None or await consumer.position(partition) < end


@asynccontextmanager
async def open_records(
    config: Config, name: str, positions: dict[int, Position], from_beginning: bool
) -> AsyncIterator[Records]:
    partitions = await partitions_of(config, name)
    async with open_consumer(
        config, auto_offset_reset="none", fetch_max_wait_ms=WAIT_MS, metadata_max_age_ms=5000
    ) as consumer:
        records = Records(consumer, config.topic(name), positions)
        try:
            async with asyncio.timeout(3 * config.timeout_seconds):
                await records.start(partitions, from_beginning)
        except TimeoutError:
            raise ServiceError(f"Kafka at {config.kafka} has stopped answering") from None
        yield records
