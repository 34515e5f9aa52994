"""Listens to the workers' heartbeats, which tell a quiet service from a dead one."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import msgspec
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from stream_app.bus.connection import open_consumer
from stream_app.bus.topics import partitions_of
from stream_app.client.records import WAIT_MS, is_behind
from stream_app.config import Config
from stream_app.errors import ServiceError
from stream_app.messages.outputs import Heartbeat

MISSED_BEATS = 3
GRACE_SECONDS = 2.0
"""On top of the missed beats. Also how long the broker may leave a fetch unanswered."""
_TAIL = 10_000
"""Heartbeats read at the start, so that the first answer needs no waiting."""
_DECODER = msgspec.json.Decoder(Heartbeat)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Health:
    """Whether a fleet is being served. Public.

    Attributes:
        state: "alive" if a worker vouches for the fleet, however quiet it is; "silent" if Kafka
            answers but no worker does; "unreachable" if Kafka does not, so that we cannot tell.
        last_heartbeat: When the last one was sent; None if there was none.
        latest_cycle: The newest cycle that had been published by then.
    """

    state: Literal["alive", "silent", "unreachable"]
    last_heartbeat: datetime | None = None
    latest_cycle: datetime | None = None


class Heartbeats:
    def __init__(self, consumer: AIOKafkaConsumer, partitions: list[TopicPartition]) -> None:
        self._consumer, self._partitions = consumer, partitions
        self._latest: dict[str, tuple[float, Heartbeat]] = {}
        """By fleet: until when, on our monotonic clock, its last heartbeat vouches for it."""
        self._current_until = -float("inf")
        """Until then, we count as having heard all there is."""

    def health(self, fleets: Sequence[str]) -> Health:
        """Of the worst of `fleets`. With none named, of the best of all."""
        latest = self._latest.copy()  # another thread may be listening
        if fleets:
            heard = [latest[name] for name in fleets if name in latest]
            chosen = min(heard, key=_until) if len(heard) == len(fleets) else None
        else:
            chosen = max(latest.values(), key=_until, default=None)
        now = time.monotonic()
        state: Literal["silent", "unreachable"]
        state = "silent" if now < self._current_until else "unreachable"
        if chosen is None:
            return Health(state)
        until, beat = chosen
        return Health("alive" if now < until else state, beat.sent_at, beat.latest_cycle)

    async def catch_up(self) -> None:
        consumer = self._consumer
        consumer.assign(self._partitions)
        firsts = await consumer.beginning_offsets(self._partitions)
        for partition, end in (await consumer.end_offsets(self._partitions)).items():
            consumer.seek(partition, max(firsts[partition], end - _TAIL))
        while time.monotonic() >= self._current_until:
            await self._read(wait_ms=20)

    async def listen(self) -> None:
        while True:
            try:
                await self._read(WAIT_MS)
            except KafkaError as error:
                log.warning("cannot read heartbeats: %s", error)
                await asyncio.sleep(GRACE_SECONDS)

    async def _read(self, wait_ms: int) -> None:
        consumer = self._consumer
        for records in (await consumer.getmany(timeout_ms=wait_ms)).values():
            for record in records:
                with suppress(msgspec.DecodeError, UnicodeError):
                    self._note(_DECODER.decode(record.value or b""))
        if not any([await is_behind(consumer, partition) for partition in self._partitions]):
            answered = min(map(consumer.last_poll_timestamp, self._partitions)) / 1000
            self._current_until = time.monotonic() - (time.time() - answered) + GRACE_SECONDS

    def _note(self, beat: Heartbeat) -> None:
        """One heard as it comes is new, whatever the two clocks say. One of a backlog is not."""
        now = time.monotonic()
        age = 0 if now < self._current_until else max(time.time() - beat.sent_at.timestamp(), 0)
        lasts = MISSED_BEATS * beat.every_seconds + GRACE_SECONDS
        self._latest[beat.fleet_id] = now - age + lasts, beat


def _until(heard: tuple[float, Heartbeat]) -> float:
    return heard[0]


@asynccontextmanager
async def open_heartbeats(config: Config) -> AsyncIterator[Heartbeats]:
    partitions = await partitions_of(config, "heartbeats")
    async with open_consumer(config, fetch_max_wait_ms=WAIT_MS) as consumer:
        heartbeats = Heartbeats(consumer, partitions)
        try:
            await asyncio.wait_for(heartbeats.catch_up(), 3 * config.timeout_seconds)
        except TimeoutError:
            raise ServiceError(f"Kafka at {config.kafka} has stopped answering") from None
        listening = asyncio.create_task(heartbeats.listen())
        try:
            yield heartbeats
        finally:
            listening.cancel()
            await asyncio.wait([listening])
