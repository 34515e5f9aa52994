"""An operator's mistakes and the commands that mend them, on Apache Kafka and a real Redis."""

import asyncio
import dataclasses

import pandas as pd
import pytest
import redis
from aiokafka import AIOKafkaProducer
from aiokafka.admin import RecordsToDelete
from click.testing import CliRunner

from stream_app.bus.connection import open_admin
from stream_app.bus.pacing import LEAST_MESSAGES
from stream_app.bus.topics import JOURNAL, journal_partition
from stream_app.cli.main import fleetband
from stream_app.messages.events import Actuals
from stream_app.messages.journal import decode_entry
from tests.engine.bench import reading
from tests.recovery import fleet
from tests.recovery.fleet import day, gap, since
from tests.servers.deployment import QUICK, Deployment
from tests.servers.redis import RedisServer

DAYS = 8
VALUES = QUICK | fleet.SETTINGS | {"samples": 256, "partitions": 1, "revision_days": 2}


class Operated(Deployment):
    def run(self, *arguments, status=0):
        """A command in this process. Returns all that it said."""
        servers = [f"--{name}={self.values[name]}" for name in ("kafka", "redis", "prefix")]
        words = [*map(str, arguments), *servers]
        result = CliRunner().invoke(fleetband, words, env={"FLEETBAND_PARTITIONS": "1"})
        assert result.exit_code == status, (result.output, result.exception)
        return result.output + str(result.exception or "")

    def publish(self, name, first, end, *flags, factor=1, status=0, only=None):
        """What became known on these days, with the readings multiplied by `factor`."""
        tables, span = (
            fleet.tables(DAYS),
            [pd.Timestamp(day(n) * 10**9, tz="UTC") for n in (first, end)],
        )
        known = tables.actuals["start"] + pd.Timedelta("1h")
        actuals = tables.actuals[known.between(*span, inclusive="left")]
        part = dataclasses.replace(
            tables,
            forecasts=tables.forecasts[tables.forecasts["issued_at"].between(*span, "left")],
            actuals=actuals.assign(power_mw=factor * actuals["power_mw"]),
        )
        folder = part.write(self.folder / f"{name}-{first}-{end}-{factor}-{only}")
        for table in {"sites", "forecasts", "actuals"} - {only} if only else ():
            (folder / f"{table}.parquet").unlink()
        return self.run("publish", folder, "--fleet-id", name, *flags, status=status)

    def of(self, name):
        return [message for message in self.intervals() if message.fleet_id == name]


@pytest.fixture(scope="module")
def service(kafka, tmp_path_factory):
    """The fleet "twin" has had six days of history and two of live data, all of it right."""
    folder = tmp_path_factory.mktemp("operated")
    with (
        RedisServer(folder / "redis", aof=False) as store,
        Operated(folder, kafka=kafka.address, redis=store.url, prefix="operated.", **VALUES) as d,
    ):
        d.await_ready(d.start_worker())
        assert "Refused" not in d.publish("twin", 0, 6, "--warm-up", "--strict")
        d.publish("twin", 6, DAYS)
        yield d


def assert_like_the_twin(service, name):
    service.publish(name, 7, DAYS)
    assert gap(since(service.of(name), 7), since(service.of("twin"), 7)) < 0.01
    assert ", 0 are not" in service.run("replay", name)


def test_readings_in_kw_fail_publish_and_are_withdrawn_and_reloaded(service):
    service.publish("kw", 0, 1, "--warm-up")
    service.publish("kw", 1, 4, "--warm-up", only="forecasts")
    said = service.publish("kw", 1, 4, "--warm-up", factor=1000, only="actuals", status=1)
    assert "Refused as reading_impossible" in said and "messages of actuals were refused" in said
    service.publish("kw", 4, 7, "--warm-up")
    assert "--warm-up" in service.publish("kw", 1, 4, only="actuals", status=1)

    period = ("--since", "2025-05-01T23:00", "--until", "2025-05-04T23:00")
    assert "Withdrew 432 readings" in service.run("fleet", "withdraw", "kw", "readings", *period)
    assert "Refused" not in service.publish("kw", 1, 4, "--warm-up", only="actuals")
    assert "withdrawal of the readings from 2025-05-01T23" in service.run("fleet", "show", "kw")
    assert_like_the_twin(service, "kw")


