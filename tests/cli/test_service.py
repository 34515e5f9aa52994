"""The commands together, on Apache Kafka and a real Redis."""

import asyncio
import dataclasses

import jsonschema
import msgspec
import orjson
import pandas as pd
import pytest
import redis
from aiokafka import AIOKafkaProducer
from aiokafka.admin import NewPartitions
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from stream_app.backtest import backtest
from stream_app.bus.connection import open_admin
from stream_app.bus.topics import INPUTS, JOURNAL, OUTPUTS, ensure_topics
from stream_app.demo.simulate import simulate_fleet
from stream_app.messages.events import Actuals, Site, Sites
from stream_app.messages.frames import intervals_frame
from stream_app.messages.schemas import schema
from stream_app.messages.writing import write
from stream_app.methods.catalog import DEFAULT_METHOD
from tests.engine.bench import reading, run
from tests.servers.deployment import QUICK, Deployment
from tests.servers.redis import RedisServer

METHODS = [DEFAULT_METHOD, "copula+cqr"]
SETTINGS = QUICK | {"samples": 256, "min_history": 50, "methods": METHODS}
LIVE_FROM = pd.Timestamp("2025-05-08", tz="UTC")


@pytest.fixture(scope="module")
def served(kafka, tmp_path_factory):
    """A week loaded as history, and then two days through the live topics."""
    folder = tmp_path_factory.mktemp("served")
    tables = simulate_fleet(sites=5, days=9, every_hours=4, horizons=12, wind_share=0.4)
    tables.write(folder / "whole")
    live = dataclasses.replace(
        tables,
        forecasts=tables.forecasts[tables.forecasts["issued_at"] >= LIVE_FROM],
        actuals=tables.actuals[tables.actuals["start"] >= LIVE_FROM - pd.Timedelta("1h")],
    )
    with (
        RedisServer(folder / "redis") as store,
        Deployment(folder, kafka=kafka.address, redis=store.url, prefix="served.", **SETTINGS) as d,
    ):
        worker = d.await_ready(d.start_worker())
        name = ("--fleet-id", "north")
        d.fleetband("publish", folder / "whole", *name, "--warm-up", "--until", LIVE_FROM)
        d.fleetband("publish", live.write(folder / "live"), *name)
        d.send_raw("forecasts", [b"nonsense"])
        worker.wait_until(lambda: b'"until":"2025-05-10' in b"".join(d.read("coverage").values()))
        d.drain(worker)
        yield d


@pytest.fixture(scope="module")
def expected(served):
    settings = served.config.settings
    return backtest(served.folder / "whole", methods=METHODS, settings=settings).intervals


def test_the_output_topic_equals_the_backtest(served, expected):
    pd.testing.assert_frame_equal(intervals_frame(served.intervals()), expected, check_exact=True)


def test_after_a_warm_up_the_first_live_hour_is_calibrated(served):
    first = next(message for message in served.intervals() if message.cycle >= LIVE_FROM)
    assert first.status == "calibrated"


