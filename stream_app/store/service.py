"""What the workers share in Redis that belongs to no journal partition."""

import time

import msgspec

from stream_app.errors import SettingError, StateError
from stream_app.store.connection import Store
from stream_app.store.partition import RECENT_REJECTED
from stream_app.store.records import LAYOUT_VERSION, Bookmark, WorkerInfo

_MISSED_HEARTBEATS = 4


async def check_layout(store: Store, partitions: int | None = None, pin: bool = True) -> None:
    """Refuse a Redis that a later release wrote. With `partitions`, also pin or check that."""
    key = store.keys.shared("layout")
    if partitions and pin:
        await store.redis.hsetnx(key, "version", LAYOUT_VERSION)
        await store.redis.hsetnx(key, "partitions", partitions)
    version, pinned = await store.redis.hmget(key, "version", "partitions")
    if int(version or 0) > LAYOUT_VERSION:
        raise StateError(
            f"Redis holds layout {int(version)}, and this Fleetband reads up to "
            f"{LAYOUT_VERSION}: upgrade it"
        )
    if partitions and pinned and int(pinned) != partitions:
        raise SettingError(
            f"partitions is {partitions}, but the fleets are spread over {int(pinned)}; it cannot "
            "change under the same prefix"
        )
    if partitions and pin and int(version or 0) < LAYOUT_VERSION:
        await store.redis.hset(key, "version", LAYOUT_VERSION)  # earlier workers stop at this


async def announce(store: Store, worker: WorkerInfo) -> None:
    await store.redis.hset(
        store.keys.shared("workers"), worker.worker_id, msgspec.json.encode(worker)
    )
    _, gone = await _workers(store)
    for worker_id in gone:
        await withdraw(store, worker_id)


async def withdraw(store: Store, worker_id: str) -> None:
    await store.redis.hdel(store.keys.shared("workers"), worker_id)


async def live_workers(store: Store) -> list[WorkerInfo]:
    return (await _workers(store))[0]


async def _workers(store: Store) -> tuple[list[WorkerInfo], list[str]]:
    live, gone = [], []
    for value in sorted(await store.redis.hvals(store.keys.shared("workers"))):
        worker = msgspec.json.decode(value, type=WorkerInfo)
        if time.time() - worker.seen_at < max(_MISSED_HEARTBEATS * worker.every_seconds, 10):
            live.append(worker)
        else:
            gone.append(worker.worker_id)
    return live, gone


async def read_bookmark(store: Store, partition: str) -> Bookmark | None:
    value = await store.redis.hget(store.keys.shared("bookmarks"), partition)
    return msgspec.json.decode(value, type=Bookmark) if value else None


async def write_bookmark(store: Store, partition: str, bookmark: Bookmark) -> None:
    await store.redis.hset(store.keys.shared("bookmarks"), partition, msgspec.json.encode(bookmark))


async def note_invalid(store: Store, rejected: list[bytes]) -> None:
    """Keep the newest messages that intake refused, for the dashboard."""
    key = store.keys.shared("invalid")
    async with store.redis.pipeline(transaction=False) as pipe:
        for value in rejected[-RECENT_REJECTED:]:
            pipe.xadd(key, {"rejected": value}, maxlen=RECENT_REJECTED, approximate=False)
        await pipe.execute()
