"""Dirty, late and missing forecasts."""

import numpy as np
import pytest

from stream_app.messages.events import Site, Sites, Tick
from tests.engine.bench import Bench, at, band, reading, run

NAN = float("nan")
FIVE = (0.1, 0.3, 0.5, 0.7, 0.9)
GOOD = [30, 40, 50, 60, 70]


def bands(message):
    return [band(message, position) for position in range(len(message.hours))]


def missing(message):
    return [(site.site_id, site.fallback, site.hours) for site in message.missing_sites]


def test_a_cycle_goes_out_as_soon_as_its_last_site_has_reported():
    bench = Bench()
    assert not bench.send(run("a", 0))
    [message] = bench.send(run("b", 0))
    assert (message.revision, message.missing_share, message.status) == (0, 0, "uncalibrated")
    assert [hour.lead_hours for hour in message.hours] == [1, 2, 3]
    assert message.hours[0].median_mw == pytest.approx(100, abs=2)
    assert message.hours[0].capacity_mw == 200


@pytest.mark.parametrize(
    ("row", "counter"),
    [
        ([70, 40, 50, 60, 30], "quantiles_crossing"),
        ([30, NAN, 50, 60, 70], "quantiles_filled"),
        ([NAN, 40, 50, 60, NAN], "quantiles_filled"),
    ],
)
def test_a_row_that_can_be_repaired_gives_the_clean_result(row, counter):
    bench = Bench()
    [message] = bench.cycle(0, run("a", 0, [GOOD, row, GOOD], levels=FIVE))
    assert bands(message) == bands(Bench().cycle(0)[0])
    assert (bench.count(counter), message.missing_sites) == (1, [])


def test_ties_are_fine():
    bench = Bench()
    [message] = bench.cycle(0, rows=(50, 50, 50))
    assert band(message) == (100, 100)
    assert bench.count("quantiles_crossing") == 0


@pytest.mark.parametrize(
    ("row", "counter"),
    [
        ([NAN] * 5, "quantiles_unusable"),
        ([30, 40, NAN, NAN, NAN], "quantiles_unusable"),
        ([30, 40, 50, 60, 100_000], "quantiles_impossible"),
        ([30, 40, np.inf, 60, 70], "quantiles_impossible"),
        ([-9999, 40, 50, 60, 70], "quantiles_impossible"),
    ],
)
def test_a_row_past_repair_costs_that_site_hour_alone(row, counter):
    bench = Bench()
    [message] = bench.cycle(0, run("a", 0, [GOOD, row, GOOD], levels=FIVE))
    clean = bands(Bench().cycle(0)[0])
    assert bands(message)[::2] == clean[::2]
    assert band(message, 1)[0] < clean[1][0] < clean[1][1] < band(message, 1)[1]
    assert [hour.missing_share for hour in message.hours] == [0, 0.5, 0]
    assert (bench.count(counter), missing(message)) == (1, [("a", "adjacent_hours", 1)])


def test_a_silent_site_falls_back_to_its_previous_run_and_then_to_its_peers():
    bench = Bench()
    bench.cycle(0, run("b", 0, (10, 10, 10)))
    assert not bench.send(run("a", 1, (40, 40, 40)), hour=1)
    assert not bench.wait(9.9)
    [message] = bench.wait(0.1)
    assert [hour.median_mw for hour in message.hours if not hour.repeat] == [50, 50, 80]
    assert (missing(message), message.missing_share) == ([("b", "peers", 3)], 0.5)
    assert (bench.count("fallback_previous_run"), bench.count("fallback_peers")) == (2, 1)


def test_a_site_without_peers_falls_back_to_its_capacity_and_later_to_its_history():
    bench = Bench(["a", Site("b", 100, "tidal")])
    bench.send(run("a", 0, (0, 0, 0)))
    [message] = bench.wait(10)
    assert missing(message) == [("b", "capacity", 3)]
    assert band(message) == pytest.approx((10, 90), abs=3)
    for hour in range(96):
        bench.meter(hour, a=0, b=20 + hour % 2)
    [message] = bench.send(run("a", 97, (0, 0, 0)), hour=97)
    assert missing(message) == [("b", "history", 3)]
    assert 19 <= band(message)[0] < band(message)[1] <= 22


