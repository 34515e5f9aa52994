"""Properties of the whole fold, on a simulated fleet."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from stream_app.demo.simulate import Dropout, simulate_fleet
from stream_app.engine.counters import COUNTERS
from stream_app.engine.engine import Engine
from stream_app.engine.state import State
from stream_app.files.frames import fleet_from_frames
from stream_app.files.timeline import timeline
from stream_app.messages.events import Configure, Record
from stream_app.messages.outputs import Intervals
from stream_app.messages.settings import FleetSettings
from stream_app.methods.catalog import DEFAULT_METHOD, METHODS
from tests.engine.bench import Bench, reading, run

SETTINGS = FleetSettings(
    methods=tuple(METHODS), zones=False, samples=256, min_history=50, curve=True
)
SIMULATED = simulate_fleet(sites=4, days=14, every_hours=12, incidents=[Dropout("site-01", 9, 10)])
CUT = pd.Timestamp("2025-05-11 12:00", tz="UTC")


def records(tables=SIMULATED):
    coarse = tables.forecasts[["issued_at", "start", "q10", "q50", "q90"]]
    system = coarse.groupby(["issued_at", "start"], as_index=False).sum()
    fleet = fleet_from_frames(tables.sites, tables.forecasts, tables.actuals, system)
    return [Record(0, Configure(SETTINGS)), *(Record(t, event) for t, event in timeline(fleet))]


def intervals(some):
    engine = Engine("f", monitor=False)
    return [o for record in some for o in engine.apply(record) if isinstance(o, Intervals)]


@pytest.fixture(scope="module")
def published():
    return intervals(records())


def test_intervals_are_finite_nested_within_capacity_and_on_the_curve(published):
    assert {message.method for message in published} == set(METHODS)
    for message in published:
        for hour in message.hours:
            lower = [interval.lower_mw for interval in hour.intervals]
            upper = [interval.upper_mw for interval in hour.intervals]
            bounds = [0, *lower[::-1], hour.median_mw, *upper, hour.capacity_mw]
            assert bounds == sorted(bounds) and np.isfinite(bounds).all()
            assert hour.quantiles_mw == sorted(hour.quantiles_mw)
            assert hour.quantiles_mw[message.levels.index(0.05)] == lower[4]


def test_an_hour_is_called_calibrated_only_with_enough_history(published):
    seen = set()
    for message in published:
        for hour in message.hours:
            seen.add(hour.status)
            if not METHODS[message.method].calibrator:
                assert hour.status in ("uncalibrated", "dark")
            elif hour.status == "warming_up":
                assert hour.effective_sample_size < SETTINGS.min_history
            elif hour.status != "dark":
                assert message.cycle.day >= 4  # 50 active hours take that long
                assert hour.status == "degraded" or hour.missing_share == 0
    assert seen == {"uncalibrated", "dark", "warming_up", "calibrated", "degraded"}


def test_a_warming_up_interval_contains_the_uncalibrated_one(published):
    first = {m.method: m for m in published if m.node == "fleet" and m.cycle == published[0].cycle}
    active = 0
    for raw, warming in zip(first["copula"].hours, first[DEFAULT_METHOD].hours, strict=True):
        if warming.status == "warming_up":
            active += 1
            for inner, outer in zip(raw.intervals, warming.intervals, strict=True):
                assert outer.lower_mw <= inner.lower_mw and inner.upper_mw <= outer.upper_mw
    assert active >= 12


def split(messages):
    early = [message.encode() for message in messages if message.issued_at <= CUT]
    return early, [message.encode() for message in messages if message.issued_at > CUT]


def test_changing_actuals_after_a_time_changes_no_interval_issued_up_to_it(published):
    actuals = SIMULATED.actuals.copy()
    actuals.loc[actuals["start"] >= CUT, "power_mw"] *= 0.5
    early, late = split(intervals(records(replace(SIMULATED, actuals=actuals))))
    assert early == split(published)[0]
    assert late != split(published)[1]


def test_a_revision_reported_after_a_time_changes_no_interval_issued_up_to_it(published):
    first = SIMULATED.actuals.assign(reported_at=SIMULATED.actuals["start"] + pd.Timedelta("1h"))
    revised = first[first["start"].between(CUT - pd.Timedelta("3D"), CUT - pd.Timedelta("1h"))]
    revised = revised.assign(power_mw=revised["power_mw"] / 2, reported_at=CUT + pd.Timedelta("1s"))
    early, late = split(intervals(records(replace(SIMULATED, actuals=pd.concat([first, revised])))))
    assert early == split(published)[0]
    assert late != split(published)[1]


def test_actuals_that_arrive_ahead_of_older_forecasts_are_not_used_by_them(published):
    """As after a backlog on the forecasts topic."""
    everything = records()
    backlog = [r for r in everything if CUT.timestamp() - 86_400 < r.at <= CUT.timestamp() + 86_400]
    ahead = sorted(backlog, key=lambda record: not hasattr(record.event, "readings"))
    end = backlog[-1].at
    before = everything[: everything.index(backlog[0])]
    found = intervals([*before, *(Record(end, record.event, history=True) for record in ahead)])
    expected = {message.id: message.hours for message in published}
    assert found[-1].issued_at > CUT
    assert all(message.hours == expected[message.id] for message in found)


def test_state_stored_and_loaded_at_any_point_gives_the_same_bytes():
    rng, stored = np.random.default_rng(0), {}
    steady, restarted = Engine("f"), Engine("f")
    for record in records():
        expected = [output.encode() for output in steady.apply(record)]
        assert [output.encode() for output in restarted.apply(record)] == expected
        stored = {k: v for k, v in (stored | restarted.state.take_changes()).items() if v}
        if rng.random() < 0.2:
            restarted = Engine("f", State.load(stored))
    assert set(steady.state.core.counters) <= set(COUNTERS)


@pytest.mark.parametrize("feeds", ["forecasts and actuals", "forecasts", "actuals", "strangers"])
def test_state_stops_growing_whichever_feed_stops(feeds, monkeypatch):
    monkeypatch.setattr("stream_app.engine.inputs.meters.MOST_HOURS", 50)
    bench = Bench(methods=("copula+cqr",), window_days=7, coverage_days=7, revision_days=1)
    stored, sizes = {}, []
    for day in range(240):
        if "forecasts" in feeds or not day:
            bench.cycle(24 * day)
        if "actuals" in feeds:
            bench.report(*(reading(s, 24 * day + 1, day % 50) for s in "ab"))
        if feeds == "strangers":
            bench.send(run(f"x{day}", 24 * day), hour=24 * day)
            bench.report(reading(f"x{day}", 24 * day, 5))
        stored = {k: v for k, v in (stored | bench.engine.state.take_changes()).items() if v}
        sizes.append(sum(map(len, stored.values())))
    assert max(sizes[180:]) <= 1.03 * max(sizes[:120])
