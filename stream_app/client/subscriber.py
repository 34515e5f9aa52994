"""The blocking subscriber and the async one."""

from contextlib import AsyncExitStack
from typing import Self

from stream_app.client.background import Background
from stream_app.client.subscription import Subscription
from stream_app.messages.outputs import Intervals


class Subscriber(Subscription):
    """Yields each intervals message once, and never a lower revision after a higher. Public.

        with Subscriber(fleet="north", node="fleet", checkpoint="north.json") as subscriber:
            for message in subscriber:
                ...

    `Subscription` lists the arguments. Use one subscriber from one thread.
    """

    def __enter__(self) -> Self:
        self._background = Background(self._connected())
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._background.close()
        if error is None:
            self.commit()

    def poll(self, timeout: float | None = None) -> Intervals | None:
        """The next message, or None after about `timeout` seconds without one. Public."""
        self._open()
        self.commit()
        found = self._background.run(self._find(timeout))
        return self._hand_out(*found) if found else None

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Intervals:
        while (message := self.poll()) is None:
            pass
        return message


class AsyncSubscriber(Subscription):
    """As `Subscriber`, with `async with`, `async for` and `await poll()`. Public."""

    async def __aenter__(self) -> Self:
        stack = AsyncExitStack()
        await stack.enter_async_context(self._connected())
        self._stack = stack
        return self

    async def __aexit__(self, error: type[BaseException] | None, *_: object) -> None:
        try:
            if error is None:
                self.commit()
        finally:
            await self._stack.aclose()

    async def poll(self, timeout: float | None = None) -> Intervals | None:
        """The next message, or None after about `timeout` seconds. Safe to cancel. Public."""
        self._open()
        self.commit()
        found = await self._find(timeout)
        return self._hand_out(*found) if found else None

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Intervals:
        while (message := await self.poll()) is None:
            pass
        return message
