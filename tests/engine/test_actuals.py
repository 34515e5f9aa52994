"""Dirty, late, revised and missing readings."""

import math
from itertools import permutations

import numpy as np
import pytest

from stream_app.messages.events import Actuals, Site
from tests.engine.bench import Bench, at, reading, run


def forecast(sites="ab", **settings):
    bench = Bench(sites, **settings)
    bench.cycle(0)
    return bench


def score(scores, coverage=0.8):
    found = next(score for score in scores if score.coverage == coverage)
    return found.hours, found.picp


def test_the_published_interval_is_scored_when_actuals_arrive():
    bench = forecast("a")
    bench.meter(1, a=50)
    bench.meter(2, a=80)
    [found] = [s for s in bench.coverage.scores if s.coverage == 0.8]
    assert (found.hours, found.picp) == (2, 0.5)
    assert (found.aiw, found.winkler) == pytest.approx((0.4, 0.4 + 10 * 0.1 / 2), abs=0.02)
    assert [hour.actual_mw for hour in bench.coverage.new_hours] == [80]


@pytest.mark.parametrize(("power", "total"), [(-2, 48), (143, 193)])
def test_station_load_and_output_above_capacity_are_real(power, total):
    bench = forecast()
    bench.meter(1, a=power, b=50)
    assert bench.outcome(1, "learnable") == pytest.approx(total)
    assert not bench.rejected


@pytest.mark.parametrize(
    ("power", "code"),
    [
        (100_000, "reading_impossible"),
        (-9999, "reading_impossible"),
        (math.inf, "reading_impossible"),
        (math.nan, "reading_empty"),
    ],
)
def test_an_impossible_reading_is_set_aside_and_displaces_nothing(power, code):
    bench = forecast()
    bench.meter(1, a=40, b=50)
    bench.report(reading("a", 1, power, revision=1), reading("b", 1, 51, revision=1))
    assert bench.outcome(1) == pytest.approx(91)
    assert [(message.code, message.partial) for message in bench.rejected] == [(code, True)]
    assert bench.count(code) == 1


def test_50_revised_to_56_and_then_redelivered_leaves_56():
    bench = forecast("a")
    for power in (50, 56, 50):
        bench.meter(1, a=power)
    assert bench.outcome(1) == pytest.approx(56)
    assert (bench.count("reading_revised"), bench.count("reading_duplicate")) == (1, 1)


def test_marked_revisions_give_the_same_value_in_any_order():
    versions = [
        reading("a", 1, 50),
        reading("a", 1, 53, reported=9),
        reading("a", 1, 56, reported=5, revision=1),
    ]
    for order in permutations(versions):
        bench = forecast("a")
        for version in order:
            bench.report(version, hour=10)
        assert bench.outcome(1) == pytest.approx(56)


def test_a_revision_corrects_coverage_without_counting_the_hour_twice():
    bench = forecast("a")
    bench.meter(1, a=99)
    assert score(bench.coverage.scores) == (1, 0)
    bench.report(reading("a", 1, 50, reported=100, revision=1))
    assert score(bench.coverage.scores) == (1, 1)
    assert bench.scores(1)[0] == pytest.approx(0, abs=1e-3)


def test_a_revision_older_than_the_window_is_refused():
    bench = forecast("a")
    bench.meter(1, a=50)
    bench.cycle(8 * 24)
    bench.meter(8 * 24, a=50)
    bench.report(reading("a", 1, 99, revision=1))
    assert bench.outcome(1) == pytest.approx(50)
    assert bench.count("reading_too_late") == 1


def test_a_reading_dated_2099_does_not_close_the_revision_window():
    bench = forecast("a")
    bench.report(reading("a", 74 * 8760, 50), hour=1)
    bench.meter(1, a=50)
    assert bench.outcome(1) == pytest.approx(50)
    assert bench.count("reading_from_future") == 1


def test_a_small_missing_share_is_estimated_and_never_a_zero():
    bench = forecast("abcdefghijkl")
    bench.meter(1, **dict.fromkeys("abcdefghijk", 70))
    assert bench.outcome(1, "learnable") == pytest.approx(12 * 70)
    assert bench.coverage.new_hours[0].estimated_share == pytest.approx(1 / 12, abs=1e-6)
    assert np.isfinite(bench.scores(1)).tolist() == [True] * 11 + [False]
    assert bench.count("hour_missing") == 1
    assert bench.coverage.scores == []


def test_an_estimated_hour_is_scored_only_where_the_settings_admit_it():
    bench = forecast("abcdefghijkl", scored_missing_share=0.1)
    bench.meter(1, **dict.fromkeys("abcdefghijk", 50))
    assert score(bench.coverage.scores) == (1, 1)


def test_an_hour_with_too_much_missing_waits_for_the_rest():
    bench = forecast()
    bench.meter(1, a=70)
    assert math.isnan(bench.outcome(1))
    bench.report(reading("b", 1, 10, reported=30))
    assert bench.outcome(1) == pytest.approx(80)
    assert bench.count("hour_missing") == 0


@pytest.mark.parametrize("flag", ["curtailed", "outage"])
def test_a_flagged_reading_is_scored_as_metered_and_not_learned(flag):
    bench = forecast(max_missing_share=0.5)
    bench.report(reading("a", 1, 0, flag=flag), reading("b", 1, 50))
    assert (bench.outcome(1), bench.outcome(1, "learnable")) == pytest.approx((50, 100))
    assert score(bench.coverage.scores) == (1, 0)
    assert bench.coverage.scores_unflagged == []
    assert (np.isnan(bench.scores(1)[0]), bench.count("hour_flagged")) == (True, 1)