def test_a_late_forecast_yields_a_revision():
    bench = Bench()
    bench.send(run("a", 0))
    [first] = bench.wait(10)
    [second] = bench.send(run("b", 0), hour=0.5)
    assert (first.revision, second.revision, second.missing_sites) == (0, 1, [])
    assert first.id != second.id
    assert bands(second) == bands(Bench().cycle(0)[0])
    assert bench.count("forecast_late") == 1


def test_a_forecast_for_a_cycle_past_revising_is_refused():
    bench = Bench()
    for hour in range(5):
        bench.cycle(hour)
    assert not bench.send(run("a", 0, revision=1)) + bench.wait(20)
    assert [message.code for message in bench.rejected] == ["forecast_too_late"]


def test_a_redelivered_run_does_not_undo_its_correction():
    bench = Bench("a")
    first, corrected = run("a", 0, (50, 50, 50)), run("a", 0, (56, 56, 56))
    medians = [m.hours[0].median_mw for m in bench.send(first, first, corrected, first)]
    assert medians == [50, 56]
    assert (bench.count("forecast_duplicate"), bench.wait(20)) == (2, [])


def test_a_higher_revision_wins_in_any_order():
    bench = Bench("a")
    sent = bench.send(run("a", 0, (56, 56, 56), revision=2), run("a", 0, (50, 50, 50), revision=1))
    assert [message.hours[0].median_mw for message in sent + bench.wait(20)] == [56]


def test_runs_on_either_side_of_the_hour_make_one_whole_message():
    bench = Bench()
    assert not bench.send(run("a", 0.95, hours=[2, 3]), hour=0.95)
    [message] = bench.send(run("b", 1.05, hours=[2, 3]), hour=1.05)
    assert (message.missing_share, message.cycle.hour, message.issued_at.minute) == (0, 1, 3)


def test_history_passes_its_deadlines_in_event_time():
    bench = Bench()
    assert not bench.send(run("a", 0), Tick(through=at(0.1)), hour=5000)
    assert len(bench.send(Tick(through=at(1)))) == 1


def test_a_run_that_overtakes_its_sites_registration_waits_for_it():
    bench = Bench("")
    assert not bench.send(run("a", 0)) + bench.wait(30)
    [message] = bench.send(Sites([Site("a", 100)]))
    assert message.hours[0].median_mw == pytest.approx(50, abs=1)
    assert bench.count("forecast_waiting") == 1


def test_a_run_whose_site_never_comes_is_reported():
    bench = Bench()
    bench.send(run("stranger", 0))
    for hour in range(5):
        assert bench.cycle(hour)[0].hours[0].capacity_mw == 200
    [rejected] = bench.rejected
    assert rejected.code == "forecast_unknown_site"
    assert "stranger" in rejected.reason


def test_a_run_dated_2099_does_not_move_the_clock():
    bench = Bench()
    bench.cycle(0)
    assert not bench.send(run("a", 74 * 8760), run("b", 74 * 8760))
    assert bench.count("forecast_from_future") == 2
    assert len(bench.cycle(1)) == 1


def test_unusable_target_hours_cost_only_themselves():
    bench = Bench("a")
    [message] = bench.send(run("a", 5, hours=[7, 6, 6, 6.5, 2, 74 * 8760]), hour=5)
    assert [hour.lead_hours for hour in message.hours] == [1, 2]
    assert (bench.count("forecast_hour_invalid"), bench.count("forecast_hour_repeated")) == (3, 1)
    assert bench.rejected[0].partial


def test_the_history_fallback_leaves_out_flagged_readings():
    bench = Bench(["a", Site("b", 100, "tidal")])
    bench.cycle(0)
    for hour in range(168):
        b = (
            reading("b", hour, 60 + hour % 2)
            if hour < 96
            else reading("b", hour, 0, flag="curtailed")
        )
        bench.report(reading("a", hour, 0), b)
    bench.send(run("a", 168, (0, 0, 0)), hour=168)
    [message] = bench.wait(10)
    assert missing(message) == [("b", "history", 3)]
    assert band(message)[0] >= 59
