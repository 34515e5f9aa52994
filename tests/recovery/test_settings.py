"""A worker whose settings are not the fleet's."""

import time

import pytest

from stream_app.bus.reconfiguring import declared, disagreement
from stream_app.config import Config
from stream_app.store import reading
from stream_app.store.records import WorkerInfo
from stream_app.store.service import announce, withdraw
from tests.recovery.fleet import SETTINGS, between, day, sites

USUAL = SETTINGS | {"samples": 256}


async def published(rig):
    await rig.live("f", [(day(0), sites(1)), *between(0, 1, 1)])


async def held_after(rig, **changes):
    rig.restart(**USUAL | changes)
    await rig.settle()
    return await reading.settings(rig.store, "f")


def test_a_deliberate_change_needs_only_a_restart_and_is_announced(play, caplog):
    async def scenario(rig):
        await published(rig)
        return await held_after(rig, curve=True, window_days=400)

    held = play(scenario, **SETTINGS)
    assert (held.curve, held.window_days) == (True, 400)
    assert "changing curve from false to true, window_days from 365 to 400 for 'f'" in caplog.text


@pytest.mark.parametrize("name", ["window_days", "coverage_days"])
def test_settings_that_drop_history_are_not_applied_at_all(play, caplog, name):
    async def scenario(rig):
        await published(rig)
        return await held_after(rig, coverages=[0.9], **{name: 7}), rig.config.settings

    held, usual = play(scenario, **SETTINGS)
    assert held == usual and "accept-settings" in caplog.text


def test_a_change_waits_until_all_workers_agree(play, caplog):
    async def scenario(rig):
        await published(rig)
        values = {"version": "1", "started_at": 0, "seen_at": time.time(), "every_seconds": 60}
        values |= {"partitions": [], "lag": {}, "problems": []}
        other = WorkerInfo(worker_id="other", settings=declared(Config.load(**USUAL)), **values)
        assert disagreement(rig.config, [other]) == []
        assert disagreement(Config.load(**USUAL, curve=True), [other])[0].code == "settings_differ"
        await announce(rig.store, other)
        assert not (await held_after(rig, curve=True)).curve
        await withdraw(rig.store, "other")
        rig.clock.now += 60
        await rig.settle()
        assert (await reading.settings(rig.store, "f")).curve

    play(scenario, **SETTINGS)
    assert "the worker other has other settings" in caplog.text