def test_any_other_flag_makes_a_reading_count_as_missing():
    bench = forecast(max_missing_share=0.5)
    bench.report(reading("a", 1, 0, flag="bad quality"), reading("b", 1, 50))
    assert (bench.outcome(1), bench.count("hour_suspect")) == (pytest.approx(100), 1)


@pytest.mark.parametrize("minutes", [5, 15, 30])
def test_sub_hourly_readings_average_into_the_hour(minutes):
    bench = forecast("a")
    values = np.linspace(20, 60, 60 // minutes)
    for number, value in reversed(list(enumerate(values))):
        bench.report(reading("a", 1 + number * minutes / 60, value, minutes))
    assert bench.outcome(1) == pytest.approx(40)


def test_an_hour_needs_45_minutes_of_readings():
    bench = forecast("a")
    bench.report(reading("a", 1, 30, 15), reading("a", 1.75, 60, 15))
    assert (math.isnan(bench.outcome(1)), bench.count("hour_incomplete")) == (True, 1)
    bench.report(reading("a", 1.25, 30, 15))
    assert (bench.outcome(1), bench.count("hour_incomplete")) == (pytest.approx(40), 0)


def test_a_reading_off_its_grid_is_refused():
    bench = forecast("a")
    bench.report(reading("a", 1.5, 30))
    assert [message.code for message in bench.rejected] == ["reading_invalid"]


@pytest.mark.parametrize(
    ("value", "hours", "stuck"),
    [(42.5, 8, 8), (42.5, 5, 0), (0, 30, 0), (100, 30, 0), (0, 50, 0), (100, 50, 50)],
)
def test_a_stuck_meter_is_kept_out_of_learning_from_its_first_hour(value, hours, stuck):
    bench = Bench("a")
    moving = [[10 + 10 * (h % 5), 30 + 10 * (h % 5), 50 + 10 * (h % 5)] for h in range(60)]
    bench.cycle(0, rows=moving, hours=range(1, 61))
    for hour in range(1, 56):
        bench.meter(hour, a=value if hour <= hours else 20 + hour)
    assert bench.count("hour_stuck") == stuck
    assert sum(math.isnan(bench.outcome(hour, "learnable")) for hour in range(1, 56)) == stuck


def test_solar_output_at_night_is_kept_out_of_learning():
    bench = Bench([Site("a", 100, "solar", 10, 0), Site("b", 100, "wind", 10, 0)])
    bench.cycle(0)
    bench.meter(1, a=40, b=40)
    bench.meter(2, a=-0.5, b=41)
    assert bench.count("hour_at_night") == 1
    assert math.isnan(bench.outcome(1))
    assert bench.outcome(2) == pytest.approx(40.5)


def test_without_coordinates_night_is_well_inside_a_zero_forecast():
    bench = Bench([Site("a", 100, "solar")])
    bench.cycle(0, rows=[[5, 10, 20]] + [[0, 0, 0]] * 7, hours=range(1, 9))
    bench.meter(2, a=5)  # dusk
    bench.meter(5, a=6)
    assert bench.outcome(2) == pytest.approx(5)
    assert (bench.outcome(5), bench.count("hour_at_night")) == (0, 1)


def test_a_ceiling_that_a_site_keeps_reaching_is_no_stuck_meter():
    bench = Bench("a")
    moving = [[10 + 10 * (h % 5), 30 + 10 * (h % 5), 50 + 10 * (h % 5)] for h in range(30)]
    bench.cycle(0, rows=moving, hours=range(1, 31))
    for hour, power in enumerate([50, 70, 60, *[70] * 8, 55, *[60] * 8, 40], 1):
        bench.meter(hour, a=power)
    assert bench.count("hour_stuck") == 8
    assert bench.outcome(5) == pytest.approx(70)
    assert math.isnan(bench.outcome(15))


def test_a_backlog_of_readings_longer_than_the_revision_window_is_all_learned():
    bench = Bench("a")
    for day in range(20):
        bench.cycle(24 * day, hours=range(24 * day + 1, 24 * day + 25))
    backlog = [Actuals([reading("a", hour, 40 + hour % 7)]) for hour in range(1, 450)]
    bench.send(*backlog, hour=460)
    bench.wait(1)
    outcomes = [bench.outcome(hour) for hour in range(1, 450)]
    assert outcomes == pytest.approx([40 + hour % 7 for hour in range(1, 450)])


def test_a_revision_reported_while_a_cycle_waits_leaves_that_cycle_its_history():
    bench = Bench(methods=("copula+cqr",), min_history=50)
    bench.cycle(0, hours=range(1, 61))
    bench.report(*(reading(s, hour, 40 + hour % 7) for s in "ab" for hour in range(1, 61)))
    bench.send(run("a", 62), hour=62)
    revised = [reading("a", hour, 45 + hour % 5, 60, 62.05, 1) for hour in range(1, 61)]
    bench.report(*revised)
    assert bench.engine.due_at == pytest.approx(at(62) + 600)
    [message] = bench.send(run("b", 62))
    assert (message.status, message.hours[0].effective_sample_size) == ("calibrated", 60)
    bench.wait(1)
    assert bench.outcome(1) == pytest.approx(46 + 41)
