"""Real workers on Apache Kafka and Redis, starting from a full calibration window."""

import asyncio
import sys
import time
import urllib.request
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, islice
from multiprocessing import get_context
from multiprocessing.sharedctypes import Synchronized
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
import redis

from benchmarks.large_fleet import FIRST_HOUR, USUAL_SITES, LargeFleet
from benchmarks.measuring import Row, seconds
from stream_app.bus.connection import open_consumer, open_producer
from stream_app.bus.topics import (
    INPUTS,
    JOURNAL,
    OUTPUTS,
    ensure_topics,
    journal_partition,
    partitions_of,
)
from stream_app.config import Config
from stream_app.demo.processes import Child
from stream_app.messages.writing import write
from stream_app.store.backup import restore
from stream_app.store.connection import open_store
from stream_app.store.partition import PartitionState
from stream_app.store.records import Cursor, FleetInfo
from tests.servers.deployment import Deployment
from tests.servers.kafka import KafkaServer
from tests.servers.redis import RedisServer

BURSTS = 30
_REST_SECONDS = 3
"""After the actuals, so that their coverage message is out before the forecasts come."""


@contextmanager
def _deployment(kafka: KafkaServer, **values: object) -> Iterator[Deployment]:
    durable = ["--appendonly", "yes"]  # as in docker-compose.yml: synced once a second
    with (
        TemporaryDirectory() as folder,
        RedisServer(Path(folder, "redis"), aof=False, arguments=durable) as store,
    ):
        servers = {"kafka": kafka.address, "redis": store.url, "prefix": f"{uuid.uuid4().hex}."}
        with Deployment(folder, **servers, **values) as deployment:
            asyncio.run(ensure_topics(deployment.config, (*INPUTS, JOURNAL, *OUTPUTS)))
            yield deployment


async def _load(config: Config, fleet: LargeFleet, fleet_ids: list[str]) -> None:
    changes = fleet.engine(settings=config.settings).state.dump()
    cells = {name: value for name, value in changes.items() if value}
    snapshots = [PartitionState(Cursor(), {}, {}, []) for _ in range(config.partitions)]
    for fleet_id in fleet_ids:
        number = journal_partition(config, fleet_id).partition
        snapshots[number].fleets[fleet_id] = FleetInfo(number, 0, 0)
        snapshots[number].cells[fleet_id] = cells
    async with open_store(config) as store:
        await restore(store, snapshots, new_journal=True)


async def _bursts(
    config: Config, fleet: LargeFleet, fleet_ids: list[str], hours: range, nodes: int = 1
) -> list[float]:
    """Seconds from sending an hour's first forecast to reading its last intervals message."""
    times = []
    partitions = await partitions_of(config, "intervals")
    async with open_producer(config) as producer, open_consumer(config) as consumer:
        consumer.assign(partitions)
        await consumer.seek_to_end()
        for hour in hours:
            actuals, *runs = fleet.hour(hour)
            for fleet_id in fleet_ids:
                _, key, value = write(fleet_id, actuals)
                await producer.send_and_wait(config.topic("actuals"), value, key)
            rested = time.perf_counter() + _REST_SECONDS
            messages = [write(fleet_id, run) for run in runs for fleet_id in fleet_ids]
            await asyncio.sleep(rested - time.perf_counter())
            began = time.perf_counter()
            for _, key, value in messages:
                await producer.send(config.topic("forecasts"), value, key)
            for _ in range(nodes * len(fleet_ids)):
                await asyncio.wait_for(consumer.getone(), 600)
            times.append(time.perf_counter() - began)
    return times


def _hours(number: int, first: int = 0) -> range:
    return range(FIRST_HOUR + first, FIRST_HOUR + first + number)


