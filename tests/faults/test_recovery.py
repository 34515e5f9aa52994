"""The ways back from a fault of the engine, and from a lost journal."""

import pytest

from tests.faults.trial import Trial
from tests.servers.prometheus import fires

pytestmark = pytest.mark.faults


def test_a_fault_of_the_engine_halts_one_fleet_until_it_is_rebuilt(trial):
    broken = trial.start_worker("halt_north")
    trial.feed(0.5)
    trial.drain(broken)
    assert fires("FleetHalted", trial.get("/metrics"), trial.folder)
    broken.stop()
    assert {message.fleet_id for message in trial.intervals()} == {"south"}
    [refusal] = [value for value in trial.read("rejected").values() if b"fleet_halted" in value]
    assert b"ArithmeticError" in refusal

    trial.fleetband("state", "rebuild", "north")
    mended = trial.start_worker()
    trial.feed()
    trial.drain(mended)
    last = trial.expected("north")[-1]
    assert {message.id: message.hours for message in trial.intervals()}[last.id] == last.hours
    assert last.status == "calibrated"


def test_an_export_goes_on_under_a_new_prefix_when_the_journal_is_lost(trial):
    worker, export = trial.start_worker(), trial.folder / "backup.fbs"
    trial.feed(0.8)
    trial.drain(worker)
    worker.stop()
    trial.fleetband("state", "export", export)
    assert "--replace" in trial.fleetband("state", "restore", export, status=1).stderr

    with Trial(
        trial.folder / "new", **trial.values | {"prefix": f"new-{trial.config.prefix}"}
    ) as new:
        new.fleetband("state", "restore", export, "--new-journal")
        new.sent = trial.sent
        new.feed()
        new.drain(new.start_worker())
        found = [message.hours for message in new.intervals() if message.fleet_id == "north"]
    assert found and found == [message.hours for message in trial.expected("north")[-len(found) :]]
