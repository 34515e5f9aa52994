"""An operator's side of a correction: write it to the journal, and wait for what comes of it."""

import asyncio
import time

from stream_app.bus.connection import open_producer
from stream_app.bus.feed import PATIENCE_SECONDS, has_workers
from stream_app.bus.reader import PartitionReader
from stream_app.bus.topics import journal_partition
from stream_app.config import Config
from stream_app.errors import InputError, ServiceError
from stream_app.messages.events import Event, Record
from stream_app.messages.journal import encode_entries
from stream_app.store import reading
from stream_app.store.connection import Store
from stream_app.store.records import FleetInfo
from stream_app.store.service import live_workers

_POLL_SECONDS = 0.1


async def find_fleet(store: Store, fleet_id: str, removed: bool = False) -> FleetInfo:
    """With `removed`, one that has been removed is found too."""
    info = await reading.fleet(store, fleet_id, removed)
    if info is None:
        raise InputError(f"Redis holds no fleet {fleet_id!r}; `fleetband status` lists them")
    return info


async def first_offset(config: Config, fleet_id: str, info: FleetInfo) -> int:
    """Of the fleet's journal partition."""
    partition = journal_partition(config, fleet_id)._replace(partition=info.partition)
    reader = PartitionReader(config, partition)
    try:
        return await reader.first_offset()
    finally:
        await reader.close()


async def submit(config: Config, store: Store, fleet_id: str, event: Event) -> FleetInfo:
    """Returns once the fleet's owner has done all that the record asks for."""
    info = await find_fleet(store, fleet_id, removed=True)
    if not await has_workers(config):
        raise ServiceError("no worker is running, so nothing was changed: start one first")
    topic, [entry] = config.topic("journal"), encode_entries(fleet_id, [Record(time.time(), event)])
    async with open_producer(config) as producer:
        receipt = await producer.send_and_wait(topic, entry, fleet_id.encode(), info.partition)
    return await settled(store, fleet_id, info.partition, receipt.offset + 1)


async def settled(store: Store, fleet_id: str, partition: int, offset: int = 0) -> FleetInfo:
    """The fleet, once the journal is folded up to `offset` and nothing awaits a recalibration."""
    served_at = time.monotonic()
    while True:
        folded = await reading.folded(store, partition) >= offset
        info = await reading.fleet(store, fleet_id, removed=True)
        if folded and info and not info.basis.waiting:
            return info
        if any(partition in worker.partitions for worker in await live_workers(store)):
            served_at = time.monotonic()
        elif time.monotonic() - served_at > PATIENCE_SECONDS:
            raise ServiceError(
                f"no worker has served {fleet_id!r} for {PATIENCE_SECONDS} s; the next one will "
                "finish what was asked for"
            )
        await asyncio.sleep(_POLL_SECONDS)
