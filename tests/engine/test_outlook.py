"""Spans and paths, on the engine."""

from collections import defaultdict
from datetime import timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

from stream_app.demo.simulate import simulate_fleet
from stream_app.engine.engine import Engine
from stream_app.engine.state import State
from stream_app.errors import SettingError
from stream_app.files.frames import fleet_from_frames
from stream_app.files.timeline import timeline
from stream_app.messages.coverage import Coverage
from stream_app.messages.events import Actuals, Configure, Record, Site
from stream_app.messages.outputs import Intervals
from stream_app.messages.settings import FleetSettings
from stream_app.messages.span_frames import paths_frame
from stream_app.messages.spans import Paths, Spans
from stream_app.messages.times import to_seconds
from tests.engine.bench import Bench, at, reading

SETTINGS = FleetSettings(methods=("copula",), samples=256, spans=True, paths=20)


def newest(outputs, kind, node="fleet"):
    return [o for o in outputs if isinstance(o, kind) and o.node == node][-1]


def energy(bench):
    return [span for span in newest(bench.outputs, Spans).spans if span.kind == "energy"]


@cache
def records():
    tables = simulate_fleet(sites=4, days=14, every_hours=12, horizons=36, wind_share=1)
    return [Record(*pair) for pair in timeline(fleet_from_frames(*vars(tables).values()))]


def play(some, settings=SETTINGS, restart_every=None):
    engine, stored = Engine("f"), {}
    outputs = engine.apply(Record(0, Configure(settings)))
    for number, record in enumerate(some):
        outputs += engine.apply(record)
        if restart_every and number % restart_every == 0:
            stored |= engine.state.take_changes()
            engine = Engine("f", State.load({k: v for k, v in stored.items() if v is not None}))
    return outputs


@cache
def plain():
    return play(records())


@pytest.mark.parametrize(
    ("zone", "first", "starts", "hours"),
    [
        ("UTC", 0, 24, 24),
        ("Asia/Kolkata", 0, 18.5, 24),
        ("Europe/Brussels", 148 * 24, 148 * 24 + 22, 25),  # the clocks go back on 26 October
    ],
)
def test_a_day_is_the_fleets_own_and_a_ramp_is_a_difference(zone, first, starts, hours):
    bench = Bench("a", spans=True, day_timezone=zone)
    rising = np.arange(1, 49)[:, None] + np.array([29.99, 30, 30.01])
    bench.cycle(first, hours=range(first + 1, first + 49), rows=rising)
    [day] = energy(bench)[:1]
    assert (to_seconds(day.start), day.end - day.start) == (at(starts), timedelta(hours=hours))
    assert day.median == pytest.approx(hours * (29.5 + starts - first + hours / 2), abs=0.3)
    ramps = [span for span in newest(bench.outputs, Spans).spans if span.kind == "ramp"]
    assert [round(span.median, 1) for span in ramps] == [1] * 47 + [3] * 45
    assert {span.end - span.start for span in ramps} == {timedelta(hours=h) for h in (1, 3)}
    assert {span.status for span in ramps} == {"uncalibrated"}


@pytest.mark.parametrize("step", [15, 60])
def test_a_day_that_has_begun_is_what_was_read_plus_the_rest(step):
    bench = Bench("a", spans=True, step=step)
    steps = np.arange(0, 24, step / 60)
    bench.cycle(-1, hours=steps, rows=(49.99, 50, 50.01), minutes=step)
    bench.report(*(reading("a", hour, 10 + hour, step) for hour in steps[steps < 4]))
    bench.cycle(6, hours=steps[steps >= 7], rows=(19.99, 20, 20.01), minutes=step)
    bench.wait(15)
    [day], read = energy(bench), 10 * 4 + steps[steps < 4].sum() * step / 60
    assert day.metered == pytest.approx(read)
    assert day.median == pytest.approx(read + 3 * 50 + 17 * 20, abs=0.3)


def test_no_energy_is_given_for_a_day_with_a_gap():
    bench = Bench("a", spans=True)
    bench.cycle(-1, hours=[hour for hour in range(48) if hour != 5])
    assert [to_seconds(day.start) for day in energy(bench)] == [at(24)]


