"""From an hour's readings to its normal scores and each node's outcome.

An hour is always worked out afresh from all its readings, so a revision replaces and never adds.
"""

from enum import IntEnum

import numpy as np
from scipy.special import ndtr

from stream_app.engine import meters
from stream_app.engine.cleaning import HIGHEST_SHARE, LOWEST_SHARE
from stream_app.engine.outcomes import (
    RECENT,
    known_times,
    outcome_table,
    site_expected,
    site_power,
    site_scores,
    site_verdicts,
)
from stream_app.engine.readings import hourly
from stream_app.engine.registry import Layout, Registry
from stream_app.engine.state import State
from stream_app.engine.table import site_table
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.marginals import GRID, normal_scores, pit

OPERATING_FLAGS = frozenset({"curtailed", "outage"})


class Verdict(IntEnum):
    """On a site-hour. These numbers are stored. Each name counts the site-hours that stand so."""

    SOUND = 0
    FLAGGED = 1  # true output, but no forecast error
    SUSPECT = 2
    INCOMPLETE = 3
    IMPOSSIBLE = 4
    STUCK = 5
    AT_NIGHT = 6
    MISSING = 7


def settle(state: State, registry: Registry, until: float) -> None:
    """Work out every unsettled hour whose readings were all reported by `until`."""
    unsettled = state.core.unsettled.items()
    _settle(state, registry, {hour: known for hour, known in unsettled if known <= until})


def settle_before(state: State, registry: Registry, end: int) -> None:
    """Work out every unsettled hour before `end`, whenever it was reported."""
    unsettled = state.core.unsettled.items()
    _settle(state, registry, {hour: known for hour, known in unsettled if hour < end})


def _settle(state: State, registry: Registry, due: dict[int, int]) -> None:
    core = state.core
    if not due:
        return
    hours = np.array(sorted(due))
    for hour in due:
        del core.unsettled[hour]
    # A stuck meter shows only in a run of hours, so the hours around are judged again too.
    reach = meters.STUCK_HOURS_AT_REST
    for near in np.split(hours, np.flatnonzero(np.diff(hours) > reach) + 1):
        _store_power(state, near, [due[hour] for hour in near.tolist()])
        changed = _judge(state, registry, near, max(due.values()))
        for layout, span in registry.spans(changed):
            _store_outcomes(state, layout, span)
        core.unreported = sorted({*core.unreported, *changed.tolist()})


def _store_power(state: State, hours: Integers, known: list[int]) -> None:
    power = np.full((len(hours), len(state.sites)), np.nan)
    verdicts = power.copy()
    columns = {site_id: site.column for site_id, site in state.sites.items()}
    for row, hour in enumerate(hours.tolist()):
        values = [np.nan] * len(columns)
        for site_id, held in state.readings.get(hour, {}).items():
            if (column := columns.get(site_id)) is not None:
                value, flags = hourly(held)
                values[column] = value
                if value != value:
                    verdicts[row, column] = Verdict.INCOMPLETE
                elif flags:
                    operating = OPERATING_FLAGS.issuperset(flags)
                    verdicts[row, column] = Verdict.FLAGGED if operating else Verdict.SUSPECT
        power[row] = values
    verdicts[np.isnan(verdicts) & ~np.isnan(power)] = Verdict.SOUND
    site_power(state).write(hours, power)
    site_table(state, RECENT + "declared", np.float16).write(hours, verdicts)
    times = known_times(state)
    times.write(hours, np.fmax(times.rows(hours), np.array(known)[:, None]))


