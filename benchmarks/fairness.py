"""How late a live fleet is while a year of simulated history loads on its partition."""

import asyncio
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measuring import Row
from stream_app.bus.connection import open_consumer
from stream_app.bus.feed import open_feed
from stream_app.bus.topics import partitions_of
from stream_app.config import Config
from stream_app.demo.simulate import simulate_fleet
from stream_app.messages.events import Site, Sites
from tests.engine.bench import run
from tests.servers.deployment import Deployment
from tests.servers.kafka import KafkaServer
from tests.servers.redis import RedisServer

SITES, IDLE_CYCLES = 20, 20
_LIVE = "abc"


async def _latencies(
    config: Config, hours: Iterator[int], goes_on: Callable[[int], bool]
) -> list[float]:
    """Seconds from sending a cycle's forecasts to reading its intervals, about twice a second."""
    times: list[float] = []
    async with open_feed(config, lockstep=False) as feed, open_consumer(config) as consumer:
        consumer.assign(await partitions_of(config, "intervals"))
        await consumer.seek_to_end()
        while goes_on(len(times)):
            began, hour = time.perf_counter(), next(hours)
            for site_id in _LIVE:
                await feed.send("live", run(site_id, hour))
            while (await consumer.getone()).key != b"live":
                pass
            times.append(time.perf_counter() - began)
            await asyncio.sleep(0.5)
    return times


def rows(kafka: KafkaServer) -> Iterator[Row]:
    with (
        TemporaryDirectory() as folder,
        RedisServer(Path(folder, "redis")) as store,
        Deployment(folder, kafka=kafka.address, redis=store.url, partitions=1) as service,
        ThreadPoolExecutor(1) as pool,
    ):
        year = simulate_fleet(sites=SITES, days=365, start="2024-01-01", every_hours=24, zones=1)
        history = year.write(Path(folder, "year"))
        worker, hours = service.await_ready(service.start_worker(zones=False)), count()
        service.send([("live", Sites([Site(name, 100, "wind") for name in _LIVE]), False)])
        service.drain(worker)
        idle = np.median(asyncio.run(_latencies(service.config, hours, IDLE_CYCLES.__gt__)))
        # The second time the fleet is past its history, and is recalibrated from the journal.
        for what in ("loads", "loads into a fleet that is past it"):
            began = time.perf_counter()
            loading = pool.submit(service.fleetband, "publish", history, "--warm-up", timeout=3600)
            running = lambda _, loading=loading: not loading.done()  # noqa: E731
            times = asyncio.run(_latencies(service.config, hours, running))
            loading.result()
            later = max(times) - idle
            yield Row(
                f"A live fleet's delay while a year of history {what}, on the same partition",
                f"{later:.2f} s at most (idle {idle:.2f} s; median {np.median(times):.2f} s of "
                f"{len(times)} cycles in {time.perf_counter() - began:.0f} s)",
            )
