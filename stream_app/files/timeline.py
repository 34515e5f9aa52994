"""A fleet's tables as events, in the order in which they became known."""

from collections.abc import Iterator
from heapq import merge
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from stream_app.errors import InputError
from stream_app.files.fleet import Fleet
from stream_app.messages.events import (
    SYSTEM,
    Actuals,
    Event,
    Forecast,
    Reading,
    Site,
    Sites,
    Tick,
)
from stream_app.messages.times import HOUR
from stream_app.methods.arrays import Integers

READINGS_PER_MESSAGE = 5000


def seconds(times: "pd.Series[Any] | pd.DatetimeIndex") -> Integers:
    return pd.DatetimeIndex(times).tz_convert(None).to_numpy("datetime64[s]").astype(np.int64)


def timeline(
    fleet: Fleet, until: int | None = None, close: bool = True
) -> Iterator[tuple[int, Event]]:
    """Yield (epoch seconds, event). Readings come before the forecasts of the same second.

    Wherever a cycle may still be waiting for a site, a tick says how far the tables have been
    played, so that deadlines pass in event time however fast the events are sent.

    Args:
        until: Leave out what became known at or after this time.
        close: Also end with such a tick. Off where other forecasts may still join the last cycle.
    """
    sites = site_events(fleet.sites)
    if sites.sites:
        yield 0, sites
    everyone = {site.site_id for site in sites.sites}
    readings = _Readings(fleet.actuals)
    previous, waiting = -HOUR, False
    for issued_at, runs in _issues(fleet):
        if until is not None and issued_at >= until:
            break
        if waiting:
            yield previous, Tick(through=issued_at)
        yield from readings.through(issued_at)
        for run in runs:
            yield issued_at, run
        reporting = {run.site_id for run in runs} - {SYSTEM}
        waiting = reporting != everyone or previous // HOUR == issued_at // HOUR
        waiting = waiting or not all(map(_plainly_usable, runs))
        previous = issued_at
    if waiting and close:
        yield previous, Tick(through=previous + 2 * HOUR)
    yield from readings.through(np.iinfo(np.int64).max if until is None else until - 1)


def _plainly_usable(run: Forecast) -> bool:
    """Whether the engine is sure to count the run. A needless tick costs only time."""
    lead = run.starts[0] - run.issued_at
    return not run.problem() and run.starts[0] % HOUR == 0 and 0 <= lead <= 48 * HOUR


def site_events(sites: pd.DataFrame) -> Sites:
    events = []
    for row in sites.to_dict("records"):
        fields = {name: row[name] for name in Site.__struct_fields__ if not pd.isna(row[name])}
        for name in fields.keys() & {"effective_from", "effective_until"}:
            fields[name] = int(fields[name].timestamp())
        events.append(Site(**{"capacity_mw": np.nan, **fields}))
    return Sites(events)


def forecast_events(frame: pd.DataFrame) -> Iterator[Forecast]:
    """One run for each issue time and site, in that order. A run has the levels that it fills."""
    if frame.empty:
        return
    if new := [name for name in ("available_at", "point_mw", "member") if name in frame]:
        raise InputError(f"forecasts with {new[0]} can be converted, but not yet played")
    levels: list[float] = [c for c in frame.columns.to_numpy(object) if isinstance(c, float)]
    codes, names = np.zeros(len(frame), int), [SYSTEM]
    if "site_id" in frame:
        codes, index = pd.factorize(frame["site_id"])
        names = [str(name) for name in index]
    issued, starts = seconds(frame["issued_at"]), seconds(frame["start"])
    rank = np.argsort(np.argsort(np.array(names, object)))[codes]
    order = np.lexsort((starts, rank, issued))
    quantiles = frame[levels].to_numpy(np.float32)
    if (np.diff(order) != 1).any():
        quantiles, starts = quantiles[order], starts[order]
    breaks = np.flatnonzero((np.diff(issued[order]) != 0) | (np.diff(rank[order]) != 0)) + 1
    firsts, all_levels = np.concatenate([[0], breaks]), tuple(levels)
    gaps = np.isnan(quantiles[firsts]).any(axis=1)
    for first, end, has_gap in zip(firsts, [*breaks, len(order)], gaps, strict=True):
        # Copies, so that a run that is kept does not keep the whole frame.
        table, run_levels, row = quantiles[first:end].copy(), all_levels, order[first]
        if has_gap:
            given = ~np.isnan(table).all(axis=0)
            table = np.ascontiguousarray(table[:, given])
            run_levels = tuple(np.array(levels)[given].tolist())
        yield Forecast(
            names[codes[row]], int(issued[row]), run_levels, starts[first:end].copy(), table
        )


def _issues(fleet: Fleet) -> Iterator[tuple[int, list[Forecast]]]:
    runs: Iterator[Forecast] = (
        run for frame in fleet.forecasts() for run in forecast_events(frame)
    )
    if fleet.system_forecasts is not None:
        runs = merge(runs, forecast_events(fleet.system_forecasts), key=_issued_at)
    return ((issued_at, list(group)) for issued_at, group in groupby(runs, key=_issued_at))


def _issued_at(run: Forecast) -> int:
    return run.issued_at


def actuals_events(actuals: pd.DataFrame) -> Iterator[Actuals]:
    return (event for _, event in _Readings(actuals).through(np.iinfo(np.int64).max))


class _Readings:
    """Hands out an actuals table in the order in which it was reported."""

    def __init__(self, actuals: pd.DataFrame) -> None:
        self._actuals = actuals
        ended = seconds(actuals["start"]) + 60 * actuals["minutes"].to_numpy(np.int64)
        known = np.maximum(ended, seconds(actuals["reported_at"]))
        self._order = np.argsort(known, kind="stable")
        self._known = known[self._order]
        self._sent = 0

    def through(self, time: int) -> Iterator[tuple[int, Actuals]]:
        """The readings not yet handed out that were known at `time`."""
        end = int(np.searchsorted(self._known, time, side="right"))
        while self._sent < end:
            first, self._sent = self._sent, min(end, self._sent + READINGS_PER_MESSAGE)
            rows = self._actuals.iloc[self._order[first : self._sent]]
            readings = map(
                Reading,
                rows["site_id"].tolist(),
                seconds(rows["start"]).tolist(),
                rows["minutes"].tolist(),
                rows["power_mw"].tolist(),
                seconds(rows["reported_at"]).tolist(),
                rows["revision"].tolist(),
                rows["flag"].tolist(),
            )
            yield int(self._known[self._sent - 1]), Actuals(list(readings))
