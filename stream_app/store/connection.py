"""Reaching Redis, and the names of our keys."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from redis import exceptions
from redis.asyncio import Redis
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import MasterNotFoundError, Sentinel
from redis.backoff import NoBackoff

from stream_app.config import Config
from stream_app.errors import ServiceError, SettingError

_SENTINEL_SECONDS = 2
"""Then the next sentinel is asked."""
_OF_A_CLUSTER = (exceptions.ClusterCrossSlotError, exceptions.ClusterDownError, exceptions.AskError)


@dataclass(frozen=True)
class Keys:
    """docs/architecture.md says what each holds."""

    prefix: str

    def of_partition(self, kind: str, partition: int) -> str:
        return f"{self.prefix}{kind}:{partition}"

    def of_fleet(self, kind: str, fleet_id: str) -> str:
        return f"{self.prefix}{kind}:{quote(fleet_id, safe='')}"

    def shared(self, kind: str) -> str:
        return self.prefix + kind


@dataclass(frozen=True)
class Store:
    redis: Any  # redis.asyncio.Redis, whose own annotations do not tell it from the blocking client
    keys: Keys


@asynccontextmanager
async def open_store(config: Config) -> AsyncIterator[Store]:
    """Connect at once. A Redis error that leaves the block becomes a `ServiceError`."""
    async with AsyncExitStack() as stack:
        try:
            store = Store(_client(config, stack), Keys(config.prefix))
        except SettingError:
            raise
        except (TypeError, ValueError) as error:
            raise SettingError(f"the redis URL is not valid: {error}") from None
        try:
            await _greet(config, store)
            yield store
        except exceptions.AuthenticationError:
            raise ServiceError(
                f"Redis at {config.redis_address} refused the password, or needs one"
            ) from None
        except exceptions.RedisError as error:
            raise ServiceError(f"Redis at {config.redis_address}: {error}") from error


def _client(config: Config, stack: AsyncExitStack) -> Redis:
    transport: dict[str, Any] = {"socket_connect_timeout": config.timeout_seconds}
    is_tls = config.redis.startswith("rediss")
    if config.redis_ca_file:
        if not is_tls:
            raise SettingError("redis_ca_file is set, so the redis URL must start with rediss://")
        transport["ssl_ca_certs"] = config.redis_ca_file
    options: dict[str, Any] = transport | {
        "password": config.redis_password or None,
        "socket_timeout": max(config.timeout_seconds, 30),
        # One retry replaces a connection that a restart broke. Every write is safe to repeat.
        "retry": Retry(NoBackoff(), 1, (exceptions.ConnectionError,)),
    }
    if sentinels := config.sentinels:
        # Each new connection asks the sentinels. What a failover loses is rebuilt from the journal.
        transport |= {"ssl": is_tls, "password": config.redis_sentinel_password}
        transport |= dict.fromkeys(("socket_timeout", "socket_connect_timeout"), _SENTINEL_SECONDS)
        finder = Sentinel(sentinels.addresses, sentinel_kwargs=transport)
        for sentinel in finder.sentinels:
            stack.push_async_callback(sentinel.aclose)
        options |= parse_url(sentinels.url)
        for name in ("host", "connection_class"):
            options.pop(name, None)
        redis: Redis = finder.master_for(sentinels.master, ssl=is_tls, **options)
    else:
        redis = Redis.from_url(config.redis, **options)
    stack.push_async_callback(redis.aclose)
    return redis


async def _greet(config: Config, store: Store) -> None:
    """A command on two keys tells a cluster's node or a sentinel, even where INFO is refused."""
    try:
        await store.redis.exists(store.keys.shared("layout"), store.keys.shared("workers"))
    except MasterNotFoundError:
        raise ServiceError(
            f"no sentinel at {config.redis_address} names a working master: check their "
            "addresses, the master's name and redis_sentinel_password"
        ) from None
    except exceptions.ResponseError as error:
        if isinstance(error, _OF_A_CLUSTER) or "cluster mode" in str(error):
            raise ServiceError(
                f"{config.redis_address} is a Redis Cluster, which is not supported, since one "
                "commit spans many keys: use a single Redis, or Sentinel"
            ) from None
        if "unknown command" in str(error):
            raise ServiceError(
                f"{config.redis_address} holds no data. If it is a sentinel, set redis to "
                "redis+sentinel://HOST:PORT/MASTER"
            ) from None
        raise
