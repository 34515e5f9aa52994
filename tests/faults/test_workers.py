"""Workers that die, pause, come and go."""

import random
import signal
import time

import orjson
import pytest

from tests.faults.faulty_worker import STEPS

pytestmark = pytest.mark.faults


def crash_at(trial, faults, share):
    worker = trial.start_worker(faults)
    trial.feed(share)
    assert worker.process.wait(90) == -signal.SIGKILL


@pytest.mark.parametrize("trial", [{"zones": True}], indirect=True, ids=["zones"])
def test_a_kill_after_each_step_of_the_commit_order(trial):
    for number, step in enumerate(STEPS, 1):
        crash_at(trial, step, number / (len(STEPS) + 1))
    audit = trial.finish(trial.start_worker())
    assert audit.problems == []
    assert audit.repeats > 0


def test_the_audit_fails_without_the_outbox(trial):
    crash_at(trial, "no_outbox,stored", 0.5)
    problems = trial.finish(trial.start_worker()).problems
    assert any("was never published" in problem for problem in problems)


def test_kills_at_random_points(trial):
    rng = random.Random(0)
    for share in (0.3, 0.6, 0.9):
        worker = trial.await_ready(trial.start_worker())
        with trial.feeding(share, seconds=1):
            time.sleep(rng.uniform(0.2, 1))
            worker.kill()
    assert trial.finish(trial.start_worker()).problems == []


def test_a_second_worker_joins_and_leaves_under_load(trial):
    first = trial.await_ready(trial.start_worker())
    with trial.feeding(0.5, seconds=5):
        second = trial.await_ready(trial.start_worker())
    with trial.feeding(0.9, seconds=2):
        time.sleep(1)
        second.stop()
    assert "owning the journal partitions [" in second.log.read_text()
    assert trial.finish(first).problems == []


def wake_a_deposed_owner(trial, faults):
    sleeper = trial.start_worker(faults)
    trial.feed(0.2)
    sleeper.wait_until(lambda: "fault" in sleeper.log.read_text().split(), timeout=90)
    trial.feed(0.7)
    heir = trial.start_worker()
    trial.drain(heir)
    sleeper.process.send_signal(signal.SIGCONT)
    sleeper.wait_until(lambda: sleeper.log.read_text().count("owning") > 1, timeout=90)
    heir.stop()
    problems = trial.finish(sleeper).problems
    # A rebuild from the journal would mend the damage of a stale write, and so hide it.
    logs = (sleeper.log.read_text() + heir.log.read_text()).splitlines()
    return problems + [line for line in logs if "rebuilding" in line or "lost part" in line]


def test_a_paused_owner_wakes_after_losing_its_partition(trial):
    assert wake_a_deposed_owner(trial, "pause") == []


def test_the_audit_fails_without_the_offset_check(trial):
    assert wake_a_deposed_owner(trial, "no_offset_check,pause") != []


def test_sigterm_under_load_ends_the_worker_cleanly(trial):
    worker = trial.await_ready(trial.start_worker())
    trial.feed(0.9)
    worker.stop(grace=15)
    assert worker.process.returncode == 0  # so it did not have to be killed
    assert trial.finish(trial.start_worker()).problems == []


def test_poison_in_the_middle_of_a_batch_is_rejected_and_the_stream_carries_on(trial):
    poison = {
        b'{"fleet_id": "south", "levels": [0.1,': "not JSON",
        b'{"fleet_id": "\xff\xfe"}': "not UTF-8",
        None: "tombstone",
        b"[" * 100_000: "nests deeper",
        b'{"schema_version": 1, "fleet_id": "south"}': "missing required field",
    }
    topics = ("sites", "forecasts", "actuals")
    trial.feed(0.5)
    for topic in topics:
        trial.send_raw(topic, poison, key=b"south")
    trial.feed()
    assert trial.finish(trial.start_worker()).problems == []
    refusals = map(orjson.loads, trial.read("rejected").values())
    invalid = [refusal for refusal in refusals if refusal["code"] == "message_invalid"]
    assert len(invalid) == len(topics) * len(poison)
    inputs = {trial.config.topic(topic): trial.read(topic) for topic in topics}
    for refusal in invalid:
        place = refusal["origin_partition"], refusal["origin_offset"]
        assert poison[inputs[refusal["origin_topic"]][place]] in refusal["reason"]
