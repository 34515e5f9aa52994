"""Intake for the history topic. A journal is folded in order, so a year of history that reached it
at once would stand before every live record of that partition.
"""

import asyncio
import time
from contextlib import suppress

import msgspec
from aiokafka import TopicPartition
from redis.exceptions import RedisError

from stream_app.bus.intake import Intake
from stream_app.bus.processor import IDLE_SECONDS, Links
from stream_app.bus.reader import Message, PartitionReader
from stream_app.bus.topics import journal_partition
from stream_app.store import reading

PORTION_SECONDS = 0.25
"""About how long the fold of one portion should take, and so how long a live record may wait."""
LEAST_MESSAGES, MOST_MESSAGES = 10, 400
_POLL_SECONDS = 0.01


class _Addressed(msgspec.Struct):
    fleet_id: str


class PacedIntake(Intake):
    """Gives the journal one portion, and the next only when that has been folded."""

    def __init__(self, links: Links, partition: TopicPartition) -> None:
        super().__init__(links, partition)
        self._portion = LEAST_MESSAGES
        self._journals: dict[TopicPartition, PartitionReader] = {}
        self._unfolded: dict[int, int] = {}  # by journal partition, the offset after the portion
        self._timed_from: float | None = None  # only a full portion says what one costs

    async def work(self, messages: list[Message]) -> None:
        if not await self._is_folded():
            return
        if self._timed_from is not None:
            fitting = self._portion * PORTION_SECONDS / (time.monotonic() - self._timed_from)
            most = min(3 * self._portion // 2, MOST_MESSAGES)
            self._portion = max(LEAST_MESSAGES, min(int(fitting), most))
        portion, self._timed_from = messages[: self._portion], None
        await super().work(portion)
        if len(portion) == self._portion:
            self._timed_from = time.monotonic()
        for partition in self._destinations(portion):
            if partition not in self._journals:
                self._journals[partition] = PartitionReader(self.links.config, partition)
            self._unfolded[partition.partition] = await self._journals[partition].end_offset()

    async def _is_folded(self) -> bool:
        """Waits only a moment, so that the processor can stop or commit in between."""
        deadline = time.monotonic() + IDLE_SECONDS
        while self._unfolded and time.monotonic() < deadline:
            number, end = next(iter(self._unfolded.items()))
            with suppress(RedisError):  # then nothing is folded either
                if await reading.folded(self.links.store, number) >= end:
                    del self._unfolded[number]
                    continue
            await asyncio.sleep(_POLL_SECONDS)
        return not self._unfolded

    def _destinations(self, messages: list[Message]) -> set[TopicPartition]:
        fleets = set()
        for message in messages:
            with suppress(ValueError, RecursionError):
                fleets.add(msgspec.json.decode(message.value or b"", type=_Addressed).fleet_id)
        return {journal_partition(self.links.config, fleet_id) for fleet_id in fleets}

    async def run(self) -> None:
        try:
            await super().run()
        finally:
            for reader in self._journals.values():
                await reader.close()