@pytest.mark.parametrize("loose", [False, True])
def test_paths_keep_each_nodes_bands_and_zones_go_with_the_fleet(loose):
    sites = [Site(name, 100, "wind", zone=name) for name in "ab"] + ["c"] * loose
    bench = Bench(sites, paths=2000)
    bench.cycle(0, hours=range(1, 49))
    frame = paths_frame(o for o in bench.outputs if isinstance(o, Paths))
    assert newest(bench.outputs, Paths).first_path > 0
    drawn = {
        node: rows["power_mw"].to_numpy().reshape(2000, 48) for node, rows in frame.groupby("node")
    }
    for node, own in drawn.items():
        for column, hour in zip(own.T, newest(bench.outputs, Intervals, node).hours, strict=True):
            for band in hour.intervals:
                inside = (band.lower_mw <= column) & (column <= band.upper_mw)
                assert inside.mean() == pytest.approx(band.coverage, abs=0.002)
    together = np.corrcoef((drawn["a"] + drawn["b"]).ravel(), drawn["fleet"].ravel())[0, 1]
    assert together > (0.4 if loose else 0.98)


def test_they_leave_the_intervals_alone_and_a_restart_changes_no_byte():
    assert [o.encode() for o in play(records(), restart_every=61)] == [o.encode() for o in plain()]
    off = play(records(), replace(SETTINGS, spans=False, paths=0))
    assert not any(isinstance(output, Spans | Paths) for output in off)
    intervals = [[o for o in some if isinstance(o, Intervals)] for some in (off, plain())]
    assert intervals[0] == intervals[1]
    assert len({output.id for output in plain()}) == len(plain())


def test_readings_that_are_in_hand_but_not_yet_reported_are_not_used():
    """The last days' readings come first, with their true report times, and are then altered."""
    cut = records()[1].at + 10 * 86_400
    early = [r for r in records() if r.at <= cut]
    later = [r.event for r in records() if r.at > cut and isinstance(r.event, Actuals)]
    now, results = records()[-1].at + 60, []
    for factor in (1, 0.3):
        readings = [replace(r, power_mw=factor * r.power_mw) for e in later for r in e.readings]
        events = [r.event for r in early]
        events.insert(-30, Actuals(readings))
        outputs = play([Record(now, event, history=True) for event in events])
        results.append([o.encode() for o in outputs if isinstance(o, Spans | Paths)])
    assert len(results[0]) > 100
    assert results[0] == results[1]


def test_the_monitor_reports_what_the_published_spans_covered():
    total = defaultdict(float)
    for record in records():
        for own in record.event.readings if isinstance(record.event, Actuals) else ():
            total[own.start] += own.power_mw
    report = newest(plain(), Coverage)
    power = pd.Series(total)[lambda own: own.index < to_seconds(report.until)]
    hits = defaultdict(lambda: defaultdict(list))
    for message in (o for o in plain() if isinstance(o, Spans) and o.node == "fleet"):
        for span in message.spans:
            start, end, band = to_seconds(span.start), to_seconds(span.end), span.intervals[3]
            if span.kind == "energy":
                outcome = power.reindex(range(start, end, 3600)).sum(skipna=False)
            else:
                outcome = power.get(end, np.nan) - power.get(start, np.nan)
            if np.isfinite(outcome):
                hits[(end - start) // 3600][start].append(band.lower <= outcome <= band.upper)
    assert [spans.hours for spans in report.spans] == [24, 1, 3]
    for spans in report.spans:
        expected = [np.mean(own) for own in hits[spans.hours].values()]
        assert spans.scores[3].hours == len(expected)
        assert spans.scores[3].picp == pytest.approx(np.mean(expected), abs=1e-3)
    assert report.spans[1].scores[3].picp == pytest.approx(0.8, abs=0.06)
    assert {check.verdict for check in report.spans[1].checks} <= {"ok", "doubtful"}


def test_switching_them_off_frees_their_state():
    bench = Bench("a", spans=True)
    bench.cycle(0)
    assert any(name.startswith(b"outlook/") for name in bench.engine.state.dump())
    bench.send(Configure(replace(bench.engine.state.settings, spans=False)))
    assert not any(name.startswith(b"outlook/") for name in bench.engine.state.dump())


@pytest.mark.parametrize(
    "values", [{"paths": -1}, {"day_timezone": "Mars"}, {"day_timezone": "../x"}]
)
def test_a_bad_setting_is_named(values):
    with pytest.raises(SettingError, match=next(iter(values))):
        FleetSettings(**values)
