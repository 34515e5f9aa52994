"""A broker with SASL and ACLs, set up beforehand by the script of `fleetband doctor --plan`."""

import argparse
import asyncio
import os
import subprocess

import pytest

from stream_app.bus.feed import has_workers
from stream_app.bus.topics import TOPICS
from stream_app.client import Publisher, Subscriber
from stream_app.config import Config
from stream_app.demo.simulate import simulate_fleet
from tests.cluster.service import Service, diagnoses, examine, forecast
from tests.servers.administrator import until
from tests.servers.redis import RedisServer
from tests.servers.secure import PASSWORD

WORKER = "User:fleetband-worker"


def follow_the_plan(service):
    """The shell runs it, with stand-ins for Kafka's tools, which take seconds each to start."""
    for tool in ("kafka-topics.sh", "kafka-acls.sh"):
        (service.folder / tool).write_text('#!/bin/sh\necho "$@"\n')
        (service.folder / tool).chmod(0o755)
    script = examine("--plan", **service.values | {"kafka_username": "fleetband-worker"}).stdout
    path = {"PATH": f"{service.folder}:{os.environ['PATH']}"}
    parser = argparse.ArgumentParser()
    for flag in ("topic", "group", "config", "operation", "partitions", "allow-principal"):
        parser.add_argument(f"--{flag}", action="append", default=[])
    for line in subprocess.check_output(["sh"], input=script, env=path, text=True).splitlines():
        given, _ = parser.parse_known_args(line.split())
        if given.partitions:
            name = given.topic[0].removeprefix(service.config.prefix)
            settings = dict(setting.split("=") for setting in given.config)
            service.admin.create(name, int(given.partitions[0]), settings)
        for kind in ("topic", "group"):
            for name in getattr(given, kind):
                for operation in given.operation:
                    service.admin.allow(given.allow_principal[0], operation, kind, name)


def as_user(service, user):
    return service.values | {"kafka_username": f"fleetband-{user}"}


@pytest.fixture(scope="module")
def planned(secure_broker, tmp_path_factory):
    """The tests read as the operator. Workers have the worker's rights alone."""
    folder = tmp_path_factory.mktemp("rights")
    values = {
        "kafka": secure_broker.addresses["SASL_PLAINTEXT"],
        "kafka_security": "SASL_PLAINTEXT",
        "kafka_username": "fleetband-operator",
        "kafka_password": PASSWORD,
        "prefix": "rights.",
        "replication_factor": 1,
        "doctor_seconds": 1,
    }
    with (
        RedisServer(folder / "redis") as store,
        Service(folder, secure_broker, redis=store.url, **values) as service,
    ):
        follow_the_plan(service)
        until(lambda: not diagnoses(**as_user(service, "worker")))
        yield service


def start_worker(service, **values):
    return service.start_worker(kafka_username="fleetband-worker", **values)


def test_each_user_can_do_its_work_and_a_lost_right_is_named_and_waited_for(planned, tmp_path):
    assert "All is well" in examine(**as_user(planned, "worker")).stdout
    worker = planned.await_ready(start_worker(planned))
    tables = simulate_fleet(sites=2, days=1, every_hours=12)
    with Publisher(Config.load(**as_user(planned, "provider")), fleet="north") as publisher:
        publisher.send_sites(tables.sites)
        publisher.send_forecasts(tables.forecasts)
    with Subscriber(Config.load(**as_user(planned, "subscriber")), from_beginning=True) as reader:
        assert next(iter(reader)).fleet_id == "north"
    assert asyncio.run(has_workers(planned.config))
    planned.fleetband("publish", tables.write(tmp_path / "south"), "--warm-up")
    assert ", 0 are not" in planned.fleetband("replay", "south").stdout

    planned.open_fleet("f")
    for hour, (operation, topic) in enumerate([("Write", "intervals"), ("Read", "forecasts")], 1):
        rule = WORKER, operation, "topic", f"rights.{topic}"
        planned.admin.allow(WORKER, "Describe", *rule[2:])
        planned.admin.allow(*rule, is_allowed=False)
        planned.await_problem(f"we lack {operation}")
        planned.produce("forecasts", forecast("f", hour))
        planned.await_problem(f"TopicAuthorizationFailedError: rights.{topic}")
        planned.admin.allow(*rule)
        planned.await_intervals("f", hour)
    worker.stop()


@pytest.mark.parametrize(
    ("operation", "kind", "name", "found"),
    [
        ("DescribeConfigs", "topic", "journal", ("error", "unchecked", "journal")),
        ("Write", "topic", "journal", ("fatal", "rights", "journal")),
        ("Read", "topic", "sites", ("fatal", "rights", "sites")),
        ("Read", "group", "workers", ("fatal", "rights", "workers")),
    ],
)
def test_the_doctor_names_each_missing_right(planned, operation, kind, name, found):
    rule = WORKER, operation, kind, f"rights.{name}"
    planned.admin.allow(*rule, is_allowed=False)
    try:
        assert until(lambda: diagnoses(**as_user(planned, "worker"))) == {found}
        if kind == "group":
            worker = start_worker(planned)
            assert worker.process.wait(60) == 1
            assert "rights.workers: we lack Read on the group" in worker.last_line()
    finally:
        planned.admin.allow(*rule)
        until(lambda: not diagnoses(**as_user(planned, "worker")))


def test_without_any_right_every_topic_is_named(planned):
    values = as_user(planned, "worker") | {"prefix": "other."}
    assert diagnoses(**values) == {("fatal", "rights", name) for name in (*TOPICS, "workers")}
    worker = start_worker(planned, prefix="other.")
    assert worker.process.wait(60) == 1
    assert all(f"other.{name}" in worker.last_line() for name in TOPICS)


def test_a_session_that_the_broker_refuses_ends_the_worker_with_the_cure(planned):
    values = as_user(planned, "worker") | {"session_timeout_seconds": 1}
    assert diagnoses(**values | {"kafka_username": "fleet"}) == {
        ("fatal", "session_timeout", "Kafka")
    }
    worker = start_worker(planned, session_timeout_seconds=1)  # it may not see the broker's limits
    assert worker.process.wait(60) == 1
    assert "bring session_timeout_seconds within" in worker.last_line()
