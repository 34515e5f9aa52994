import asyncio
from types import SimpleNamespace

import pytest

from stream_app.bus import owner, processor, upkeep
from stream_app.config import Config
from stream_app.store.connection import open_store
from tests.recovery.rig import Rig
from tests.servers.redis import RedisServer


@pytest.fixture(scope="session")
def quick_redis(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis"), aof=False) as server:
        yield server


@pytest.fixture
def play(quick_redis, monkeypatch):
    """Runs `scenario(rig)` on an empty Redis, with no threads and no waiting."""
    clock = SimpleNamespace(now=0)
    clock.time = clock.monotonic = lambda: clock.now

    async def inline(call, *arguments, **named):
        return call(*arguments, **named)

    monkeypatch.setattr(asyncio, "to_thread", inline)
    monkeypatch.setattr(processor, "IDLE_SECONDS", 0)
    monkeypatch.setattr(upkeep, "QUIET_SECONDS", 0)
    for module in (owner, upkeep):
        monkeypatch.setattr(module, "time", clock)

    def play(scenario, **settings):
        async def run():
            async with open_store(Config(redis=quick_redis.url)) as store:
                await store.redis.flushall()
                clock.now = 0
                config = Config.load(partitions=1, **{"samples": 256} | settings)
                return await scenario(Rig(store, clock, config))

        return asyncio.run(run())

    return play
