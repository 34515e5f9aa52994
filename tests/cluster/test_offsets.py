"""Offsets that Kafka forgets, or that do not fit its topics. No loss is silent."""

import asyncio

import pytest
from aiokafka import TopicPartition

from stream_app.bus.reader import PartitionReader
from stream_app.bus.topics import JOURNAL
from tests.cluster.service import forecast, readings
from tests.servers.administrator import until
from tests.servers.prometheus import fires


@pytest.fixture
def stopped(service):
    """A worker has served hours 0 to 4, and has gone."""
    service.create_topics()
    worker = service.start_worker()
    service.open_fleet("f")
    service.produce("forecasts", *(forecast("f", hour) for hour in range(1, 5)))
    service.produce("actuals", readings("f", [1, 2]))
    service.drain(worker)
    worker.stop()
    return service


def test_expired_input_is_counted_though_the_broker_has_forgotten_the_group(stopped, tmp_path):
    stopped.produce("forecasts", *(forecast("f", hour) for hour in range(5, 20)))
    stopped.admin.expire("forecasts", before=20)
    stopped.admin.forget_group()
    worker = stopped.await_ready(stopped.start_worker())
    until(lambda: stopped.metric("incidents_total", kind="expired"))  # with no new input to show it
    stopped.serve("f", 20)
    stopped.drain(worker)
    assert "forecasts:0: offsets 5 to 19 expired unread" in worker.log.read_text()
    assert stopped.metric("incidents_total", kind="expired") == 15
    assert stopped.metric("consumed_messages_total", topic="actuals") == 0
    assert fires("MessagesExpired", stopped.get("/metrics"), tmp_path)


def test_offsets_past_the_end_and_topics_made_anew_lose_no_new_input(stopped, tmp_path):
    for topic in ("forecasts", JOURNAL):
        stopped.admin.set_offset(topic, 150)
    # The group's offset fits this one, which has grown past it; only its content has changed.
    stopped.admin.delete("actuals")
    stopped.admin.create("actuals")
    stopped.produce("actuals", readings("f", [3]), readings("f", [4]))
    stopped.admin.set_offset("actuals", 1)

    worker = stopped.await_ready(stopped.start_worker())
    stopped.serve("f", 5)
    stopped.drain(worker)
    assert "forecasts:0: the group's offset 150 lies past" in worker.log.read_text()
    assert stopped.metric("incidents_total", kind="offset_reset") == 3
    assert stopped.metric("consumed_messages_total", topic="forecasts") == 1
    assert stopped.metric("consumed_messages_total", topic="actuals") == 2
    until(lambda: stopped.admin.offset("forecasts") == 6)
    assert fires("OffsetsReset", stopped.get("/metrics"), tmp_path)

    stopped.admin.delete("forecasts")
    stopped.admin.create("forecasts")
    stopped.serve("f", 6)
    stopped.serve("f", 7)


def test_damage_on_the_brokers_disk_costs_one_input_but_holds_the_journal(stopped):
    def flip_last_byte_but_one(topic):
        [segment] = (stopped.broker.folder / "data" / f"{stopped.config.topic(topic)}-0").glob(
            "*.log"
        )
        with segment.open("r+b") as file:
            file.seek(-2, 2)
            [byte] = file.read(1)
            file.seek(-2, 2)
            file.write(bytes([byte ^ 1]))

    async def last_entry():
        reader = PartitionReader(stopped.config, TopicPartition(stopped.config.topic(JOURNAL), 0))
        return [message async for messages in reader.scan() for message in messages][-1]

    stopped.produce("forecasts", forecast("f", 5))
    flip_last_byte_but_one("forecasts")
    stopped.produce(JOURNAL, list(stopped.read(JOURNAL).values())[-1])
    flip_last_byte_but_one(JOURNAL)
    offset = asyncio.run(last_entry()).offset

    worker = stopped.start_worker()
    worker.wait_until(lambda: "serves" in worker.log.read_text(), timeout=60)
    stopped.await_problem(f"journal:0: offset {offset} cannot be read")
    [refusal] = until(lambda: stopped.outputs("rejected", None))
    assert (refusal["origin_offset"], "checksum is wrong" in refusal["reason"]) == (5, True)
    assert stopped.admin.offset(JOURNAL) == offset
    worker.check()
