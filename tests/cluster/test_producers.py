"""Nothing that one producer writes stops another fleet. One worker must outlive all of these."""

import asyncio
import json
import struct

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.record.util import calc_crc32c

from stream_app.bus.topics import JOURNAL
from stream_app.client import Subscriber
from tests.cluster.service import Service, forecast, readings, sites
from tests.servers.administrator import until
from tests.servers.prometheus import fires
from tests.servers.redis import RedisServer

CODECS = ("gzip", "snappy", "lz4", "zstd")
MOST_BYTES = 100_000


@pytest.fixture(scope="module")
def running(kafka, tmp_path_factory):
    folder = tmp_path_factory.mktemp("producers")
    values = {"prefix": "producers.", "max_message_bytes": MOST_BYTES, "timeout_seconds": 5}
    with (
        RedisServer(folder / "redis") as store,
        Service(folder, kafka, redis=store.url, doctor_seconds=1, **values) as service,
    ):
        service.await_ready(service.start_worker())
        yield service


@pytest.mark.parametrize("codec", CODECS)
def test_each_codec_is_read_as_python_and_as_java_write_it(running, codec):
    running.open_fleet(codec, compression_type=codec)
    for topic in ("forecasts", JOURNAL, "intervals"):  # the broker then compresses them itself
        running.admin.alter(topic, {"compression.type": codec})
    try:
        running.serve(codec, 1)
    finally:
        for topic in ("forecasts", JOURNAL, "intervals"):
            running.admin.alter(topic, {"compression.type": "producer"})
    with Subscriber(running.config, fleet=codec, from_beginning=True) as subscriber:
        assert any(message.issued_at.hour == 1 for message in subscriber)


def send_with_a_header_that_is_not_utf8(service, topic, values):
    """The second has it. Kafka takes such a batch, and aiokafka raises as it unpacks it."""

    async def send():
        async with AIOKafkaProducer(bootstrap_servers=service.config.kafka) as producer:
            batch = producer.create_batch()
            for number, value in enumerate(values):
                headers = [("<<>>", b"")] * (number == 1)
                batch.append(key=b"", value=value, timestamp=None, headers=headers)
            data = batch._buffer = bytearray(batch._build()).replace(b"<<>>", b"\xff\xfe\xff\xfe")
            struct.pack_into(">I", data, 17, calc_crc32c(bytes(data[21:])))
            sending = await producer.send_batch(batch, service.config.topic(topic), partition=0)
            return (await sending).offset

    return asyncio.run(send())


def test_a_record_that_cannot_be_unpacked_is_reported_with_its_place(running):
    running.open_fleet("odd")
    values = [forecast("odd", hour) for hour in (1, 2, 3)]
    first = send_with_a_header_that_is_not_utf8(running, "forecasts", values)
    running.serve("odd", 4)
    running.await_intervals("odd", 1)
    refusals = running.outputs("rejected", None)
    assert [(r["origin_topic"], r["origin_offset"]) for r in refusals] == [
        ("producers.forecasts", first + 1),
        ("producers.forecasts", first + 2),
    ]
    assert "cannot be unpacked: UnicodeDecodeError" in refusals[0]["reason"]


@pytest.mark.parametrize("header", ["kind", "fleetband-kind"])
def test_history_takes_either_header_and_is_marked(running, header):
    running.produce("history", sites(header), headers=[(header, b"sites")])
    running.produce("history", forecast(header, 0), headers=[(header, b"forecasts")])
    running.await_intervals(header, 0)
    running.serve(header, 1)
    marks = [message["history"] for message in running.outputs("intervals", header)]
    assert (marks[0], marks[-1]) == (True, False)


def test_lag_counts_what_an_open_transaction_holds_back(running):
    async def hold():
        options = {"bootstrap_servers": running.config.kafka, "transactional_id": "slow"}
        async with AIOKafkaProducer(**options) as producer:
            await producer.begin_transaction()
            await producer.send_and_wait(running.config.topic("forecasts"), b"{}")
            await asyncio.to_thread(meanwhile)
            await producer.abort_transaction()

    def meanwhile():
        running.produce("forecasts", *(forecast("held", hour) for hour in (1, 2, 3)))
        until(lambda: running.metric("lag_messages", topic="forecasts") == 4)
        until(lambda: running.metric("stalled_seconds", topic="forecasts") > 1)
        assert not running.has_published("held", 1)

    running.open_fleet("held")
    asyncio.run(hold())
    running.await_intervals("held", 3)
    until(lambda: running.metric("lag_messages", topic="forecasts") == 0)  # past the marker, too
    assert running.metric("stalled_seconds", topic="forecasts") == 0


@pytest.mark.parametrize(("fleet_id", "hours"), [("by-setting", 9000), ("by-topic", 900)])
def test_an_input_too_large_for_the_journal_is_rejected_alone(running, fleet_id, hours):
    running.admin.alter(JOURNAL, {"max.message.bytes": "10000"})
    try:
        large = readings(fleet_id, range(-hours, 0))
        running.produce("actuals", large, compression_type="gzip")
        running.open_fleet(fleet_id)
        [refusal] = until(lambda: running.outputs("rejected", fleet_id))
    finally:
        running.admin.alter(JOURNAL, {"max.message.bytes": str(MOST_BYTES)})
    assert "too large for the journal" in refusal["reason"]
    assert running.read("actuals")[0, refusal["origin_offset"]] == large


def test_an_output_too_large_for_its_topic_is_reported_and_the_rest_go_on(running, tmp_path):
    assert not fires("OutputUnsent", running.get("/metrics"), tmp_path)
    running.admin.alter("intervals", {"max.message.bytes": "5000"})
    try:
        running.produce("sites", sites("long"))
        running.produce("forecasts", forecast("long", 0, leads=100))
        [refusal] = until(lambda: running.outputs("rejected", "long"))
        running.open_fleet("short")
        running.await_problem("it takes no message over 5,000 bytes")
        assert "max.message.bytes=100000" in running.fleetband("status").stdout
        scrape = running.get("/metrics")
    finally:
        running.admin.alter("intervals", {"max.message.bytes": str(MOST_BYTES)})
    assert refusal["code"] == "output_too_large"
    assert "max.message.bytes of producers.intervals" in refusal["reason"]
    assert fires("OutputUnsent", scrape, tmp_path)
    assert fires("ServersUnfit", scrape, tmp_path, minutes=16)
    until(lambda: not running.metric("diagnoses", severity="error"))
    assert json.loads(running.get("/readyz"))["ready"]
