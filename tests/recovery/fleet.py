"""A small simulated wind fleet as events, and ways to spoil and compare it."""

from functools import cache

import numpy as np
import pandas as pd
from msgspec.structs import replace

from stream_app.demo.simulate import simulate_fleet
from stream_app.files.frames import fleet_from_frames
from stream_app.files.timeline import timeline
from stream_app.messages.events import Actuals, Sites, Tick

START = int(pd.Timestamp("2025-05-01", tz="UTC").timestamp())
SETTINGS = {"min_history": 50, "zones": False, "methods": ["copula+cqr"]}


def day(number):
    return START + round(number * 86_400)


@cache
def tables(days, seed=0):
    """Two runs a day; for a long span, one."""
    hours = 12 if days < 30 else 24
    shape = {"every_hours": hours, "horizons": hours, "wind_share": 1}
    return simulate_fleet(sites=3, days=days, seed=seed, **shape)


@cache
def _events(days, seed):
    made = tables(days, seed)
    return list(timeline(fleet_from_frames(made.sites, made.forecasts, made.actuals)))


def sites(days, seed=0):
    return _events(days, seed)[0][1]


def between(first, end, days, seed=0):
    """The (time, event) of the forecasts and readings that became known on these days."""
    return [
        (at, event)
        for at, event in _events(days, seed)
        if day(first) <= at < day(end) and not isinstance(event, Sites | Tick)
    ]


def scaled(timed_events, factor, first, end):
    """With the readings of these days multiplied."""

    def scale(reading):
        inside = day(first) <= reading.start < day(end)
        return replace(reading, power_mw=reading.power_mw * factor) if inside else reading

    return [
        (at, Actuals(list(map(scale, event.readings))) if isinstance(event, Actuals) else event)
        for at, event in timed_events
    ]


def readings_of(first, end, days, seed=0):
    events = (event for _, event in _events(days, seed) if isinstance(event, Actuals))
    return [x for event in events for x in event.readings if day(first) <= x.start < day(end)]


def gap(found, twins):
    """The largest distance between two bounds, as a share of the twin's width."""
    assert [m.cycle for m in found] == [m.cycle for m in twins] != []
    ours, theirs = (
        np.array([(i.lower_mw, i.upper_mw) for m in some for h in m.hours for i in h.intervals])
        for some in (found, twins)
    )
    return float(np.max(np.abs(ours - theirs) / np.maximum(np.diff(theirs), 1e-3)))


def since(messages, number):
    return [m for m in messages if m.cycle.timestamp() >= day(number)]
