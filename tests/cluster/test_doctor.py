"""`fleetband doctor` on topics that somebody else made."""

import asyncio
from contextlib import ExitStack

import pytest

from stream_app.bus import topics
from stream_app.bus.topics import JOURNAL, TOPICS, ensure_topics
from stream_app.config import Config
from stream_app.demo.processes import LOOPBACK, free_port
from stream_app.errors import ServiceError
from tests.cluster.service import diagnoses, examine
from tests.servers.administrator import Administrator, until
from tests.servers.kafka import kafka_cluster

WEEK = str(7 * 86_400_000)


def test_it_changes_nothing_and_finds_no_fault_in_our_own_topics(service):
    for _ in range(2):
        assert diagnoses(**service.values) == {("warning", "missing", name) for name in TOPICS}
    assert ("fatal", "missing", JOURNAL) in diagnoses(**service.values, replication_factor=2)
    service.create_topics()
    assert diagnoses(**service.values) == {("warning", "replication", JOURNAL)}
    assert examine(**service.values).exit_code == 0
    assert ("fatal", "partitions", JOURNAL) in diagnoses(**service.values | {"partitions": 2})


def test_topics_with_the_brokers_defaults_can_be_fitted_by_settings(service):
    for name in TOPICS:
        service.admin.create(name)
    values = service.values | {"replication_factor": 1}
    assert {
        ("fatal", "message_size", JOURNAL),
        ("error", "retention", JOURNAL),
        ("error", "message_size", "intervals"),
        ("warning", "message_size", "forecasts"),
        ("warning", "retention", "forecasts"),
    } <= diagnoses(**values)
    result = examine(**values)
    assert result.exit_code == 1 and "lower max_message_bytes to 1048588" in result.stdout
    values |= {"max_message_bytes": 1048588, "journal_retention_days": 7, "topic_retention_days": 7}
    assert diagnoses(**values) == {("warning", "retention", "sites")}
    assert ("error", "retention", JOURNAL) in diagnoses(**values | {"journal_retention_days": 8})


def test_each_harmful_setting_is_found_and_a_compacted_journal_stops_a_worker(service):
    service.create_topics()
    for name in (JOURNAL, "forecasts", "actuals", "intervals"):
        service.admin.alter(name, {"cleanup.policy": "compact"})
    service.admin.alter(JOURNAL, {"cleanup.policy": "compact,delete", "retention.bytes": "1000"})
    service.admin.alter("sites", {"min.compaction.lag.ms": "0"})
    service.admin.alter("coverage", {"min.insync.replicas": "2"})
    service.admin.alter("history", {"retention.ms": WEEK})
    assert diagnoses(**service.values, replication_factor=1) == {
        ("fatal", "compacted", JOURNAL),
        ("error", "retention", JOURNAL),
        *(("error", "compacted", name) for name in ("forecasts", "actuals", "intervals")),
        ("warning", "compaction_lag", "sites"),
        ("warning", "min_insync", "coverage"),
        ("warning", "retention", "history"),
    }
    worker = service.start_worker()
    assert worker.process.wait(60) == 1
    assert "journal: it is compacted" in worker.last_line()


def test_one_servers_absence_does_not_hide_the_others_faults(redis_server):
    redis_server.arguments = []
    redis_server.restart()
    assert diagnoses(kafka=f"{LOOPBACK}:{free_port()}", redis=redis_server.url) == {
        ("fatal", "unusable", "Kafka"),
        ("warning", "persistence", "Redis"),
    }


@pytest.mark.kafka
def test_brokers_that_are_down_do_not_cost_a_new_topic_its_replicas(
    tmp_path, redis_server, monkeypatch
):
    first, second = nodes = kafka_cluster(tmp_path, brokers=2, controllers=1)
    values = {"kafka": first.address, "redis": redis_server.url, "partitions": 1}

    def create(prefix, **more):
        asyncio.run(ensure_topics(Config(**values, prefix=prefix, **more), (JOURNAL,)))

    def faults(prefix):
        return {f[:2] for f in diagnoses(**values, prefix=prefix) if f[2] == JOURNAL}

    async def not_told(*_):
        return {}

    with ExitStack() as stack:
        for node in nodes:
            stack.callback(node.kill)
        first.start()
        with pytest.raises(ServiceError, match="too few brokers for 2 replicas"):
            create("early.")
        create("single.", replication_factor=1)
        second.start()
        until(lambda: faults("single.") == {("error", "replication")})
        create("unclean.")
        admin = Administrator(first.address, "unclean.")
        until(lambda: admin.settings(JOURNAL))
        admin.alter(JOURNAL, {"unclean.leader.election.enable": "true"})
        assert faults("unclean.") == {("error", "unclean_election")}

        second.stop()
        monkeypatch.setattr(topics, "broker_settings", not_told)
        create("late.")
        assert faults("late.") == {("warning", "out_of_sync")}
