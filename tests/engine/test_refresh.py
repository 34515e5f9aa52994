"""The refresh in the whole fold, on two wind sites whose errors last for hours."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from stream_app.backtest import backtest
from stream_app.demo.simulate import simulate_fleet
from stream_app.engine.engine import Engine
from stream_app.engine.state import State
from stream_app.files.frames import fleet_from_frames
from stream_app.messages.coverage import Coverage
from stream_app.messages.events import Actuals, Configure, Record, Site, Sites, Tick
from stream_app.messages.outputs import Intervals
from stream_app.messages.settings import FleetSettings
from stream_app.methods.scores import winkler
from tests.engine.bench import ORIGIN, Bench, at, band, reading, run

HOURS, CUT, MEMORY = 24 * 9, 24 * 8 + 6, 0.95
SETTINGS = {"methods": ("copula+cqr",), "samples": 256, "min_history": 50, "refresh": True}
ERRORS = lfilter([3], [1, -MEMORY], np.random.default_rng(4).standard_normal(HOURS + 48))
SPREAD = np.array([-12, 0, 12])


def feed(late=lambda hour: 0, change=lambda hour: 0, nowcasts=False, hours=HOURS):
    """(hour of arrival, event). A run comes every noon, and a nowcast at twenty past each hour."""
    events = []
    for hour in range(hours):
        power = 50 + ERRORS[hour] + change(hour)
        if (delay := late(hour)) is not None:
            known = hour + 1 + delay
            events.append((known, Actuals([reading(s, hour, power, reported=known) for s in "ab"])))
    for hour in (0, *range(12, hours, 24)):
        events += [(hour, run(s, hour, 50 + SPREAD, range(hour + 1, hour + 37))) for s in "ab"]
    for hour in range(1, hours) if nowcasts else ():
        kept = MEMORY ** np.arange(1, 5)[:, None]
        rows = 50 + kept * ERRORS[hour - 1] + np.sqrt(1 - kept**2) * SPREAD
        issued = hour + 1 / 3
        events += [(issued, run(s, issued, rows, range(hour, hour + 4))) for s in "ab"]
    return sorted(events, key=lambda pair: pair[0])


def records(events, history=False, **settings):
    first = Configure(FleetSettings(**SETTINGS | settings)), Sites([Site(s, 100) for s in "ab"])
    end = at(events[-1][0])
    return [Record(at(0), event) for event in first] + [
        Record(end if history else at(hour), event, history=history) for hour, event in events
    ]


def played(some, monitor=False):
    """With a tick whenever the engine asks for one, as the worker gives it."""
    engine, outputs = Engine("f", monitor=monitor), []
    for record in some:
        while (due := engine.due_at) is not None and due < record.at:
            outputs += engine.apply(Record(due, Tick()))
        outputs += engine.apply(record)
    return outputs


def by_issue(outputs):
    """The last message of each issue time, by its hour."""
    issues = (output for output in outputs if isinstance(output, Intervals))
    return {round(one.issued_at.timestamp() / 3600 - ORIGIN, 2): one for one in issues}


def width(message, position=0):
    lower, upper = band(message, position)
    return upper - lower


def said(issues, until=HOURS):
    return {hour: message.hours for hour, message in issues.items() if hour <= until}


@cache
def usual():
    return by_issue(played(records(feed())))


@cache
def standing_only():
    return by_issue(played(records(feed(), refresh=False)))


def test_every_step_is_issued_once_its_readings_are_in_and_begins_with_itself():
    assert [hour for hour in usual() if hour >= 2] == list(range(2, HOURS + 1))
    assert {message.hours[0].lead_hours for message in list(usual().values())[2:]} == {0}


def test_the_band_follows_the_meters_narrows_and_fades_into_the_standing_one():
    last = [usual()[hour] for hour in range(HOURS - 72, HOURS)]
    misses = [
        m.hours[0].median_mw - 2 * (50 + e)
        for m, e in zip(last, ERRORS[HOURS - 72 :], strict=False)
    ]
    assert np.std(misses) < 2 * 3 * 1.2
    now, soon, standing = (np.mean([width(m, lead) for m in last]) for lead in (0, 3, 12))
    assert now < 0.8 * soon and now < 0.6 * standing
    assert usual()[HOURS - 12].hours[12:] == standing_only()[HOURS - 12].hours[12:]
    assert [hour.repeat for hour in usual()[HOURS - 11].hours[:14]] == [False] * 12 + [True] * 2


@pytest.mark.slow
def test_it_does_no_harm_in_the_first_days_of_a_solar_fleet():
    tables = simulate_fleet(days=12, every_hours=4)
    fleet = fleet_from_frames(tables.sites, tables.forecasts, tables.actuals)

    def scores(refresh):
        settings = FleetSettings(refresh=refresh, zones=False)
        runs = backtest(fleet, methods=["adaptive"], settings=settings, processes=1).runs
        newest = runs.query("scored and lead_hours >= 1").groupby("start").last()
        bounds = newest[["actual_mw", 0.05, 0.95]].to_numpy().T
        return pd.Series(winkler(*bounds, 0.9), newest.index)

    standing, refreshed = scores(False).align(scores(True), join="inner")
    assert len(standing) > 50
    assert refreshed.mean() < 1.05 * standing.mean()


def test_late_readings_widen_the_band_until_they_come_and_are_not_used_before():
    def late(hour):
        return CUT + 2.5 - hour if CUT <= hour < CUT + 3 else 0

    issues = by_issue(played(records(feed(late))))
    hurried = [issues[round(CUT + k + 1 / 6, 2)] for k in (1, 2, 3)]
    assert width(issues[CUT]) < width(hurried[0]) < width(hurried[1]) < width(hurried[2])
    assert width(issues[CUT + 3.5]) < width(hurried[1])
    other = by_issue(played(records(feed(late, change=lambda hour: 9 * (hour >= CUT)), True)))
    assert said(other, CUT + 3.4) == said(issues, CUT + 3.4)
    assert other[CUT + 3.5].hours[0].median_mw > issues[CUT + 3.5].hours[0].median_mw + 5


def test_when_readings_stop_the_standing_band_returns():
    noon = HOURS - 12
    issues = by_issue(played(records(feed(lambda hour: 0 if hour < noon - 12 else None))))
    stood = standing_only()[noon - 24]
    assert band(issues[round(noon - 11 + 1 / 6, 2)]) != band(stood, 13)
    assert band(issues[noon], 0) == band(stood, 24)


def test_a_nowcast_that_comes_after_the_refresh_is_not_corrected_again():
    issues = by_issue(played(records(feed(nowcasts=True))))
    raw = by_issue(played(records(feed(nowcasts=True), refresh=False)))
    times = [round(hour + 1 / 3, 2) for hour in range(HOURS - 72, HOURS)]
    moved = [issues[t].hours[0].median_mw - raw[t].hours[0].median_mw for t in times]
    assert np.abs(moved).mean() < 1.5  # a second correction would be about 14 MW
    assert np.mean([width(issues[t]) / width(raw[t]) for t in times]) == pytest.approx(1, abs=0.15)


@cache
def monitored():
    return played(records(feed(lambda hour: hour % 7 // 5 * 0.4)), monitor=True)


def test_live_with_its_monitor_equals_a_feed_of_the_past():
    past = played(records(feed(lambda hour: hour % 7 // 5 * 0.4), history=True))
    assert said(by_issue(monitored())) == said(by_issue(past))


def test_each_lead_is_scored_apart_as_it_was_published():
    report = [output for output in monitored() if isinstance(output, Coverage)][-1]
    assert [lead.lead_minutes for lead in report.refreshed] == [0, 60, 120, 180, 300, 480]
    newest = {int(hour): message for hour, message in by_issue(monitored()).items()}
    end = round(report.until.timestamp() / 3600) - ORIGIN
    for lead in report.refreshed:
        ahead = lead.lead_minutes // 60
        issues = [h for h in range(1, end - ahead) if newest[h].hours[ahead].status == "calibrated"]
        bands = np.array([band(newest[hour], ahead) for hour in issues])
        y = 2 * (50 + ERRORS[np.array(issues) + ahead])
        [score] = [score for score in lead.scores if score.coverage == 0.8]
        assert score.hours == len(issues)
        assert score.picp == pytest.approx(
            np.mean((bands[:, 0] <= y) & (y <= bands[:, 1])), abs=1e-4
        )
        assert score.aiw == pytest.approx(np.diff(bands).mean() / 200, abs=1e-4)


def test_a_restart_at_any_point_gives_the_same_bytes():
    steady, restarted, stored = Engine("f", monitor=False), Engine("f", monitor=False), {}
    for number, record in enumerate(records(feed(lambda hour: hour % 5 // 4 * 1.5, hours=130))):
        expected = [output.encode() for output in steady.apply(record)]
        assert [output.encode() for output in restarted.apply(record)] == expected
        stored = {k: v for k, v in (stored | restarted.state.take_changes()).items() if v}
        if number % 7 == 0:
            restarted = Engine("f", State.load(stored), monitor=False)
    assert stored == steady.state.dump()


def test_a_refresh_works_no_target_out_again(monkeypatch):
    bench = Bench(**SETTINGS)
    bench.cycle(0, hours=range(1, 9))
    monkeypatch.setattr(type(bench.engine.stages.scopes["sites"].forecaster), "_work_out", None)
    readings = Actuals([reading(site_id, 1, 40) for site_id in "ab"])
    assert bench.send(readings, hour=2.2)[-1].cycle.hour == 2


def test_the_last_reading_within_a_step_is_told_apart_from_its_mean():
    bench = Bench(**SETTINGS)
    bench.report(*(reading("a", k / 4, mw, 15) for k, mw in enumerate([10, 20, 30, 60])))
    bench.report(reading("b", 0, 5))
    assert bench.engine.stages.meters.closing(ORIGIN, at(1)) == ({"a": 30}, {})
