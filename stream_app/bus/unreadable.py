"""A consumer that gets past a batch which it cannot unpack, and says where that was.

aiokafka raises at a wrong checksum, a broken compressed block or a header that is not UTF-8, and
again at each fetch. Here each record that is lost that way comes as a stand-in with no value.
"""

from collections import OrderedDict
from collections.abc import Iterator
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer
from aiokafka.consumer.fetcher import FetchResult

UNREADABLE = None
"""The key of the header in which a stand-in gives the reason. No producer can send this key."""


class Consumer(AIOKafkaConsumer):
    async def start(self) -> None:
        await super().start()
        self._fetcher._records = _Fetches()


class _Fetches(OrderedDict[Any, Any]):
    """aiokafka leaves each partition's answer here, and unpacks it only when it is asked for."""

    def __setitem__(self, partition: Any, answer: Any) -> None:
        if isinstance(answer, FetchResult):
            records = answer._partition_records
            records._records = _Batches(records._records)
        super().__setitem__(partition, answer)


class _Batches:
    def __init__(self, batches: Any) -> None:
        self._batches, self.has_next = batches, batches.has_next

    def next_batch(self) -> "_Batch":
        return _Batch(self._batches.next_batch())


class _StandIn(NamedTuple):
    offset: int
    headers: list[tuple[None, str]]
    timestamp: int = 0
    timestamp_type: int = 0
    key: None = None
    value: None = None
    checksum: None = None


class _Batch:
    def __init__(self, batch: Any) -> None:
        self._batch, self._is_intact = batch, True

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def validate_crc(self) -> bool:
        self._is_intact = self._batch.validate_crc()
        return True

    def __next__(self) -> Any:
        """How a transaction's marker is read."""
        return next(self._batch)

    def __iter__(self) -> Iterator[Any]:
        offset = getattr(self._batch, "base_offset", self._batch.next_offset - 1)
        reason = "the batch's checksum is wrong"
        if self._is_intact:
            try:
                for record in self._batch:
                    offset = record.offset + 1
                    yield record
                return
            except Exception as error:  # each codec has errors of its own
                reason = f"{type(error).__name__}: {error}"[:200]
        for lost in range(offset, self._batch.next_offset):
            yield _StandIn(lost, [(UNREADABLE, reason)])
