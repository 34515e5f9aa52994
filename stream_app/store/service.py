"""What the workers share in Redis that belongs to no journal partition."""

import time

import msgspec
from redis.exceptions import ResponseError

from stream_app.errors import ServiceError, SettingError, StateError
from stream_app.store.connection import Store
from stream_app.store.partition import RECENT_REJECTED
from stream_app.store.records import LAYOUT_VERSION, WorkerInfo

_MISSED_HEARTBEATS = 4


async def check_layout(store: Store, partitions: int | None = None) -> None:
    """Refuse a Redis that a later release wrote. With `partitions`, also pin or check that."""
    key = store.keys.shared("layout")
    if partitions:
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


async def server_warnings(store: Store) -> list[str]:
    """Settings of the server that would make rebuilds from the journal more frequent."""
    try:
        info = await store.redis.info()
    except ResponseError:  # some hosted servers do not allow INFO
        return []
    if info.get("cluster_enabled"):
        raise ServiceError("Redis Cluster is not supported: one commit spans several keys")
    if int(str(info.get("redis_version", 7)).split(".")[0]) < 7:
        raise ServiceError(f"Redis is version {info['redis_version']}; Fleetband needs 7 or newer")
    warnings = []
    if info.get("maxmemory") and str(info.get("maxmemory_policy")).startswith("allkeys"):
        warnings.append("Redis may evict our keys: set its maxmemory-policy to noeviction")
    if not info.get("aof_enabled"):
        warnings.append("Redis has no append-only file: a restart will cost a rebuild")
    return warnings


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


async def note_invalid(store: Store, rejected: list[bytes]) -> None:
    """Keep the newest messages that intake refused, for the dashboard."""
    key = store.keys.shared("invalid")
    async with store.redis.pipeline(transaction=False) as pipe:
        for value in rejected[-RECENT_REJECTED:]:
            pipe.xadd(key, {"rejected": value}, maxlen=RECENT_REJECTED, approximate=False)
        await pipe.execute()
