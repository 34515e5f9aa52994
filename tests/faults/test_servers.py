"""Kafka and Redis that restart or forget."""

import asyncio
import shutil
import time

import pytest
import redis
from aiokafka.admin import RecordsToDelete

from stream_app.bus.connection import open_admin
from stream_app.bus.topics import JOURNAL, partitions_of
from tests.servers.deployment import answers
from tests.servers.prometheus import fires

pytestmark = pytest.mark.faults


@pytest.fixture
def worker(trial):
    """It has dealt with the first third."""
    worker = trial.start_worker()
    trial.feed(0.3)
    trial.drain(worker)
    return worker


def outage(trial, worker, server, name):
    trial.feed(0.7)
    server.kill()
    try:
        down = f'fleetband_server_up{{server="{name}"}} 0'
        worker.wait_until(lambda: down in trial.get("/metrics"), timeout=60)
        assert not answers(worker.url + "/readyz") and answers(worker.url + "/healthz")
        scrape = trial.get("/metrics")
    finally:
        server.start()
    for alert in ("ServerUnreachable", "WorkerNotReady", "NoWorker"):
        assert fires(alert, scrape, trial.folder, minutes=6)
    trial.await_ready(worker)


def test_the_broker_is_killed_under_load_and_restarts(trial, worker, kafka):
    outage(trial, worker, kafka, "kafka")
    assert trial.finish(worker).problems == []


def test_redis_is_killed_under_load_and_restarts(trial, worker, redis_server):
    outage(trial, worker, redis_server, "redis")
    assert trial.finish(worker).problems == []


def test_redis_is_rolled_back_then_loses_a_key_and_is_then_wiped(trial, worker, redis_server):
    saved, data = trial.folder / "saved", redis_server.folder / "appendonlydir"
    redis_server.stop()
    shutil.copytree(data, saved)
    redis_server.start()
    trial.feed(0.5)
    trial.drain(worker)
    redis_server.stop()
    shutil.rmtree(data)
    shutil.copytree(saved, data)
    redis_server.start()
    with redis.Redis.from_url(redis_server.url) as client:
        trial.feed(0.6)
        trial.drain(worker)
        assert "rebuilding" in worker.log.read_text()
        assert client.delete(f"{trial.config.prefix}state:north") == 1
        trial.feed(0.7)
        trial.drain(worker)
        assert "lost part of it" in worker.log.read_text()
        with trial.feeding(0.9, seconds=1):
            time.sleep(0.5)
            client.flushall()
    assert trial.finish(worker).problems == []


def expire_the_journals_start(config):
    async def delete():
        partitions = await partitions_of(config, JOURNAL)
        async with open_admin(config) as admin:
            await admin.delete_records(dict.fromkeys(partitions, RecordsToDelete(1)))

    asyncio.run(delete())


def test_a_wipe_beyond_retention_stops_the_worker_until_an_export_is_restored(
    trial, worker, redis_server
):
    export = trial.folder / "backup.fbs"
    assert "2 fleets" in trial.fleetband("state", "export", export).stdout
    trial.feed(0.6)
    trial.drain(worker)
    expire_the_journals_start(trial.config)
    with redis.Redis.from_url(redis_server.url) as client:
        client.flushall()
    assert worker.process.wait(60) == 1
    assert "retention reaches back only to 1" in worker.last_line()
    assert "Traceback" not in worker.log.read_text()

    trial.fleetband("state", "restore", export)
    trial.feed()
    trial.drain(trial.start_worker())
    assert "--state" in trial.fleetband("replay", "north", status=1).stderr
    assert ", 0 are not" in trial.fleetband("replay", "north", "--state", export).stdout
    assert trial.backtest_differences() == []