def test_history_goes_into_a_live_fleet_and_a_rebuild_agrees(service):
    service.publish("late", 5, 7)
    assert "Refused" not in service.publish("late", 0, 5, "--warm-up")
    assert len(service.of("late")) == 4
    with redis.Redis.from_url(service.config.redis) as client:
        client.flushall()
    assert_like_the_twin(service, "late")


def test_a_span_that_was_lost_is_sent_again_as_history(service):
    """The cure for the alert `MessagesExpired`."""
    service.publish("holed", 0, 3, "--warm-up")
    service.publish("holed", 5, 7)
    assert "Refused" not in service.publish("holed", 3, 5, "--warm-up")
    assert_like_the_twin(service, "holed")


def test_a_typo_is_removed_and_a_reset_is_undone(service):
    worker = service.workers[-1]
    service.send([("nrth", Actuals([reading("a", 1, 5)]), False)])
    worker.wait_until(lambda: '"nrth"' in service.get("/metrics"))
    service.run("fleet", "remove", "nrth")
    worker.wait_until(lambda: '"nrth"' not in service.get("/metrics"))
    assert "no fleet 'nrth'" in service.run("fleet", "remove", "nrth", status=1)

    service.publish("again", 0, 7, "--warm-up")
    service.run("fleet", "reset", "again")
    assert "Undid the reset" in service.run("fleet", "undo", "again")
    assert "no removal" in service.run("fleet", "undo", "again", status=1)
    assert_like_the_twin(service, "again")


def test_history_reaches_the_journal_in_portions_and_is_marked(service):
    entries = (decode_entry(value) for value in service.read(JOURNAL).values())
    first = next(entry for entry in entries if entry.fleet_id == "twin")
    assert len(first.records) <= 1 + LEAST_MESSAGES
    assert [message.history for message in service.of("twin")] == [True] * 12 + [False] * 4


def test_a_stray_worker_drops_no_history_until_that_is_accepted(service):
    service.workers[-1].stop()
    stray = service.await_ready(service.start_worker(window_days=7, coverages=[0.9]))
    stray.wait_until(lambda: "not changing coverages" in stray.log.read_text())
    stray.wait_until(lambda: "would change" in service.run("fleet", "show", "twin"))
    stray.wait_until(lambda: "would drop history" in " ".join(service.run("status").split()))
    assert "window_days from 365 to 7" in service.run("fleet", "accept-settings", "twin")
    assert "would change" not in service.run("fleet", "show", "twin")


def test_what_the_journal_no_longer_holds_is_refused_and_a_gap_stops_the_worker(service):
    partition = journal_partition(service.config, "twin")

    async def expire():
        async with open_admin(service.config) as admin:
            await admin.delete_records({partition: RecordsToDelete(1)})

    async def leave_a_gap():
        """A transaction's marker takes an offset that no reader sees, as compaction leaves one."""
        options = {"bootstrap_servers": service.config.kafka, "transactional_id": "operated.gap"}
        async with AIOKafkaProducer(**options) as producer:
            await producer.begin_transaction()
            await producer.send_and_wait(partition.topic, b"", partition=0)
            await producer.abort_transaction()

    asyncio.run(expire())
    assert "reaches back only to 1" in service.run("fleet", "recalibrate", "twin", status=1)
    assert "cannot be undone" in service.run("fleet", "reset", "twin", status=1)
    asyncio.run(leave_a_gap())
    service.send([("twin", fleet.sites(DAYS), False)])
    worker = service.workers[-1]
    assert worker.process.wait(60) == 1
    assert "the journal has a gap" in worker.last_line()
