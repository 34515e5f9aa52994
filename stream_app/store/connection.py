"""Reaching Redis, and the names of our keys."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from redis import exceptions
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from stream_app.config import Config
from stream_app.errors import ServiceError, SettingError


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
    options: dict[str, Any] = {}
    if config.redis_password:
        options["password"] = config.redis_password
    if config.redis_ca_file:
        if not config.redis.startswith("rediss://"):
            raise SettingError("redis_ca_file is set, so the redis URL must start with rediss://")
        options["ssl_ca_certs"] = config.redis_ca_file
    try:
        redis = Redis.from_url(
            config.redis,
            socket_connect_timeout=config.timeout_seconds,
            socket_timeout=max(config.timeout_seconds, 30),
            # One retry replaces a connection that a restart broke. Every write is safe to repeat.
            retry=Retry(NoBackoff(), 1, (exceptions.ConnectionError,)),
            **options,
        )
    except (TypeError, ValueError) as error:
        raise SettingError(f"the redis URL is not valid: {error}") from None
    try:
        await redis.ping()
        yield Store(redis, Keys(config.prefix))
    except exceptions.AuthenticationError:
        raise ServiceError(
            f"Redis at {config.redis_address} refused the password, or needs one"
        ) from None
    except exceptions.RedisError as error:
        raise ServiceError(f"Redis at {config.redis_address}: {error}") from error
    finally:
        await redis.aclose()
