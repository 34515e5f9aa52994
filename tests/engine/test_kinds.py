"""Points, ensembles, several providers, total meters and short steps."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from stream_app.messages.events import FLEET, Forecast, Site, SystemActuals
from tests.engine.bench import Bench, at, band, reading, run
from tests.engine.world import COLUMNS, ERROR, World


def points(site_id, issued, values, hours=(1, 2), **fields):
    starts = np.array([at(hour) for hour in hours])
    values = np.broadcast_to(np.float32(values), len(hours))
    return Forecast(
        site_id, at(issued), (), starts, np.empty((len(hours), 0)), points=values, **fields
    )


def member(number, issued=0, hours=(1, 2)):
    return points("a", issued, 30 + 10 * number, hours, members=np.full(len(hours), number))


def score(world, first_day=12, **options):
    return world.judged(world.backtest(**options), first_day)["winkler"].mean()


@cache
def plain_score():
    return score(World(days=24))


def test_points_get_the_spread_of_their_own_errors():
    world = World(days=24)
    first = world.forecasts["site_id"] < "s2"
    world.forecasts["point_mw"] = world.forecasts["q50"].where(first)
    world.forecasts.loc[first, COLUMNS] = np.nan
    assert score(world) < 1.06 * plain_score()


def test_an_ensemble_gets_the_spread_that_it_lacks():
    world = World(days=24)
    keys = world.forecasts.drop(columns=COLUMNS)
    members = (50 * ndtr(world.weather + ERROR / 3 * world.noise(0.5)).ravel() for _ in range(8))
    world.forecasts = pd.concat(keys.assign(member=k, point_mw=m) for k, m in enumerate(members))
    assert score(world) < 1.06 * plain_score()


def test_a_solar_point_is_nothing_at_night_and_stays_under_the_clear_sky():
    bench, rng = Bench([Site("a", 100, "solar")]), np.random.default_rng(0)
    clear = np.clip(80 * np.sin(np.pi * (np.arange(24) - 6) / 12), 0, None).round(3)
    for hour in range(0, 24 * 8, 24):
        [message] = bench.send(points("a", hour, 0.7 * clear, range(hour, hour + 24)), hour=hour)
        bench.report(
            *(reading("a", hour + h, p) for h, p in enumerate(clear * rng.uniform(0.4, 1)))
        )
    lower, upper = np.array([band(message, position, 0.95) for position in range(24)]).T
    assert (upper <= 1.15 * clear).all() and (upper - lower)[12] > 25


def test_members_that_come_one_by_one_give_what_they_give_together():
    whole = points("a", 0, np.repeat([30, 40, 50], 2), [1, 2] * 3, members=np.repeat([0, 1, 2], 2))
    [together] = Bench("a").send(whole)
    bench = Bench("a")
    assert not bench.send(*map(member, range(3)))
    assert band(bench.wait(10)[0]) == band(together)
    assert together.hours[0].median_mw == pytest.approx(40, abs=0.5)
    assert not bench.send(member(0, 1, [2, 3]), member(1, 1, [2, 3]), hour=1)
    assert len(bench.send(member(2, 1, [2, 3]))) == 1  # their number is known by now


def test_an_impossible_point_costs_its_own_target_alone():
    bench = Bench("a")
    [message] = bench.send(points("a", 0, [40, 40_000, 40], hours=[1, 2, 3]))
    assert [hour.missing_share for hour in message.hours] == [0, 1, 0]
    assert bench.count("quantiles_impossible") == 1


def test_providers_are_combined_and_a_broken_one_is_dropped_and_taken_back():
    world = World(days=36)
    broken = ((world.starts >= world.day(12)) & (world.starts < world.day(20)))[:, None]
    centres = {name: world.weather + ERROR * world.noise(0.5) for name in "ab"}
    centres["b"] = centres["b"] + broken
    tables = {n: world.runs(c, ERROR * 2**0.5).assign(provider=n) for n, c in centres.items()}
    world.forecasts = tables["a"]
    alone = world.judged(world.backtest()).set_index("start")
    world.forecasts = pd.concat(tables.values())
    result = world.backtest()
    both = world.judged(result).set_index("start")

    def ratio(first, end):
        days = slice(world.day(first), world.day(end))
        return both["winkler"][days].mean() / alone["winkler"][days].mean()

    assert ratio(2, 12) < 0.96 and ratio(15, 20) < 1.01 and ratio(29, 36) < 0.97
    fleet = result.providers[result.providers["site_id"].isna()]
    assert fleet["provider"].tolist() == ["a", "b"] and fleet["gain"].min() > 0
    assert len(result.providers) == 2 + 2 * len(world.ids)


def test_a_silent_provider_is_left_out_where_another_is_fresh():
    bench = Bench("a")
    for hour in range(4):
        runs = [run("a", hour, (20, 20, 20), provider="p"), run("a", hour, (60,) * 3, provider="q")]
        sent = bench.send(*runs[: 1 if hour == 3 else 2], hour=hour) + bench.wait(10)
    assert [hour.median_mw for hour in sent[-1].hours] == [20, 20, 20, 20]
    assert sent[-1].missing_sites == []


def test_a_total_meter_alone_teaches_the_correlation_and_is_scored():
    world = World(days=24, sites=8, correlation=0.1)
    world.system_actuals = world.total.reset_index()
    total = world.backtest(meters=False)
    world.system_actuals = None
    sites = world.backtest()
    widths = [world.judged(result, 16)["width"].mean() for result in (total, sites)]
    assert widths[0] / widths[1] == pytest.approx(1, abs=0.2)  # the prior alone would give 1.6
    assert total.metrics["hours"].max() == 24 * 24


def test_zones_meters_add_up_and_the_fleets_own_takes_precedence():
    bench = Bench([Site("a", 100, zone="west"), Site("b", 100, zone="east")])
    bench.cycle(0)
    totals = [reading("west", 1, 30), reading("west", 2, 31), reading(FLEET, 2, 99)]
    bench.send(SystemActuals(totals), hour=3)
    bench.meter(1, b=45)
    assert [bench.outcome(hour) for hour in (1, 2)] == pytest.approx([75, 99])
    assert bench.outcome(2, node="west") == pytest.approx(31)
    assert math.isnan(bench.outcome(2, node="east"))


def test_quarter_hours_are_averaged_to_an_hourly_fleet():
    rows = [[value] * 3 for value in (10, 20, 30, 40, 50, 50)]
    [message] = Bench("a").send(run("a", 0, rows, np.arange(1, 2.5, 0.25), minutes=15))
    assert [hour.median_mw for hour in message.hours] == [25]


def test_an_hourly_run_follows_its_ramp_through_the_quarters_and_is_widened():
    rows = [[value - 2, value, value + 2] for value in (20, 40, 60)]
    [hourly], [quarters] = (Bench("a", step=step).cycle(0, rows=rows) for step in (60, 15))
    assert (quarters.minutes, quarters.hours[5].start.minute) == (15, 15)
    medians = [hour.median_mw for hour in quarters.hours[4:8]]
    assert medians == pytest.approx([32.5, 37.5, 42.5, 47.5], abs=0.2)
    assert np.ptp(band(quarters, 5)) > 2 * np.ptp(band(hourly, 1))


def test_each_quarter_of_the_hour_is_calibrated():
    world = World(days=12, minutes=15, sites=2)
    hours = ["site_id", "issued_at", world.forecasts["start"].dt.floor("h")]
    world.forecasts = world.forecasts.groupby(hours)[COLUMNS].mean().reset_index()
    world.actuals.loc[world.actuals["start"].dt.minute == 45, "power_mw"] *= 0.6
    result = world.backtest("copula+cqr", step=15)
    rows = world.judged(result, 5)
    assert rows.groupby(rows["start"].dt.minute)["hit"].mean().between(0.72, 0.88).all()
    assert result.metrics["picp"][2] == pytest.approx(
        world.judged(result, 4)["hit"].mean(), abs=0.02
    )


def test_a_change_of_step_takes_effect_with_the_next_runs():
    bench = Bench("a")
    bench.cycle(0)
    bench.configure(step=30)
    [message] = bench.cycle(1)
    bench.meter(2, a=44)
    assert (message.minutes, len(message.hours), bench.outcome(2.5)) == (30, 6, pytest.approx(44))
