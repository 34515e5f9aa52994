"""A worker of this release, started on what the first release left: `tests/compatibility/v1`.

There, Redis holds three quarters of the journal, and two outputs are still in the outbox.
"""

import asyncio
import gzip
import json
from pathlib import Path

import msgspec
import pytest
import redis

from stream_app.bus.connection import open_consumer
from stream_app.bus.topics import JOURNAL, OUTPUTS, ensure_topics, journal_partition
from stream_app.engine.state import STATE_VERSION, State, version_of
from stream_app.messages.corrections import Recalibrate
from stream_app.messages.journal import checkpoint_part
from stream_app.store.backup import read_export, restore, take_snapshots
from stream_app.store.partition import PartitionStore
from tests.recovery.fleet import SETTINGS, between, day, sites
from tests.recovery.rig import Crash, Journal
from tests.servers.deployment import QUICK, Deployment

V1 = Path(__file__).parents[1] / "compatibility" / "v1"
STORED = msgspec.msgpack.decode(gzip.decompress((V1 / "stored.msgpack.gz").read_bytes()))
[EXPORT] = read_export(V1 / "export.fbs")
THEIRS = json.loads(msgspec.json.encode(State.load(EXPORT.cells["north"]).settings))
OLD_IDS = {json.loads(value)["id"] for _, value in STORED["outputs"]}


def leave_behind(url, prefix="fleetband."):
    with redis.Redis.from_url(url) as client:
        for name, key, *values in STORED["redis"]:
            key = prefix + key.decode().removeprefix("fleetband.")
            client.execute_command(name.decode(), key, *values)


@pytest.fixture
def upgraded(play, quick_redis):
    """Runs `scenario(rig)` on what was left, before any owner has seen it."""

    def upgraded(scenario):
        async def run(rig):
            leave_behind(quick_redis.url)
            rig.journal, rig.group_offset = Journal(STORED["journal"]), EXPORT.cursor.offset
            rig.restart()
            return await scenario(rig)

        return play(run, **THEIRS)

    return upgraded


def checkpoints(rig):
    parts = (checkpoint_part(message.value) for message in rig.journal.messages)
    return sum(part.number == 0 for part in parts if part)


def assert_goes_on_calibrated(messages):
    new = [message for message in messages if message.method == "adaptive"]
    assert new[-1].status == "calibrated" and "warming_up" not in {m.status for m in new[-3:]}
    assert not OLD_IDS & {message.id for message in new[-2:]}
    assert min(hour.effective_sample_size for hour in new[-1].hours) > 30


async def state_of(rig):
    stored = await PartitionStore(rig.store, 0).load()
    assert version_of(stored.cells["north"]) == STATE_VERSION
    return stored.cursor, stored.fleets, State.load(stored.cells["north"]).core


def test_it_sends_the_old_outbox_goes_on_and_rebuilds_from_the_checkpoint(upgraded):
    async def scenario(rig):
        await rig.settle()
        assert rig.sent[:2] == [(output.topic, output.value) for output in EXPORT.outbox]
        assert_goes_on_calibrated(rig.intervals("north"))
        state, sent = await state_of(rig), len(rig.published())

        rig.journal.first = EXPORT.cursor.offset  # the old entries are no longer needed
        await rig.store.redis.flushall()
        rig.restart()
        await rig.settle()
        assert await state_of(rig) == state

        await restore(rig.store, [EXPORT])
        rig.journal.first = 0
        rig.restart()
        await rig.settle()
        assert (await state_of(rig), len(rig.published()), checkpoints(rig)) == (state, sent, 1)
        assert await rig.store.redis.hget("fleetband.layout", "version") == b"2"

    upgraded(scenario)


@pytest.mark.parametrize("wiped", [False, True])
def test_a_crash_while_the_checkpoint_is_written_does_no_harm(upgraded, monkeypatch, wiped):
    monkeypatch.setattr("stream_app.messages.journal._PART_BYTES", 20_000)

    async def scenario(rig):
        def crash(step):
            part = checkpoint_part(rig.journal.messages[-1].value)
            if step == "journalled" and part.number == (part.count - 1 if whole else 0):
                raise Crash

        rig.passing = crash
        for whole in (False, True):  # noqa: B007
            with pytest.raises(Crash):
                await rig.step(rig.restart())
        if wiped:
            await rig.store.redis.flushall()
        rig.passing = lambda step: None
        rig.restart()
        await rig.settle()
        assert_goes_on_calibrated(rig.intervals("north"))
        assert checkpoints(rig) == 2 and rig.published()

    upgraded(scenario)


def test_after_a_wipe_it_folds_the_old_journal_and_sends_nothing_again(upgraded):
    async def scenario(rig):
        await rig.store.redis.flushall()
        await rig.settle()
        messages = rig.intervals("north")
        assert_goes_on_calibrated(messages)
        assert not OLD_IDS & rig.published().keys()
        assert messages[0].cycle.timestamp() >= day(4)

    upgraded(scenario)


def test_an_upgraded_fleet_can_be_recalibrated_from_its_old_entries(upgraded):
    async def scenario(rig):
        await rig.settle()
        before = (await state_of(rig))[2]
        rig.order("north", Recalibrate())
        await rig.settle()
        after = (await state_of(rig))[2]
        assert (after.numbering.generation, after.latest_cycle) == (1, before.latest_cycle)
        assert after.counters["readings"] == before.counters["readings"]

    upgraded(scenario)


def test_state_that_is_restored_onto_a_new_journal_outlives_a_wipe(play):
    async def scenario(rig):
        await rig.live("f", [(day(0), sites(2)), *between(0, 1, 2)])
        await rig.store.redis.hset("fleetband.layout", "partitions", 1)
        await restore(rig.store, await take_snapshots(rig.store), new_journal=True)
        rig.journal, rig.group_offset = Journal(), 0
        rig.restart()
        await rig.live("f", between(1, 1.5, 2))
        await rig.store.redis.flushall()
        rig.restart()
        await rig.live("f", between(1.5, 2, 2))
        assert len(rig.intervals("f")) == 4 and rig.published()
        rig.order("f", Recalibrate())
        await rig.settle()
        assert "older than this journal" in (await rig.info("f")).basis.refusal

    play(scenario, **SETTINGS)


def test_on_kafka_replay_verifies_from_the_upgrade_on(kafka, redis_server, prefix, tmp_path):
    values = QUICK | {"kafka": kafka.address, "redis": redis_server.url, "prefix": prefix}
    with Deployment(tmp_path, **values | THEIRS | {"partitions": 1}) as service:

        async def commit():
            async with open_consumer(service.config, group_id=service.config.group) as group:
                group.assign([partition := journal_partition(service.config, "north")])
                await group.commit({partition: EXPORT.cursor.offset})

        asyncio.run(ensure_topics(service.config, (JOURNAL, *OUTPUTS)))
        service.send_raw(JOURNAL, STORED["journal"])
        asyncio.run(commit())
        leave_behind(redis_server.url, prefix)
        assert "an earlier engine" in service.fleetband("replay", "north", status=1).stderr
        service.drain(worker := service.start_worker())
        worker.wait_until(lambda: b"\xa0\x90" in b"".join(service.read(JOURNAL).values()))
        service.drain(worker)
        assert_goes_on_calibrated(service.intervals())
        said = service.fleetband("replay", "north", "--state", V1 / "export.fbs").stdout
        assert ", 0 are not" in said and not said.startswith("0 ")
        assert "2 came from an earlier engine" in said
