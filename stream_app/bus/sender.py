"""Sends a worker's messages. One that Kafka will never take is reported, and holds up no other."""

import asyncio
import logging
import zlib
from collections.abc import Iterable
from contextlib import AsyncExitStack, suppress

import msgspec
from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError, MessageSizeTooLargeError, RecordListTooLargeError

from stream_app.bus.connection import open_producer
from stream_app.bus.topics import JOURNAL, journal_partition
from stream_app.bus.vitals import Vitals
from stream_app.config import Config
from stream_app.engine.outputs import output_id
from stream_app.errors import ServiceError
from stream_app.messages.outputs import Rejected

Outgoing = tuple[str, str, bytes]
"""The topic without the prefix, the fleet and the value."""

UNSENT = "output_too_large"
_TOO_LARGE = (MessageSizeTooLargeError, RecordListTooLargeError)

log = logging.getLogger(__name__)


class EntryTooLarge(ServiceError):
    """The journal does not take an entry of this size."""

    def __init__(self, size: int) -> None:
        super().__init__(f"the journal refuses an entry of {size} bytes; run `fleetband doctor`")
        self.size = size


class _Named(msgspec.Struct):
    id: str = "a message"


class Sender:
    """An idempotent producer is of no use once a batch has failed for good, since its sequence
    numbers then have a gap. So each failure retires the producer, and the next send opens another.
    """

    def __init__(self, config: Config, vitals: Vitals) -> None:
        self._stack = AsyncExitStack()
        self._config, self._vitals = config, vitals
        self._producer: AIOKafkaProducer | None = None
        self._opening = asyncio.Lock()
        self._retiring: set[asyncio.Task[None]] = set()

    async def deliver(self, messages: Iterable[Outgoing]) -> None:
        """Return once the broker has them all, or a rejection in place of an output too large."""
        messages = list(messages)
        if not messages or await self._send(messages):
            return
        for message in messages:  # a batch is refused whole, so find out which it was
            if not await self._send([message]):
                await self._report(*message)

    async def _send(self, messages: list[Outgoing]) -> bool:
        """False if any was too large."""
        config, producer, receipts = self._config, await self._connected(), []
        failures: list[tuple[str, BaseException]] = []
        for name, fleet_id, value in messages:
            partition = journal_partition(config, fleet_id)[1] if name == JOURNAL else None
            try:
                sending = producer.send(config.topic(name), value, fleet_id.encode(), partition)
                receipts.append(await sending)
            except KafkaError as error:
                failures.append((name, error))
                break
        results = await asyncio.gather(*receipts, return_exceptions=True)
        for (name, *_), result in zip(messages, results, strict=False):
            if isinstance(result, BaseException):
                failures.append((name, result))
            else:
                self._vitals.produced[name] += 1
        if not failures:
            return True
        self._retire(producer)
        if any(isinstance(error, _TOO_LARGE) for _, error in failures):
            return False
        name, cause = failures[0]
        raise ServiceError(f"cannot write to {config.topic(name)}: {cause}") from cause

    async def _report(self, name: str, fleet_id: str, value: bytes) -> None:
        if name == JOURNAL:
            raise EntryTooLarge(len(value))
        unsent = msgspec.json.decode(value, type=_Named).id
        reason = (
            f"{unsent} was not sent: {len(value)} bytes are too many for max_message_bytes, or for "
            f"the max.message.bytes of {self._config.topic(name)}"
        )
        log.error("%s", reason)
        self._vitals.incidents["unsent"] += 1
        rejected = Rejected(
            id=output_id("unsent", unsent, zlib.crc32(value)),
            fleet_id=fleet_id or None,
            code=UNSENT,
            reason=reason,
            partial=False,
        )
        await self._send([(rejected.topic, fleet_id, rejected.encode())])

    async def _connected(self) -> AIOKafkaProducer:
        async with self._opening:
            if self._producer is None:
                self._producer = await self._stack.enter_async_context(open_producer(self._config))
            return self._producer

    def _retire(self, producer: AIOKafkaProducer) -> None:
        """What others have handed to it still goes out."""

        async def close(stack: AsyncExitStack) -> None:
            async with stack:
                with suppress(KafkaError):
                    await producer.flush()

        if self._producer is producer:
            self._producer = None
            task = asyncio.create_task(close(self._stack.pop_all()))
            self._retiring.add(task)
            task.add_done_callback(self._retiring.discard)
