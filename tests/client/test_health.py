import time
from datetime import UTC, datetime

import pytest

from stream_app.client import Config, Health, Subscriber
from tests.client.service import Service, drain, engine_output
from tests.servers.kafka import KafkaServer


def becomes(subscriber, state):
    deadline = time.monotonic() + 60
    while subscriber.health().state != state and time.monotonic() < deadline:
        time.sleep(0.05)
    return subscriber.health().state == state


def test_the_first_answer_comes_from_past_heartbeats(either):
    either.put("heartbeats", [("north", b"rubbish")])
    either.beat("north")
    either.beat("south", ago=600)
    with Subscriber(either.config) as subscriber:
        assert subscriber.health("north").state == "alive"
        assert subscriber.health("north").latest_cycle == datetime(2025, 5, 2, tzinfo=UTC)
        assert subscriber.health("south").state == "silent"
        assert subscriber.health("south").last_heartbeat
        assert subscriber.health("west") == Health("silent")
        assert subscriber.health().state == "alive"
    with Subscriber(either.config, fleet=["north", "south"]) as subscriber:
        assert subscriber.health().state == "silent"


def test_quiet_is_alive_and_dead_is_silent_even_if_the_clocks_disagree(service):
    with Subscriber(service.config, fleet="north") as subscriber:
        assert subscriber.health().state == "silent"
        with service.beating(ago=3600):
            assert becomes(subscriber, "alive")
            assert subscriber.poll(0.2) is None
        assert becomes(subscriber, "silent")


@pytest.mark.kafka
@pytest.mark.faults
def test_it_outlasts_a_broker_restart(tmp_path):
    sent = engine_output()
    with KafkaServer(tmp_path) as kafka:
        service = Service(Config(kafka=kafka.address, partitions=2))
        with Subscriber(service.config) as subscriber:
            service.publish(sent[:6])
            assert drain(subscriber, 6) == sent[:6]
            kafka.stop()
            assert becomes(subscriber, "unreachable")
            assert subscriber.poll(0.2) is None
            kafka.start()
            service.publish(sent)
            assert drain(subscriber, 6) == sent[6:]
            assert becomes(subscriber, "silent")
