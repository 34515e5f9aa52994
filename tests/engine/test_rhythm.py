"""Providers who send at their own times, for their own targets."""

import numpy as np
import pytest

from stream_app.messages.events import Record
from tests.engine.bench import ORIGIN, Bench, at, band, reading, run


def tomorrow(day):
    return range(24 * day + 24, 24 * day + 48)


def targets(message):
    return [round(hour.start.timestamp()) // 3600 - ORIGIN for hour in message.hours]


def staggered(bench, day, late="b"):
    """Returns the messages of the first run's deadline, and then those of the second's."""
    early = bench.send(run("a", 24 * day + 9.8, hours=tomorrow(day)), hour=24 * day + 9.8)
    early += bench.wait(12)
    issued = 24 * day + 10.2
    runs = [run(site_id, issued, hours=tomorrow(day)) for site_id in late]
    return early, bench.send(*runs, hour=issued) + bench.wait(12)


def test_a_target_waits_for_a_provider_who_is_not_due_yet():
    bench = Bench()
    for day in range(3):
        [early], [whole] = staggered(bench, day)
    assert targets(early)[-1] == 71 and targets(whole) == list(range(58, 96))
    assert (early.missing_sites, whole.missing_sites) == ([], [])


def test_the_target_goes_out_on_a_fallback_once_that_provider_is_overdue():
    bench = Bench()
    for day in range(3):
        staggered(bench, day)
    _, [message] = staggered(bench, 3, late="")
    assert targets(message)[-1] == 119
    assert message.issued_at.timestamp() == at(72 + 10.2) + 600
    assert [(site.site_id, site.hours) for site in message.missing_sites] == [("b", 24)]
    [mended] = bench.send(run("b", 72 + 10.2, hours=tomorrow(3)), hour=72 + 11)
    assert (mended.missing_sites, bench.count("forecast_late")) == ([], 3)


def test_a_daily_provider_is_not_missing_beside_one_who_sends_more_often():
    bench = Bench()
    for day in range(3):
        messages = bench.cycle(24 * day + 10, hours=tomorrow(day))
        for hour in (16, 22):
            again = run("a", 24 * day + hour, (hour, 50, 70), hours=tomorrow(day))
            messages += bench.send(again, hour=24 * day + hour) + bench.wait(11)
    assert [message.missing_share for message in messages] == [0, 0, 0]
    assert band(messages[2], -1) != band(messages[0], -1)


def test_an_intraday_run_leaves_tomorrow_as_it_was():
    bench = Bench()
    [ahead] = bench.cycle(10, hours=tomorrow(0))
    [both] = bench.cycle(10.5, hours=range(12, 24), rows=(10, 20, 30))
    assert (both.cycle, both.revision, targets(both)) == (ahead.cycle, 1, list(range(12, 48)))
    assert [hour.repeat for hour in both.hours] == [False] * 12 + [True] * 24
    assert (band(both, 12), both.hours[0].site_medians_mw) == (band(ahead), 40)


def test_a_site_that_sends_only_its_intraday_run_does_not_take_tomorrow_away():
    bench = Bench()
    for day in range(4):
        sites = "ab" if day < 3 else "a"
        bench.send(*(run(s, 24 * day + 10, hours=tomorrow(day)) for s in sites), hour=24 * day + 10)
        bench.wait(11)
        *_, message = bench.cycle(24 * day + 10.5, hours=range(24 * day + 12, 24 * day + 24))
    assert targets(message)[-1] == 119
    assert [site.site_id for site in message.missing_sites] == ["b"]


def test_a_run_is_known_from_when_it_says_or_else_from_its_arrival():
    stated, unstated = (run("a", 0, hours=range(1, 30), available_at=t) for t in (at(10), None))
    for forecast, history, known in (
        (stated, True, 10),
        (unstated, False, 12),
        (unstated, True, 0),
    ):
        [message] = Bench("a").engine.apply(Record(at(12), forecast, history=history))
        assert message.issued_at.timestamp() == at(known)
        assert targets(message)[0] == max(known, 1)


def test_an_older_run_that_comes_late_fills_only_what_no_newer_one_has():
    bench = Bench("a")
    bench.send(run("a", 2, (20, 20, 20), hours=[4, 5]), hour=2)
    [message] = bench.send(run("a", 1, (70, 70, 70), hours=[4, 5, 6]), hour=3)
    assert [hour.median_mw for hour in message.hours] == [20, 20, 70]


def test_a_run_that_skips_some_targets_leaves_their_promises_standing():
    bench = Bench()
    bench.cycle(0, hours=range(2, 9))
    [message] = bench.cycle(1, hours=[2, 3, 8, 9], rows=(20, 30, 40))
    assert [hour.repeat for hour in message.hours] == [False] * 2 + [True] * 4 + [False] * 2
    assert message.missing_sites == []


def test_a_run_of_nothing_but_gaps_does_not_pass_the_old_values_off_as_fresh():
    bench = Bench()
    bench.cycle(0, hours=[2, 3])
    [message] = bench.cycle(1, run("b", 1, [np.nan] * 3, hours=[2, 3]), hours=[2, 3])
    assert [(site.site_id, site.fallback) for site in message.missing_sites] == [
        ("b", "previous_run")
    ]


def play(bench, days, horizons):
    """Daily runs, each site with its own horizon in hours. Returns the last message of each day."""
    rng, messages = np.random.default_rng(0), []
    for day in days:
        hour = 24 * day
        rows = (30, 50 + day % 2, 70)
        runs = [run(s, hour, rows, range(hour + 1, hour + 1 + n)) for s, n in horizons.items()]
        messages += bench.send(*runs, hour=hour)[-1:]
        hours = range(hour, hour + 24)
        bench.report(*(reading(s, h, rng.uniform(30, 70)) for s in horizons for h in hours))
    return messages


@pytest.mark.parametrize(("sites", "longer", "last_lead"), [(4, 1, 24), (4, 3, 24), (12, 11, 48)])
def test_targets_that_too_few_sites_go_as_far_as_are_left_out(sites, longer, last_lead):
    horizons = {name: 48 if k < longer else 24 for k, name in enumerate("abcdefghijkl"[:sites])}
    bench = Bench("".join(horizons), methods=("copula+cqr",), min_history=50)
    message = play(bench, range(7), horizons)[-1]
    assert (message.status, message.hours[-1].lead_hours) == ("calibrated", last_lead)
    assert message.hours[-1].missing_share == pytest.approx((last_lead == 48) / 12, abs=1e-6)


def test_a_warm_fleet_does_not_go_back_to_warming_up_for_a_longer_lead():
    bench = Bench("a", methods=("copula+cqr",), min_history=50)
    assert play(bench, range(5), {"a": 24})[-1].status == "calibrated"
    messages = play(bench, range(5, 11), {"a": 120})
    assert [hour.status for hour in messages[0].hours[::60]] == ["calibrated"] * 2 + ["degraded"]
    assert band(messages[0], 120)[0] < band(messages[0], 60)[0]
    assert "warming_up" not in {message.status for message in messages}
    assert messages[-1].status == "calibrated"
