"""A cycle's runs as one quantile table, with a fallback wherever a site has no forecast."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from stream_app.engine.cleaning import clean_quantiles
from stream_app.engine.fallback import bridge, estimate
from stream_app.engine.registry import Layout
from stream_app.engine.state import Cycle, State
from stream_app.messages.events import Forecast
from stream_app.messages.outputs import Fallback
from stream_app.messages.times import HOUR
from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.marginals import GRID, on_grid

FALLBACKS: tuple[Fallback, ...] = ("previous_run", "adjacent_hours", "peers", "history", "capacity")
NONE, OWN, PREVIOUS_RUN = -2, -1, 0
"""Where a site-hour came from: `OWN`, or an index into `FALLBACKS`."""

_BATCH = 32
"""Runs that are put on the grid together: few enough to stay in the processor's cache."""


@dataclass(frozen=True)
class Assembled:
    hours: Integers
    table: Floats  # (sites, hours, GRID) float32 MW
    sources: Integers  # (sites, hours)


def target_hours(state: State, cycle_hour: int, site_ids: list[str]) -> Integers:
    """Every hour that one of these sites forecasts in the cycle."""
    runs = (state.runs.get((cycle_hour, site_id)) for site_id in site_ids)
    starts = [run.forecast.starts for run in runs if run]
    return np.unique(np.concatenate(starts)) // HOUR if starts else np.empty(0, np.int64)


def gather(
    state: State,
    cycle_hour: int,
    cycle: Cycle,
    hours: Integers,
    site_ids: list[str],
    capacity: Floats,
) -> Assembled:
    """Each site-hour from the cycle's own run or else the newest earlier run that has it."""
    result = Assembled(
        hours,
        np.zeros((len(site_ids), len(hours), len(GRID)), np.float32),
        np.full((len(site_ids), len(hours)), NONE, np.int8),
    )
    for hour in sorted({key[0] for key in state.runs if key[0] <= cycle_hour}, reverse=True):
        by_levels = defaultdict(list)
        for site in np.flatnonzero((result.sources == NONE).any(axis=1)).tolist():
            if run := state.runs.get((hour, site_ids[site])):
                by_levels[run.forecast.levels].append((site, run.forecast))
        own = hour == cycle_hour
        for runs in by_levels.values():
            for first in range(0, len(runs), _BATCH):
                batch = runs[first : first + _BATCH]
                _place(state, result, batch, capacity, cycle.fresh if own else None)
    return result


def _place(
    state: State,
    result: Assembled,
    runs: list[tuple[int, Forecast]],
    capacity: Floats,
    fresh: set[str] | None,
) -> None:
    """Fill open site-hours from runs with the same levels. `fresh` is None for earlier runs."""
    lengths = [len(forecast.starts) for _, forecast in runs]
    site = np.repeat([site for site, _ in runs], lengths)
    hours = np.concatenate([forecast.starts for _, forecast in runs]) // HOUR
    column = np.minimum(np.searchsorted(result.hours, hours), len(result.hours) - 1)
    wanted = (result.hours[column] == hours) & (result.sources[site, column] == NONE)
    levels = np.array(runs[0][1].levels)
    quantiles = np.concatenate([forecast.quantiles for _, forecast in runs])
    cleaned = clean_quantiles(levels, quantiles, capacity[site])
    if fresh:
        counted = wanted & np.repeat([forecast.site_id in fresh for _, forecast in runs], lengths)
        for counter, rows in cleaned.faults.items():
            state.count(counter, (rows & counted).sum())
    table = on_grid(levels, cleaned.quantiles, capacity[site])
    use = wanted & cleaned.usable
    result.table[site[use], column[use]] = table if use.all() else table[use]
    result.sources[site[use], column[use]] = PREVIOUS_RUN if fresh is None else OWN


def assemble(
    state: State, cycle_hour: int, cycle: Cycle, hours: Integers, layout: Layout
) -> Assembled:
    """A quantile function for every active site and target hour."""
    site_ids = [site.site_id for site in layout.sites]
    result = gather(state, cycle_hour, cycle, hours, site_ids, layout.capacity)
    missing = result.sources == NONE
    for site, column, table in bridge(layout, hours, result.table, missing):
        result.table[site, column] = table
        result.sources[site, column] = FALLBACKS.index("adjacent_hours")
    missing = result.sources == NONE
    for sites, column, table, fallback in estimate(
        state, layout, hours, result.table, missing, cycle.issued_at
    ):
        result.table[sites, column] = table
        result.sources[sites, column] = FALLBACKS.index(fallback)
    for code, fallback in enumerate(FALLBACKS):
        state.count(f"fallback_{fallback}", (result.sources == code).sum())
    return result