@pytest.mark.parametrize("topic", ["sites", "forecasts", "actuals", *OUTPUTS])
def test_real_messages_fit_their_schema(served, topic):
    values = [value for value in served.read(topic).values() if value != b"nonsense"]
    assert values
    validator = jsonschema.Draft202012Validator(schema(topic))
    for value in values[:: len(values) // 20 + 1]:
        validator.validate(orjson.loads(value))


def test_topics_are_created_with_their_retention_and_compaction(served):
    async def describe(name):
        async with open_admin(served.config) as admin:
            resource = ConfigResource(ConfigResourceType.TOPIC, served.config.topic(name))
            [response] = await admin.describe_configs([resource])
        found = {entry[0]: entry[1] for entry in response.resources[0][4]}
        return found["cleanup.policy"], found["retention.ms"]

    assert asyncio.run(describe("sites")) == ("compact", "-1")
    assert asyncio.run(describe(JOURNAL)) == ("delete", "-1")
    assert asyncio.run(describe("intervals")) == ("delete", str(30 * 86_400_000))


def test_replay_and_a_backtest_of_the_topics_agree_and_touch_nothing(served, expected, tmp_path):
    def everything():
        with redis.Redis.from_url(served.config.redis) as client:
            state = client.hgetall("served.state:north"), client.get("served.cursor:0")
        return state, [served.read(topic) for topic in (JOURNAL, "intervals", "coverage")]

    before = everything()
    assert ", 0 are not" in served.fleetband("replay", "north").stdout
    methods = [part for method in METHODS for part in ("--method", method)]
    served.fleetband("backtest", "--from-topics", "--out", tmp_path / "all", *methods)
    found = pd.read_parquet(tmp_path / "all/intervals.parquet")
    pd.testing.assert_frame_equal(found, expected, check_exact=True)

    span = ("--since", "2025-05-03", "--until", "2025-05-05", "--method", "independent")
    served.fleetband("backtest", "--from-topics", "--out", tmp_path / "part", *span)
    part = pd.read_parquet(tmp_path / "part/intervals.parquet")
    assert (set(part["issued_at"].dt.day), set(part["method"])) == ({3, 4}, {"independent"})
    assert everything() == before


@pytest.fixture
def fresh(kafka, redis_server, prefix, tmp_path):
    values = QUICK | {"kafka": kafka.address, "redis": redis_server.url, "prefix": prefix}
    with Deployment(tmp_path, **values, methods=["copula"], deadline_seconds=1) as deployment:
        yield deployment


def send(deployment, *events):
    deployment.send([("f", event, False) for event in events])


TWO_SITES = Sites([Site("a", 100), Site("b", 100)])


def test_a_deadline_a_change_of_settings_and_a_forged_output_all_show_in_replay(fresh):
    worker = fresh.start_worker()
    send(fresh, TWO_SITES, run("a", 0))
    worker.wait_until(fresh.intervals, timeout=60)
    assert [site.site_id for site in fresh.intervals()[0].missing_sites] == ["b"]

    worker.stop()
    worker = fresh.start_worker(coverages=[0.75])
    worker.wait_until(lambda: b"\xcb\x3f\xe8" in b"".join(fresh.read(JOURNAL).values()))  # 0.75
    send(fresh, run("a", 1), run("b", 1))
    worker.wait_until(lambda: len(fresh.intervals()) > 1)
    first, last = fresh.intervals()[0], fresh.intervals()[-1]
    assert [len(message.hours[0].intervals) for message in (first, last)] == [6, 1]
    fresh.drain(worker)
    assert ", 0 are not" in fresh.fleetband("replay", "f").stdout

    fresh.send_raw("intervals", [msgspec.structs.replace(last, missing_share=0.9).encode()])
    complaint = fresh.fleetband("replay", "f", status=1).stderr
    assert f"the first difference: {last.id}" in complaint


def test_aborted_transactions_added_partitions_and_the_largest_message(fresh):
    async def provide():
        topic = fresh.config.topic("forecasts")
        async with open_admin(fresh.config) as admin:
            names = [fresh.config.topic(name) for name in ("forecasts", JOURNAL)]
            await admin.create_partitions(dict.fromkeys(names, NewPartitions(5)))
        await ensure_topics(fresh.config, INPUTS)
        options = {"bootstrap_servers": fresh.config.kafka, "transactional_id": fresh.config.prefix}
        async with AIOKafkaProducer(**options) as producer:
            for power, end in ((10, "commit"), (99, "abort")):
                await producer.begin_transaction()
                for site_id in "ab":
                    value = write("f", run(site_id, 0, (power,) * 3, revision=power)).value
                    await producer.send_and_wait(topic, value, partition=4)
                await getattr(producer, f"{end}_transaction")()

    asyncio.run(ensure_topics(fresh.config, (*INPUTS, JOURNAL)))
    send(fresh, TWO_SITES)
    asyncio.run(provide())
    many = [reading(f"site-{n:030}", 1, 5) for n in range(40_000)]
    send(fresh, Actuals([reading("a", 1, 7), reading("b", 1, 8), *many]))
    worker = fresh.start_worker()
    worker.wait_until(lambda: b'"actual_mw":15' in b"".join(fresh.read("coverage").values()), 90)
    worker.wait_until(fresh.intervals)
    assert [message.hours[0].median_mw for message in fresh.intervals()] == [20]
    worker.stop()
    assert (
        "partitions is 4" in fresh.fleetband("worker", "--port", 0, status=1, partitions=4).stderr
    )
