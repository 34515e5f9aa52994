"""The picture from the sites' forecasts, summed by the copula."""

from collections import defaultdict
from collections.abc import Iterator
from typing import TypeVar

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from stream_app.engine.forecasting.aggregation import Aggregator
from stream_app.engine.forecasting.calibration import Calibration
from stream_app.engine.forecasting.forecaster import Forecaster, Key, Sums
from stream_app.engine.forecasting.picture import RawPicture
from stream_app.engine.forecasting.site_curves import (
    FALLBACKS,
    OWN,
    PREVIOUS_RUN,
    Assembler,
    SiteCurves,
    share_of,
)
from stream_app.engine.inputs.availability import availability, find_outages
from stream_app.engine.inputs.book import Book
from stream_app.engine.inputs.meters import Meters
from stream_app.engine.inputs.sites import Layout, Registry
from stream_app.engine.inputs.sources import SourceId, Sources
from stream_app.engine.learning.correlation import Correlations
from stream_app.engine.learning.site_forecasts import SiteForecasts
from stream_app.engine.state import Cells, State
from stream_app.messages.events import FLEET, Site
from stream_app.messages.outputs import MissingSite, Outage
from stream_app.messages.times import to_datetime
from stream_app.methods.arrays import Integers

MOST_NAMED = 1000
Named = TypeVar("Named", MissingSite, Outage)


class _Out(Struct):
    since: dict[str, int] = {}  # of the sites that seem to be out


