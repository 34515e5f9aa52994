"""A worker that makes no headway says so. The time is given, so nothing here waits."""

import time
from types import SimpleNamespace

import pytest

from stream_app.bus.processor import Links
from stream_app.bus.vitals import Vitals
from stream_app.bus.watch import Watch
from stream_app.config import Config
from stream_app.web.health import health


@pytest.fixture
def worker():
    config, vitals, start = Config(), Vitals(problems={}), time.monotonic()
    vitals.incidents["rebalance"] = 1
    processor = SimpleNamespace(name="journal:0", stepped_at=start)
    watch = Watch(Links(config, None, None, None, vitals), {0: processor}, None)

    def after(seconds, is_member=True, is_stepping=True):
        if is_stepping:
            processor.stepped_at = start + seconds
        watch.judge(start + seconds, is_member)
        found = health(config, vitals, time.time())
        return found.ready, found.alive

    return SimpleNamespace(after=after, problems=vitals.problems)


@pytest.mark.parametrize(("fault", "name"), [("is_member", "group"), ("is_stepping", "journal:0")])
def test_it_is_first_not_ready_and_then_not_alive(worker, fault, name):
    assert worker.after(40, **{fault: False}) == (True, True)
    assert worker.after(120, **{fault: False}) == (False, True)
    assert "120 s" in worker.problems[name]
    assert worker.after(320, **{fault: False}) == (False, False)


def test_an_outage_is_no_reason_to_restart_and_joining_again_mends_all(worker):
    worker.problems["kafka"] = "no answer"
    assert worker.after(1000, is_member=False) == (False, True)
    del worker.problems["kafka"]
    assert worker.after(1100, is_member=False) == (False, True)
    assert worker.after(1110) == (True, True)
