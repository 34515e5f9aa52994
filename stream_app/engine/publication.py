"""From a ready cycle to its intervals messages."""

from collections import defaultdict

import numpy as np

from stream_app.engine.aggregation import Aggregator
from stream_app.engine.assembly import (
    FALLBACKS,
    OWN,
    PREVIOUS_RUN,
    Assembled,
    assemble,
    gather,
    target_hours,
)
from stream_app.engine.calibration import NodeRun, calibrate_node
from stream_app.engine.composition import compose
from stream_app.engine.outcomes import site_expected
from stream_app.engine.outputs import Outputs
from stream_app.engine.registry import Layout, Registry
from stream_app.engine.state import Cycle, Marginals, State
from stream_app.messages.events import FLEET, SYSTEM
from stream_app.messages.outputs import MissingSite
from stream_app.messages.times import HOUR
from stream_app.methods.arrays import Floats
from stream_app.methods.catalog import METHODS, Source
from stream_app.methods.context import daylight_position
from stream_app.methods.copula import grid_curves
from stream_app.methods.levels import MEDIAN
from stream_app.methods.marginals import GRID
from stream_app.methods.sun import is_night, solar_day_position

SCORED_LEAD = 24
"""Σ learns from each hour's first forecast that is at most this many hours ahead."""


class Publisher:
    def __init__(self, state: State, registry: Registry, outputs: Outputs) -> None:
        self._state = state
        self._registry = registry
        self._outputs = outputs
        self._aggregator = Aggregator(state)

    def publish_sites(self, cycle_hour: int, cycle: Cycle, at: float) -> None:
        state = self._state
        sources = sorted({METHODS[method].source for method in state.settings.methods} - {"system"})
        spans = self._registry.spans(target_hours(state, cycle_hour, list(state.sites)))
        self._aggregator.refresh(cycle.issued_at)
        self._aggregator.keep_only([layout for layout, _ in spans])
        parts: dict[tuple[Source, str], list[NodeRun]] = defaultdict(list)
        missing: dict[str, list[tuple[float, MissingSite]]] = defaultdict(list)
        for layout, hours in spans:
            assembled = assemble(state, cycle_hour, cycle, hours, layout)
            self._keep_marginals(cycle_hour, layout, assembled)
            curves = {s: self._aggregator.curves(s, layout, assembled.table) for s in sources}
            for node, part in layout.nodes(state.settings.zones).items():
                missing[node] += _missing_sites(layout, assembled, part)
                for source in sources:
                    run = _node_run(layout, part, assembled, part, curves[source][node])
                    parts[source, node].append(run)
        for (source, node), runs in parts.items():
            self._emit(source, node, runs, missing[node], cycle_hour, cycle, at)

    def publish_system(self, cycle_hour: int, cycle: Cycle, at: float) -> None:
        """A provider's fleet-level forecast has no fallback: an unusable hour is left out."""
        runs = []
        for layout, hours in self._registry.spans(target_hours(self._state, cycle_hour, [SYSTEM])):
            fleet = layout.nodes(zones=False)[FLEET]
            capacity = np.array([layout.capacity_of(fleet)])
            found = gather(self._state, cycle_hour, cycle, hours, [SYSTEM], capacity)
            own = found.sources[0] == OWN
            if own.any():
                found = Assembled(hours[own], found.table[:, own], found.sources[:, own])
                runs.append(_node_run(layout, fleet, found, slice(1), grid_curves(found.table[0])))
        if runs:
            self._emit("system", FLEET, runs, [], cycle_hour, cycle, at)

    def _emit(
        self,
        source: str,
        node: str,
        parts: list[NodeRun],
        missing: list[tuple[float, MissingSite]],
        cycle_hour: int,
        cycle: Cycle,
        at: float,
    ) -> None:
        state = self._state
        run = NodeRun(**{n: np.concatenate([vars(p)[n] for p in parts]) for n in vars(parts[0])})
        results = calibrate_node(state, source, node, run, cycle_hour, cycle.issued_at)
        for method, result in results.items():
            message = compose(
                self._outputs,
                state.settings,
                node,
                method,
                cycle_hour,
                cycle,
                at,
                run,
                result,
                missing,
            )
            if node == FLEET:
                state.count(f"intervals_{message.status}")
            self._outputs.add(message)

    def _keep_marginals(self, cycle_hour: int, layout: Layout, assembled: Assembled) -> None:
        state = self._state
        for position, hour in enumerate(assembled.hours.tolist()):
            lead, held = hour - cycle_hour, state.marginals.get(hour)
            if held is None or lead == held.lead or lead <= SCORED_LEAD < held.lead:
                table = assembled.table[:, position].copy()
                table[assembled.sources[:, position] > PREVIOUS_RUN] = np.nan
                state.marginals[hour] = Marginals(lead, layout.columns, table)
                expected = np.full((1, len(state.sites)), np.nan)
                expected[0, layout.columns] = table.sum(axis=1) / len(GRID)
                site_expected(state).write(np.array([hour]), expected)
                if hour in state.readings:
                    state.core.unsettled.setdefault(hour, (hour + 1) * HOUR)


def _node_run(
    layout: Layout, part: slice, assembled: Assembled, rows: slice, mw: Floats
) -> NodeRun:
    """The run of the sites `part`, whose forecasts are `rows` of the assembled table."""
    hours, capacity = assembled.hours, layout.capacity_of(part)
    weights = layout.capacity[part] / capacity
    comonotonic = grid_curves(assembled.table[rows].sum(axis=0)) / capacity
    sources = np.broadcast_to(assembled.sources[rows], (len(weights), len(hours)))
    night = np.zeros(len(hours), bool)
    if layout.solar[part].all():
        places = layout.latitude[part, None], layout.longitude[part, None]
        night[:] = is_night(hours, *places).all(axis=0)
    return NodeRun(
        hours=hours,
        capacity_mw=np.full(len(hours), capacity),
        curves=mw / capacity,
        comonotonic=comonotonic,
        point=comonotonic[:, MEDIAN],
        solar_day=_solar_day(layout, part, assembled, comonotonic[:, MEDIAN]),
        night=night,
        missing_share=(weights[:, None] * (sources != OWN)).sum(axis=0),
        estimated_share=(weights[:, None] * (sources > PREVIOUS_RUN)).sum(axis=0),
    )


def _solar_day(layout: Layout, part: slice, assembled: Assembled, point: Floats) -> Floats:
    """At the centre of the solar sites. Sites of no stated technology may be solar too."""
    maybe = np.array([site.technology in ("solar", None) for site in layout.sites[part]])
    placed = layout.solar[part] & np.isfinite(layout.latitude[part])
    if placed.any():
        weights = layout.capacity[part][placed]
        east = np.average(np.exp(1j * np.radians(layout.longitude[part][placed])), weights=weights)
        north = float(np.average(layout.latitude[part][placed], weights=weights))
        return solar_day_position((assembled.hours + 0.5) * HOUR, north, np.angle(east, deg=True))
    return daylight_position(assembled.hours, point) if maybe.all() else np.zeros(len(point))


def _missing_sites(
    layout: Layout, assembled: Assembled, part: slice
) -> list[tuple[float, MissingSite]]:
    """Each site that needed a fallback, with its capacity and the weakest fallback it needed."""
    found = []
    for site in part.start + np.flatnonzero((assembled.sources[part] != OWN).any(axis=1)):
        sources = assembled.sources[site]
        entry = MissingSite(
            layout.sites[site].site_id, FALLBACKS[sources.max()], int((sources != OWN).sum())
        )
        found.append((layout.sites[site].capacity_mw, entry))
    return found