def _peak_mb(child: Child) -> float:
    status = Path(f"/proc/{child.process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1000


def burst_rows(kafka: KafkaServer) -> Iterator[Row]:
    with _deployment(kafka) as d:
        arguments = [kafka.address, d.config.prefix, str(USUAL_SITES)]
        command = [sys.executable, "-m", "benchmarks.decoding_agent", *arguments]
        with Child("the decoding agent", command, d.folder / "agent.log"):
            yield from _against_decoding(kafka, d.config)


def _against_decoding(kafka: KafkaServer, decoder: Config) -> Iterator[Row]:
    """The worker and the decoding agent take turns, so that the machine's load cancels out."""
    fleet = LargeFleet(USUAL_SITES)
    asyncio.run(_bursts(decoder, fleet, ["f"], _hours(2)))  # joins its group
    for zones, bursts in ((False, BURSTS), (True, 10)):
        with _deployment(kafka, zones=zones) as d, redis.Redis.from_url(d.config.redis) as client:
            asyncio.run(_load(d.config, fleet, ["f"]))
            worker, nodes = d.await_ready(d.start_worker()), 3 if zones else 1
            asyncio.run(_bursts(d.config, fleet, ["f"], _hours(1), nodes))  # loads the state
            written = client.info()["total_net_input_bytes"]
            times, floors = [], []
            for number in range(1, bursts + 1):
                times += asyncio.run(_bursts(d.config, fleet, ["f"], _hours(1, number), nodes))
                floors += asyncio.run(_bursts(decoder, fleet, ["f"], _hours(1, number)))
            floor = np.median(floors)
            info, (p50, p99) = client.info(), np.percentile(times, [50, 99])
            measured = f"{p50 / floor:.1f} × (p50 {p50:.2f} s, p99 {p99:.2f} s of {bursts} bursts"
            if zones:
                yield Row("One hourly burst with two zones as well", measured + ")")
                continue
            what = "One hourly burst, against a Faust agent that only decodes"
            yield Row(what, f"{measured}; against {floor:.2f} s)")
            peak, held = _peak_mb(worker), info["used_memory"] / 1e6
            yield Row("Peak memory of the worker", f"{peak:,.0f} MB")
            yield Row("Memory of Redis", f"{held:,.0f} MB")
            hourly = (info["total_net_input_bytes"] - written) / bursts / 1e6
            journal = sum(map(len, d.read(JOURNAL).values())) / (bursts + 1) / 1e6
            measured = f"{hourly:.1f} MB to Redis, {journal:.1f} MB to the journal"
            yield Row("Written in an hour", measured)


def worker_rows(kafka: KafkaServer) -> Iterator[Row]:
    fleet, medians, busy = LargeFleet(USUAL_SITES), [], []
    with _deployment(kafka, zones=False) as d:
        names = (f"fleet-{number}" for number in count())
        homes = {journal_partition(d.config, name).partition: name for name in islice(names, 99)}
        fleet_ids = list(homes.values())
        asyncio.run(_load(d.config, fleet, fleet_ids))
        for first in (0, 6):
            worker = d.await_ready(d.start_worker())
            asyncio.run(_bursts(d.config, fleet, fleet_ids, _hours(2, first)))
            before = [sum(psutil.Process(w.process.pid).cpu_times()[:2]) for w in d.workers]
            times = asyncio.run(_bursts(d.config, fleet, fleet_ids, _hours(4, first + 2)))
            after = [sum(psutil.Process(w.process.pid).cpu_times()[:2]) for w in d.workers]
            medians.append(np.median(times))
            busy.append((sum(after) - sum(before)) / sum(times))
            worker.check()
    yield Row(
        "Eight fleets' burst on two workers, against one",
        f"{medians[0] / medians[1]:.2f} × as fast ({medians[1]:.1f} s against {medians[0]:.1f} s; "
        f"the workers keep {busy[1]:.1f} and {busy[0]:.1f} cores busy)",
    )


def _probe(url: str, slowest: Synchronized) -> None:
    """Keeps the slowest answer of `/healthz`, and ends at the first failure."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    while True:
        took = seconds(lambda: opener.open(url + "/healthz", timeout=60).close())
        slowest.value = max(slowest.value, took)
        time.sleep(0.1)


def refresh_rows(kafka: KafkaServer) -> Iterator[Row]:
    fleet = LargeFleet(10 * USUAL_SITES)
    with _deployment(kafka, zones=False) as d:
        asyncio.run(_load(d.config, fleet, ["f"]))
        worker = d.await_ready(d.start_worker())
        asyncio.run(_bursts(d.config, fleet, ["f"], _hours(1)))
        # In a process of its own, so that preparing the burst here does not count as a delay.
        context = get_context("forkserver")
        slowest = context.Value("d", 0)
        probe = context.Process(target=_probe, args=(worker.url, slowest), daemon=True)
        probe.start()
        [took] = asyncio.run(_bursts(d.config, fleet, ["f"], _hours(1, first=24)))
        delay = slowest.value if probe.is_alive() else np.inf
        probe.terminate()
        rebalances = worker.log.read_text().count("owning the journal") - 1
        yield Row(
            "A monthly refresh at 7,510 sites, live",
            f"{rebalances} rebalances; the hour took {took:.0f} s, the slowest `/healthz` "
            f"{delay:.1f} s, and the worker peaked at {_peak_mb(worker):,.0f} MB",
        )
