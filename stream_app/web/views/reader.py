"""Reads for onlookers, rationed so that they cannot hold up the worker whose process they share."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar

from redis.exceptions import RedisError

from stream_app.errors import FleetbandError, ServiceError
from stream_app.store.connection import Store

CONNECTIONS = 8
"""The most that we take from the Redis pool, which is bounded and which the worker needs too."""

T = TypeVar("T")


class NotFound(FleetbandError):
    """No such fleet, node or method."""


class Reader:
    def __init__(self, store: Store, timeout_seconds: float) -> None:
        self._store, self._timeout = store, timeout_seconds
        self._connections = asyncio.Semaphore(CONNECTIONS)
        # Not the loop's own threads, on which the worker parses and folds.
        self._threads = ThreadPoolExecutor(2, thread_name_prefix="http")
        self.heavy = asyncio.Lock()
        """Held while a fleet's tables are in memory. That leaves a thread for the light reads."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def fetch(self, read: Callable[..., Awaitable[T]], *arguments: Any) -> T:
        """`read(store, *arguments)`. The server's own words stay out of the error."""
        try:
            async with asyncio.timeout(self._timeout), self._connections:
                return await read(self._store, *arguments)
        except (RedisError, OSError) as error:
            raise ServiceError(f"Redis does not answer ({type(error).__name__})") from error

    async def compute(self, work: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._threads, work, *arguments)