class SiteForecaster(Forecaster):
    def __init__(
        self,
        state: State,
        scope: str,
        registry: Registry,
        book: Book,
        calibration: Calibration,
        sources: Sources,
        meters: Meters,
        site_forecasts: SiteForecasts,
    ) -> None:
        super().__init__(state, scope, registry, book, calibration)
        self._sources, self._meters, self._site_forecasts = sources, meters, site_forecasts
        self._assembler = Assembler(state, registry, sources, book, meters)
        self._correlations = Correlations(state, registry, meters)
        self._aggregator = Aggregator()
        self._out = state.single("outages", _Out)
        self._fallbacks: Cells[int, dict[str, int]] = state.cells("fallbacks", int, dict[str, int])
        """For a target, the origin of each site's curve that is not its own."""

    @property
    def lacks_forecasts(self) -> bool:
        return bool(self._fallbacks) or len(self._book.steps) > len(self._basis)

    def clear(self) -> None:
        super().clear()
        self._fallbacks.clear()

    def remarks(self, as_of: int) -> tuple[dict[str, list[MissingSite]], dict[str, list[Outage]]]:
        grid = self._state.grid
        missing: dict[str, dict[Site, MissingSite]] = defaultdict(dict)
        outages: dict[str, dict[Site, Outage]] = defaultdict(dict)
        for layout, part in self._registry.spans(steps := np.array(sorted(self._basis))):
            lacking = [s for s in steps[part].tolist() if s in self._fallbacks]
            if not (lacking or self._out.since or (layout.availability < 1).any()):
                continue
            sites = {site.site_id: site for site in layout.sites}
            for node in layout.nodes(self._state.settings.zones) if lacking else ():
                published = self._published_steps(node)
                for step in published.intersection(lacking):
                    for site_id, origin in self._fallbacks[step].items():
                        if node in (FLEET, sites[site_id].zone):
                            _add(missing[node], sites[site_id], origin)
            for site in layout.sites:
                stated = site.availability is not None and site.availability < 1
                if stated or site.site_id in self._out.since:
                    since = self._out.since.get(site.site_id, site.effective_from or as_of)
                    for node in {FLEET, site.zone or FLEET}:
                        outages[node].setdefault(
                            site, Outage(site.site_id, to_datetime(since), stated)
                        )
        hours = {
            node: [replace(one, hours=-(-one.hours // grid.per_hour)) for one in _largest(sites)]
            for node, sites in missing.items()
        }
        return hours, {node: _largest(sites) for node, sites in outages.items()}

    def _published_steps(self, node: str) -> set[int]:
        return next(
            ({*raw.steps.tolist()} for key, raw in self._raw.items() if key[0] == node), set()
        )

    def _doubted(self, as_of: int, judged: set[SourceId]) -> set[int]:
        for step in [step for step in self._fallbacks if step not in self._basis]:
            del self._fallbacks[step]
        grid, before = self._state.grid, self._out.since
        layout = self._registry.at(grid.step_at(as_of))
        self._out.since = find_outages(layout, self._meters, self._site_forecasts, grid, as_of)
        # Its first evidence drops out of sight in time, but an outage's beginning stays.
        self._out.since |= {site: before[site] for site in before.keys() & self._out.since.keys()}
        if before.keys() != self._out.since.keys():
            self._state.count("outages", len(self._out.since.keys() - before.keys()))
            return set(self._basis)
        sites = {site_id for site_id, _ in judged}
        if any(len(self._sources.of_site.get(site_id, ())) > 1 for site_id in sites):
            return set(self._basis)
        return {step for step, lacking in self._fallbacks.items() if not sites.isdisjoint(lacking)}

    def _work_out(
        self, sums: Sums, layout: Layout, steps: Integers, leads: Integers, as_of: int
    ) -> Iterator[tuple[Key, RawPicture]]:
        settings, grid = self._state.settings, self._state.grid
        self._assembler.learn(as_of)
        wanted = np.array([step in self._basis for step in steps.tolist()])
        curves = self._assembler.assemble(layout, steps, leads, wanted, as_of)
        if curves is None:
            return
        steps, leads, table, origins = curves.steps, curves.leads, curves.table, curves.origins
        self._note_fallbacks(layout, curves)
        shares = availability(layout, self._out.since, grid.start(steps), as_of)
        kept = self._site_forecasts.keep(
            layout, steps, leads, table, origins <= PREVIOUS_RUN, shares
        )
        self._meters.reopen(grid.hour(kept).tolist())
        scaled = (shares < 1).any(axis=1)
        table[scaled] *= shares[scaled, :, None]

        self._aggregator.keep_only([layout for layout, _ in self._registry.spans(self._book.steps)])
        correlation = self._correlations.at(as_of)
        summed = {
            source: self._aggregator.curves(source, nodes, layout, table, correlation, settings)
            for source, nodes in sums.items()
        }
        for name, node in layout.nodes(settings.zones).items():
            raw = self._raw_picture(layout, node, steps, leads, table[node.part].sum(axis=0))
            shown = np.ones(len(steps), bool)
            if (origins[node.part] != OWN).any():
                short = share_of(layout, node, curves.beyond) > settings.max_missing_share
                raw.missing_share = share_of(layout, node, origins != OWN)
                raw.estimated_share = share_of(layout, node, origins > PREVIOUS_RUN)
                raw.degraded = short | ((origins != OWN) & ~curves.beyond)[node.part].any(axis=0)
                shown = ~short | np.isin(steps, sorted(self._published_steps(name)))
            for source, found in summed.items() if shown.any() else ():
                own = replace(raw, curves=found[name] / node.capacity_mw) if name in found else raw
                yield (name, source), own.where(shown)

    def _note_fallbacks(self, layout: Layout, curves: SiteCurves) -> None:
        for step, origins in zip(curves.steps.tolist(), curves.origins.T, strict=True):
            before = self._fallbacks.get(step, {})
            now = {layout.sites[k].site_id: int(origins[k]) for k in (origins != OWN).nonzero()[0]}
            for _, origin in now.items() - before.items():
                self._state.count(f"fallback_{FALLBACKS[origin]}")
            if now:
                self._fallbacks[step] = now
            elif before:
                del self._fallbacks[step]


def _add(missing: dict[Site, MissingSite], site: Site, origin: int) -> None:
    """Count a target, and keep the weakest fallback that the site needed."""
    held = missing.setdefault(site, MissingSite(site.site_id, FALLBACKS[origin], 0))
    held.fallback, held.hours = (
        max(held.fallback, FALLBACKS[origin], key=FALLBACKS.index),
        held.hours + 1,
    )


def _largest(entries: dict[Site, Named]) -> list[Named]:
    """One entry for each site, the largest first."""
    found: dict[str, Named] = {}
    for site in sorted(entries, key=lambda site: (-site.capacity_mw, site.site_id)):
        found.setdefault(site.site_id, entries[site])
    return list(found.values())[:MOST_NAMED]
