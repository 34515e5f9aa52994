"""A fleet's tables as events, in the order in which they became known."""

from collections.abc import Iterator
from heapq import merge
from itertools import chain, groupby
from typing import Any

import numpy as np
import pandas as pd

from stream_app.files.fleet import Fleet
from stream_app.messages.events import (
    FLEET,
    SYSTEM,
    Actuals,
    Event,
    Forecast,
    Reading,
    Site,
    Sites,
    SystemActuals,
    Tick,
)
from stream_app.methods.arrays import Integers
from stream_app.methods.grid import HOUR, MINUTE, MINUTES_AN_HOUR, STEP_MINUTES

READINGS_PER_MESSAGE = 5000
LONGEST_DEADLINE = HOUR
_FOR_EVER = np.iinfo(np.int64).max


def seconds(times: "pd.Series[Any] | pd.DatetimeIndex") -> Integers:
    return pd.DatetimeIndex(times).tz_convert(None).to_numpy("datetime64[s]").astype(np.int64)


def timeline(
    fleet: Fleet, until: int | None = None, close: bool = True, every: int | None = None
) -> Iterator[tuple[int, Event]]:
    """Yield (epoch seconds, event). Readings come before the forecasts of the same second.

    Args:
        until: Leave out what became known at or after this time.
        close: End with a tick that lets the last runs' deadline pass. Off where other runs may
            still join them.
        every: Send readings at least once in so many seconds, and not only before each run.
    """
    sites = site_events(fleet.sites)
    if sites.sites:
        yield 0, sites
    tables = [_Readings(t) for t in (fleet.readings(15), fleet.system_actuals) if t is not None]

    def readings(time: int) -> Iterator[tuple[int, Event]]:
        while (first := min(t.next_known for t in tables)) <= time and first < _FOR_EVER:
            # Two tables go side by side, so that neither runs ahead of the other.
            span = every or (1 if sum(t.next_known < _FOR_EVER for t in tables) > 1 else _FOR_EVER)
            for table in tables:
                yield from table.through(min(time, -(-first // span) * span))

    last = None
    for known_at, runs in _waves(fleet):
        if until is not None and known_at >= until:
            break
        yield from readings(known_at)
        yield from ((known_at, run) for run in runs)
        last = known_at
    end = _FOR_EVER if until is None else until - 1
    if close and last is not None:
        yield from readings(min(last + LONGEST_DEADLINE, end))
        yield last, Tick(through=last + LONGEST_DEADLINE)
    yield from readings(end)


def site_events(sites: pd.DataFrame) -> Sites:
    events = []
    for row in sites.to_dict("records"):
        fields = {name: row[name] for name in Site.__struct_fields__ if not pd.isna(row.get(name))}
        for name in fields.keys() & {"effective_from", "effective_until"}:
            fields[name] = int(fields[name].timestamp())
        events.append(Site(**{"capacity_mw": np.nan, **fields}))
    return Sites(events)


def forecast_events(frame: pd.DataFrame) -> Iterator[Forecast]:
    """One run for each time, site and provider, in that order. It has the levels that it fills."""
    if frame.empty:
        return
    levels = tuple(c for c in frame.columns.to_numpy(object) if isinstance(c, float))
    site, site_ids = _coded(frame, "site_id", SYSTEM)
    provider, providers = _coded(frame, "provider", "")
    issued, starts = seconds(frame["issued_at"]), seconds(frame["start"])
    stated = np.full(len(frame), pd.notna(frame.get("available_at")))
    known = seconds(frame["available_at"].fillna(frame["issued_at"])) if stated.any() else issued
    minutes = np.full(len(frame), frame.get("minutes", MINUTES_AN_HOUR), np.int64)
    keys = np.stack([minutes, issued, provider, site, known])
    order = np.lexsort((starts, *keys))
    quantiles = frame[list(levels)].to_numpy(np.float32)
    points = frame["point_mw"].to_numpy(np.float32) if "point_mw" in frame else None
    members = frame["member"].to_numpy(np.int64) if "member" in frame else None
    breaks = np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1
    for rows in np.split(order, breaks):
        table, run_levels, row = quantiles[rows], levels, rows[0]
        if np.isnan(table[0]).any():
            given = ~np.isnan(table).all(axis=0)
            table = np.ascontiguousarray(table[:, given])
            run_levels = tuple(np.array(levels)[given].tolist())
        has_points = points is not None and not (run_levels and np.isnan(points[rows]).all())
        yield Forecast(
            site_ids[site[row]],
            int(issued[row]),
            run_levels,
            starts[rows],
            table,
            available_at=int(known[row]) if stated[row] else None,
            provider=providers[provider[row]],
            minutes=int(minutes[row]),
            points=points[rows] if points is not None and has_points else None,
            members=members[rows] if members is not None and members[rows].max() >= 0 else None,
        )


def _coded(frame: pd.DataFrame, column: str, default: str) -> tuple[Integers, list[str]]:
    """Each row's position among a column's sorted names, and those."""
    if column not in frame:
        return np.zeros(len(frame), np.int64), [default]
    codes, found = pd.factorize(frame[column])
    names = np.array([str(name) for name in found], object)
    return np.argsort(np.argsort(names))[codes], sorted(names)


def _waves(fleet: Fleet) -> Iterator[tuple[int, list[Forecast]]]:
    finest = min(STEP_MINUTES)  # the engine brings runs to the fleet's step
    runs: Iterator[Forecast] = chain.from_iterable(map(forecast_events, fleet.forecasts(finest)))
    if (system := fleet.system_runs(finest)) is not None:
        runs = merge(runs, forecast_events(system), key=_known_at)
    return ((known_at, list(group)) for known_at, group in groupby(runs, key=_known_at))


def _known_at(run: Forecast) -> int:
    return run.known_at(0, history=True)


def actuals_events(actuals: pd.DataFrame) -> Iterator[Actuals | SystemActuals]:
    return (event for _, event in _Readings(actuals).through(_FOR_EVER))


class _Readings:
    """Hands out a table of actuals, or of system actuals, in the order in which it was reported."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._kind = Actuals if "site_id" in table else SystemActuals
        meters = table.get("site_id")
        if meters is None:
            meters = table["zone"].astype(object).replace("", FLEET)
        starts, minutes = seconds(table["start"]), table["minutes"].to_numpy(np.int64)
        reported = seconds(table["reported_at"])
        known = np.maximum(starts + MINUTE * minutes, reported)
        self._order = np.argsort(known, kind="stable")
        self._known = known[self._order]
        power, revision = table["power_mw"].to_numpy(), table["revision"].to_numpy()
        self._numbers = (starts, minutes, power, reported, revision)
        self._texts = [
            (codes.astype(np.int32), np.asarray(names, object))
            for codes, names in map(pd.factorize, (meters, table["flag"]))
        ]
        self._sent = 0

    @property
    def next_known(self) -> int:
        return int(self._known[self._sent]) if self._sent < len(self._known) else _FOR_EVER

    def through(self, time: int) -> Iterator[tuple[int, Actuals | SystemActuals]]:
        """The readings not yet handed out that were known at `time`."""
        end = int(self._known.searchsorted(time, side="right"))
        while self._sent < end:
            first, self._sent = self._sent, min(end, self._sent + READINGS_PER_MESSAGE)
            rows = self._order[first : self._sent]
            meters, flags = (names[codes[rows]].tolist() for codes, names in self._texts)
            numbers = (values[rows].tolist() for values in self._numbers)
            readings = list(map(Reading, meters, *numbers, flags))
            yield int(self._known[self._sent - 1]), self._kind(readings)
