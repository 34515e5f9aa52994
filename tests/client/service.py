"""Stands in for a worker: real engine output, put on the topics as the test sees fit."""

import asyncio
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import cache
from threading import Event, Thread

import msgspec
import pytest

from stream_app.bus.connection import open_admin, open_producer
from stream_app.bus.topics import INPUTS, ensure_topics
from stream_app.config import Config
from stream_app.demo.servers import embedded_broker
from stream_app.demo.simulate import simulate_fleet
from stream_app.engine.engine import Engine
from stream_app.files.frames import fleet_from_frames
from stream_app.files.timeline import timeline
from stream_app.messages.events import Configure, Forecast, Record, Tick
from stream_app.messages.outputs import Heartbeat, Intervals
from stream_app.messages.settings import FleetSettings

METHOD = "copula+cqr"


@cache
def engine_output(fleet_id="north", days=2, start="2025-05-01", late=False):
    """Daily cycles for 3 nodes and 2 methods. With `late`, a late site revises each cycle."""
    tables = simulate_fleet(sites=4, days=days, start=start, every_hours=24, wind_share=1)
    engine, outputs = Engine(fleet_id, monitor=False), []
    settings = FleetSettings(methods=("copula", METHOD), samples=256, min_history=50)
    engine.apply(Record(0, Configure(settings)))
    for at, event in timeline(fleet_from_frames(**vars(tables))):
        records = [Record(at, event)]
        if late and isinstance(event, Forecast) and event.site_id == "site-04":
            records = [Record(at + 700, Tick()), Record(at + 800, event), Record(at + 900, Tick())]
        for record in records:
            outputs += engine.apply(record)
    return [output for output in outputs if isinstance(output, Intervals)]


def recent_output(fleet_id="north", days=6):
    """Its last cycle was issued within the past two hours."""
    last = datetime.now(UTC).replace(minute=0, second=0, microsecond=0) - timedelta(hours=1)
    return engine_output(fleet_id, days, (last - timedelta(days=days - 1)).isoformat())


def as_history(messages):
    return [msgspec.structs.replace(message, history=True) for message in messages]


def series(messages):
    return [m for m in messages if (m.node, m.method) == ("fleet", METHOD)]


def drain(subscriber, count):
    """Exactly `count` messages: patient for those, and then sure that no more follow."""
    messages = [subscriber.poll(timeout=30) for _ in range(count)]
    assert subscriber.poll(timeout=0.1) is None
    return messages


class Service:
    def __init__(self, config):
        self.config = config
        self.environment = {
            "FLEETBAND_KAFKA": config.kafka,
            "FLEETBAND_PREFIX": config.prefix,
            "FLEETBAND_KAFKA_IDEMPOTENCE": str(config.kafka_idempotence).lower(),
        }
        self.create("intervals", "heartbeats")

    def create(self, *topics):
        asyncio.run(ensure_topics(self.config, topics or INPUTS))

    def put(self, topic, pairs, partition=None):
        async def put():
            async with open_producer(self.config) as producer:
                name = self.config.topic(topic)
                sent = [await producer.send(name, v, k.encode(), partition) for k, v in pairs]
                await asyncio.gather(*sent)

        asyncio.run(put())

    def publish(self, messages, partition=None):
        self.put("intervals", [(m.fleet_id, m.encode()) for m in messages], partition)

    def beat(self, fleet_id="north", every=60, ago=0):
        beat = Heartbeat(
            fleet_id=fleet_id,
            sent_at=datetime.now(UTC) - timedelta(seconds=ago),
            every_seconds=every,
            latest_cycle=datetime(2025, 5, 2, tzinfo=UTC),
        )
        self.put("heartbeats", [(fleet_id, msgspec.json.encode(beat))])

    @contextmanager
    def beating(self, **beat):
        stopped = Event()

        def keep_beating():
            while not stopped.wait(0.1):
                self.beat(every=0.1, **beat)

        thread = Thread(target=keep_beating)
        thread.start()
        try:
            yield
        finally:
            stopped.set()
            thread.join()

    def administer(self, call):
        async def administer():
            async with open_admin(self.config) as admin:
                return await call(admin, self.config.topic("intervals"))

        return asyncio.run(administer())


@pytest.fixture
def service(kafka, prefix):
    return Service(Config(kafka=kafka.address, prefix=prefix, partitions=2))


@pytest.fixture(scope="module")
def tansu():
    with embedded_broker() as address:
        yield address


@pytest.fixture(params=[pytest.param("kafka", marks=pytest.mark.kafka), "tansu"])
def either(request, prefix):
    """A service on Apache Kafka, then one on the demo's broker."""
    broker, real = request.getfixturevalue(request.param), request.param == "kafka"
    address = broker.address if real else broker
    return Service(Config(kafka=address, prefix=prefix, partitions=2, kafka_idempotence=real))
