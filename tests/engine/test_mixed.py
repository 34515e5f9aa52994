"""Everything that real feeds do, at once and at random."""

import numpy as np
import pandas as pd
import pytest

from stream_app.backtest import FleetSettings
from stream_app.engine.engine import Engine
from stream_app.engine.state import State
from stream_app.files.timeline import timeline
from stream_app.messages.coverage import Coverage
from stream_app.messages.events import Configure, Record, Site, Sites, Tick
from stream_app.messages.frames import intervals_frame
from stream_app.messages.outputs import Intervals
from stream_app.messages.parsing import parse
from stream_app.messages.writing import write
from tests.engine.world import COLUMNS, World

DAYS, METHOD = 12, "copula+cqr"
ARRIVAL = 2e9
SETTINGS = {"samples": 256, "min_history": 50, "coverages": (0.8,)}


def mixed_world(seed, kinds=False):
    world = World(seed, sites=6, days=DAYS)
    rng, runs, actuals = world.rng, world.forecasts, world.actuals
    late, often, short, failing, new, grown = rng.permutation(world.ids)
    runs["issued_at"] += pd.to_timedelta((runs["site_id"] == late) * rng.integers(5, 50), "min")
    today = runs[runs["start"].dt.hour >= 13]
    today = today.assign(issued_at=today["start"].dt.floor("D") + pd.Timedelta("11h30min"))
    today[COLUMNS] *= 0.99
    again = runs[runs["site_id"] == often]
    again = again.assign(issued_at=again["issued_at"] + pd.Timedelta("7h"))
    further = runs[(runs["site_id"] != short) & (runs["start"].dt.hour < 6)]
    further = further.assign(issued_at=further["issued_at"] - pd.Timedelta("1D"))
    runs = pd.concat([runs, today, again, further], ignore_index=True)
    runs["available_at"] = runs["issued_at"]
    runs["issued_at"] -= pd.Timedelta(hours=rng.integers(1, 9))
    since, joined = (world.day(int(day)) for day in rng.integers(6, 10, 2))
    actuals.loc[(actuals["site_id"] == failing) & (actuals["start"] >= since), "power_mw"] = 0
    world.sites["effective_from"] = pd.Series(joined, world.sites.index).where(
        world.sites["site_id"] == new
    )
    larger = world.sites[world.sites["site_id"] == grown]
    world.sites = pd.concat([world.sites, larger.assign(capacity_mw=70, effective_from=since)])
    world.forecasts, world.actuals = (
        table[(table["site_id"] != new) | (table["start"] >= joined)] for table in (runs, actuals)
    )
    if kinds:
        _add_kinds(world, late, often, short)
    return world, failing


def _add_kinds(world, point, ensemble, doubled):
    runs = world.forecasts.assign(provider="p")
    bare = runs.drop(columns=COLUMNS).assign(point_mw=runs["q50"])
    of = {name: runs["site_id"] == name for name in (point, ensemble, doubled)}
    members = [bare[of[ensemble]].assign(member=k, point_mw=runs[COLUMNS[k + 2]]) for k in range(3)]
    second = bare[of[doubled]].assign(provider="q", point_mw=runs["q70"])
    world.forecasts = pd.concat(
        [runs[~of[point] & ~of[ensemble]], bare[of[point]], second, *members]
    )
    world.system_actuals = world.total.reset_index()[: 24 * 5]
    world.actuals = world.actuals[world.actuals["start"] >= world.day(3)]


def streamed(events, settings, rng=None):
    """Through the public messages. With `rng`, the engine is now and then loaded from its state."""
    engine, stored, outputs = Engine("f"), {}, []
    engine.apply(Record(ARRIVAL, Configure(settings)))
    for number, event in enumerate(events):
        message = write("f", event)
        outputs += engine.apply(
            Record(ARRIVAL + number / 4, parse(message.kind, message.value).event)
        )
        stored = {k: v for k, v in (stored | engine.state.take_changes()).items() if v}
        if rng and rng.random() < 0.1:
            engine = Engine("f", State.load(stored))
    return outputs + engine.apply(Record(ARRIVAL + 9999, Tick()))


@pytest.mark.parametrize("seed", range(2))
def test_the_reported_coverage_is_that_of_the_true_total(seed):
    world, failing = mixed_world(seed)
    result = world.backtest(METHOD, score_from=world.day(5), **SETTINGS)
    rows = world.judged(result, 5)
    [metrics] = result.metrics.itertuples()
    assert (metrics.hours, metrics.picp) == (24 * (DAYS - 5), pytest.approx(rows["hit"].mean()))
    assert (rows["status"] == "calibrated").mean() > 0.97 and 0.65 < metrics.picp < 0.92

    events = [event for _, event in timeline(world.fleet())]
    events.insert(len(events) * 3 // 4, Sites([Site(failing, 90, "wind", effective_from=0)]))
    outputs = streamed(events, FleetSettings(methods=(METHOD,), **SETTINGS))
    messages = [output for output in outputs if isinstance(output, Intervals)]
    assert [outage.site_id for outage in messages[-1].outages] == [failing]
    statuses = [message.status for message in messages]
    assert "warming_up" not in statuses[statuses.index("calibrated") :]
    live = intervals_frame(messages).query("not `repeat`")
    hits = live["start"].map(world.total).between(live["lower_mw"], live["upper_mw"])
    [score] = [output for output in outputs if isinstance(output, Coverage)][-1].scores
    assert score.hours == 24 * DAYS
    assert score.picp == pytest.approx(hits.groupby(live["start"]).mean().mean(), abs=0.02)


@pytest.fixture(scope="module")
def everything():
    world = mixed_world(7, kinds=True)[0]
    settings = SETTINGS | {"step": 30}
    return world, settings, world.backtest(METHOD, **settings).intervals


def test_live_with_restarts_equals_the_backtest(everything):
    world, settings, expected = everything
    events = (event for _, event in timeline(world.fleet(), every=6 * 3600))
    outputs = streamed(
        events, FleetSettings(methods=(METHOD,), **settings), np.random.default_rng(0)
    )
    found = intervals_frame(output for output in outputs if isinstance(output, Intervals))
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert expected["status"].iloc[-1] == "calibrated"


def test_nothing_known_later_changes_an_interval(everything):
    _, settings, expected = everything
    world = mixed_world(7, kinds=True)[0]
    cut = world.day(8) + pd.Timedelta("10h")
    world.actuals.loc[world.actuals["start"] >= cut, "power_mw"] *= 0.5
    world.forecasts.loc[world.forecasts["available_at"] > cut, [*COLUMNS, "point_mw"]] *= 0.5
    found = world.backtest(METHOD, **settings).intervals
    early = expected["issued_at"] <= cut
    pd.testing.assert_frame_equal(
        found[found["issued_at"] <= cut], expected[early], check_exact=True
    )
    assert not found[~early].equals(expected[~early])
