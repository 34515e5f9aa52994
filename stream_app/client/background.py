"""Lets blocking code use an async connection, also where an event loop is running already."""

import asyncio
from collections.abc import Coroutine
from concurrent.futures import Future
from contextlib import AbstractAsyncContextManager
from threading import Thread
from typing import Any, Generic, TypeVar

T = TypeVar("T")
R = TypeVar("R")


class Background(Generic[T]):
    """Holds `context` open in a thread of its own, which keeps working between calls."""

    def __init__(self, context: AbstractAsyncContextManager[T]) -> None:
        opened = Future[T]()
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        holding = self._hold(context, opened)
        self._thread = Thread(target=self._work, args=[holding], name="fleetband", daemon=True)
        self._thread.start()
        try:
            self.value = opened.result()
        except Exception:
            self._thread.join()
            raise
        except BaseException:  # Ctrl-C does not wait for the attempt to connect
            self._loop.call_soon_threadsafe(self._closing.set)
            raise

    def _work(self, holding: Coroutine[Any, Any, None]) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(holding)

    async def _hold(self, context: AbstractAsyncContextManager[T], opened: Future[T]) -> None:
        try:
            async with context as value:
                opened.set_result(value)
                await self._closing.wait()
        except Exception as error:
            if opened.done():
                raise
            opened.set_exception(error)

    def run(self, call: Coroutine[Any, Any, R]) -> R:
        future = asyncio.run_coroutine_threadsafe(call, self._loop)
        try:
            return future.result()
        finally:
            future.cancel()

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()