def _judge(state: State, registry: Registry, due: Integers, known: int) -> Integers:
    """Give each site-hour near `due` its verdict. Returns the hours that need new outcomes."""
    reach = meters.STUCK_HOURS_AT_REST
    first, end = int(due[0]) - 2 * reach, int(due[-1]) + 2 * reach + 1
    hours = np.arange(first, end)
    power, expected = site_power(state).read(first, end), site_expected(state).read(first, end)
    verdicts = (
        site_table(state, RECENT + "declared", np.float16).read(first, end).astype(np.float32)
    )
    peak = np.full(len(state.sites), 1e-9)
    for site_id, site in state.sites.items():
        peak[site.column] += registry.peak_capacity[site_id]
    sound, begun = verdicts == Verdict.SOUND, np.isfinite(verdicts).sum(axis=1) > 0
    verdicts[sound & meters.stuck(power, expected, peak)] = Verdict.STUCK
    for layout, span in registry.spans(hours):
        cells = np.ix_(span - first, layout.columns)
        found, share = verdicts[cells], power[cells] / layout.capacity
        night = meters.lit_at_night(
            span, power[cells], expected[cells], layout.capacity, layout.latitude, layout.longitude
        )
        found[night & layout.solar] = Verdict.AT_NIGHT
        found[(share < LOWEST_SHARE) | (share > HIGHEST_SHARE)] = Verdict.IMPOSSIBLE
        found[np.isnan(found) & begun[span - first, None]] = Verdict.MISSING
        verdicts[cells] = found
    table = site_verdicts(state)
    before = table.read(first, end).astype(np.float32)
    differs = (verdicts != before) & ~np.isnan(verdicts)
    differs[:reach] = differs[-reach:] = differs[hours < state.core.frozen_before] = False
    for verdict in list(Verdict)[1:]:
        found_now = (differs & (verdicts == verdict)).sum()
        state.count(
            f"hour_{verdict.name.lower()}", found_now - (differs & (before == verdict)).sum()
        )
    rejudged = hours[differs.any(axis=1) & ~np.isin(hours, due)]
    if len(rejudged):
        times = known_times(state)
        times.write(rejudged, np.fmax(times.rows(rejudged), known))
    changed = np.union1d(due, rejudged)
    table.write(changed, verdicts[changed - first])
    return changed


def _store_outcomes(state: State, layout: Layout, hours: Integers) -> None:
    power = site_power(state).rows(hours)[:, layout.columns]
    verdicts = site_verdicts(state).rows(hours)[:, layout.columns]
    sound = verdicts == Verdict.SOUND
    metered = sound | (verdicts == Verdict.FLAGGED)
    scores = site_scores(state).rows(hours)
    estimates = np.zeros(power.shape)
    for row, hour in enumerate(hours.tolist()):
        table = _marginals(state, layout, hour)
        if table is not None:
            z = np.where(sound[row], normal_scores(pit(table, power[row])), np.nan)
            scores[row, layout.columns] = z
        else:
            z = np.full(len(layout.sites), np.nan)
        if not sound[row].all():
            estimates[row] = _estimates(layout, power[row], sound[row], table, z)
    site_scores(state).write(hours, scores)
    for node, part in layout.nodes(zones=True).items():
        capacity = layout.capacity_of(part)
        columns = []
        for used in (metered[:, part], sound[:, part]):
            total = np.where(used, power[:, part], estimates[:, part]).sum(axis=1)
            missing = (~used * layout.capacity[part]).sum(axis=1) / capacity
            enough = missing <= state.settings.max_missing_share
            columns.append((np.where(enough, np.maximum(total, 0) / capacity, np.nan), missing))
        rows = [columns[0][0], columns[1][0], columns[0][1], np.full(len(hours), capacity)]
        outcome_table(state, node).write(hours, np.column_stack(rows))


def _marginals(state: State, layout: Layout, hour: int) -> Floats | None:
    """The hour's site forecasts (sites, GRID) in the layout's order."""
    held = state.marginals.get(hour)
    if held is None or np.array_equal(held.columns, layout.columns):
        return held.table if held else None
    table = np.full((len(state.sites), len(GRID)), np.nan, np.float32)
    table[held.columns] = held.table
    return table[layout.columns]


def _estimates(
    layout: Layout, power: Floats, sound: Mask, table: Floats | None, z: Floats
) -> Floats:
    """What each site most likely produced: a missing reading is never a zero.

    That is its own forecast, read at the level where the reporting sites landed on average. A
    site without a forecast gets the reporting sites' share of capacity.
    """
    capacity = layout.capacity
    estimates = np.full(len(capacity), np.nan)
    for kind in (layout.solar, ~layout.solar):
        peers = sound & kind if (sound & kind).any() else sound
        if peers.any():
            estimates[kind] = capacity[kind] * power[peers].sum() / capacity[peers].sum()
        if table is not None:
            scored = kind & np.isfinite(z)
            level = ndtr(np.average(z[scored], weights=capacity[scored])) if scored.any() else 0.5
            forecast = table[:, round(level * (len(GRID) - 1))]
            estimates = np.where(kind & np.isfinite(forecast), forecast, estimates)
    return estimates
