from dataclasses import replace

import msgspec
import pytest

from stream_app.messages.coverage import Check
from stream_app.store.records import FleetInfo, WorkerInfo
from stream_app.web.views.fleets import describe
from stream_app.web.views.snapshot import Snapshot
from tests.engine.bench import Bench, at, run

OWNER = WorkerInfo(
    worker_id="w",
    version="1",
    started_at=0,
    seen_at=10,
    every_seconds=5,
    partitions=[0],
    lag={},
    problems=[],
)


def snapshot(cycles=(0, 1, 2), arrival=None, ahead=range(1, 40)):
    bench = Bench()
    for hour in cycles:
        runs = [run(site, hour, hours=[hour + lead for lead in ahead]) for site in "ab"]
        [message] = bench.send(*runs, hour=arrival or hour)
    state, info = bench.engine.state, FleetInfo(0, 1, 0)
    return Snapshot("f", "fleet", "copula", info, state.core, state.settings, [], message, None, [])


def codes(snapshot, workers=(OWNER,), hour=2):
    return {f.code: f.trust for f in describe(snapshot, list(workers), at(hour)).findings}


@pytest.mark.parametrize(
    ("cycles", "stale_from"),
    [((0, 1, 2), 5), ((0, 24, 48), 73), ((0, 20, 24), 49), ((0,), 25)],
)
def test_intervals_go_stale_by_the_feeds_own_rhythm(cycles, stale_from):
    found = snapshot(cycles)
    assert describe(found, [OWNER], at(stale_from) - 1).freshness == "fresh"
    late = describe(found, [OWNER], at(stale_from))
    assert (late.freshness, late.trust) == ("stale", "bad")


def test_intervals_whose_last_hour_has_ended_are_stale():
    assert codes(snapshot((0,), ahead=[1]), hour=2)["stale"] == "bad"


def test_a_feed_of_history_is_never_fresh_and_goes_stale_when_it_stops():
    found = snapshot(arrival=500)
    assert [describe(found, [], at(h)).freshness for h in (500, 501)] == ["historical", "stale"]


def test_a_fleet_needs_a_ready_owner():
    found, change = snapshot(), msgspec.structs.replace
    assert "bad" not in codes(found).values()
    assert codes(found, [change(OWNER, partitions=[1])])["unserved"] == "bad"
    failing = change(OWNER, problems=["kafka: no answer"])
    assert codes(found, [failing])["worker_not_ready"] == "bad"
    assert "worker_not_ready" not in codes(found, [failing, change(OWNER, seen_at=11)])
    assert codes(replace(found, info=FleetInfo(0, 1, 0, "a fault")))["halted"] == "bad"


@pytest.mark.parametrize(
    ("verdicts", "trials", "expected"),
    [
        ([], 0, {"unchecked": "caution"}),
        (["ok"], 9, {"unchecked": "caution"}),
        (["ok", "ok"], 10, {}),
        (["high", "ok"], 10, {"coverage_high": "good"}),
        (["high", "doubtful"], 10, {"coverage_doubtful": "caution"}),
        (["doubtful", "low"], 10, {"coverage_low": "bad"}),
    ],
)
def test_the_gravest_check_decides(verdicts, trials, expected):
    bench = Bench()
    bench.cycle(0)
    bench.meter(1, a=50, b=50)
    figures = dict.fromkeys(Check.__struct_fields__, trials)
    checks = [Check(**figures | {"verdict": verdict, "estimated": False}) for verdict in verdicts]
    found = replace(snapshot(), coverage=msgspec.structs.replace(bench.coverage, checks=checks))
    assert codes(found) == expected | {"uncalibrated": "caution"}
