"""From the book to one quantile function for each site and target.

Points get their learned errors, a site's providers are combined, and what is missing is estimated.
"""

from dataclasses import dataclass

import numpy as np

from stream_app.engine.forecasting.fallback import bridge, estimate
from stream_app.engine.inputs.book import Book
from stream_app.engine.inputs.meters import Meters
from stream_app.engine.inputs.rows import Form
from stream_app.engine.inputs.sites import Layout, Node, Registry
from stream_app.engine.inputs.sources import Sources
from stream_app.engine.learning.point_errors import PointErrors
from stream_app.engine.learning.providers import Providers
from stream_app.engine.state import State
from stream_app.messages.outputs import Fallback
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.marginals import GRID

FALLBACKS: tuple[Fallback, ...] = ("previous_run", "adjacent_hours", "peers", "history", "capacity")
OWN, PREVIOUS_RUN = -1, 0
"""Where a site's curve came from: `OWN`, or an index into `FALLBACKS`. These are stored."""
_LEAST_WEIGHT = 1e-6
"""So that a provider without weight still serves where it is the only one."""


@dataclass(frozen=True)
class SiteCurves:
    """The arrays are (sites, steps)."""

    steps: Integers
    leads: Integers  # (steps,)
    table: Floats  # float32 MW at `GRID`, as if every site were fully available
    origins: Integers
    beyond: Mask  # estimated because the site's runs do not go so far, which is no fault


def share_of(layout: Layout, node: Node, chosen: Mask) -> Floats:
    """The share (steps,) of a node's capacity that is chosen in a mask (sites, steps)."""
    share: Floats = (layout.capacity[node.part, None] * chosen[node.part]).sum(axis=0)
    return share / node.capacity_mw


class Assembler:
    def __init__(
        self, state: State, registry: Registry, sources: Sources, book: Book, meters: Meters
    ) -> None:
        self._state, self._sources, self._book, self._meters = state, sources, book, meters
        self._point_errors = PointErrors(state, registry, sources, meters)
        self._providers = Providers(state, registry, sources, meters)

    def learn(self, as_of: int) -> None:
        self._point_errors.learn(as_of)
        self._providers.learn(as_of)

    def assemble(
        self, layout: Layout, steps: Integers, leads: Integers, wanted: Mask, as_of: int
    ) -> SiteCurves | None:
        """Leaves out the targets that too few sites of every node go as far as, unless `wanted`."""
        of_site, count = self._sources.of_site, len(layout.sites)
        pairs = [(k, key) for k, s in enumerate(layout.sites) for key in of_site.get(s.site_id, ())]
        if not pairs:
            return None
        sites, sources = (
            np.array([k for k, _ in pairs]),
            [self._sources.all[key] for _, key in pairs],
        )
        columns, known_at, first_start, last_end = np.array(
            [(s.column, s.known_at, s.first_start, s.last_end) for s in sources]
        ).T[:, :, None]
        columns, starts = columns[:, 0], self._state.grid.start(steps)
        overdue = np.array([key in self._sources.overdue for _, key in pairs])[:, None]
        forms, spoiled = self._book.labels(steps, columns)
        in_last_run = (first_start <= starts) & (starts < last_end)
        due = spoiled | np.where(overdue, starts < last_end + as_of - known_at, in_last_run)
        due |= starts < np.array([source.usually_reaches(as_of) for source in sources])[:, None]
        fresh = (forms != Form.NONE) & ~overdue & ~spoiled

        given, beyond = _any(forms != Form.NONE, sites, count), ~_any(due, sites, count, True)
        kept = given.any(axis=0) | spoiled.any(axis=0)
        given |= layout.availability[:, None] == 0
        beyond &= ~given
        most = self._state.settings.max_missing_share
        nodes = layout.nodes(self._state.settings.zones).values()
        kept &= np.any([share_of(layout, node, beyond) <= most for node in nodes], axis=0)
        if not (kept := kept | wanted).any():
            return None
        steps, leads, forms, fresh = steps[kept], leads[kept], forms[:, kept], fresh[:, kept]

        table = self._book.values(steps, columns)
        if len(some := np.flatnonzero((forms == Form.POINT).any(axis=1))):
            lines, chosen = table[some], forms[some] == Form.POINT
            self._point_errors.quantiles(
                layout, sites[some], columns[some], steps, leads, lines, chosen, as_of
            )
            table[some] = lines
        if not np.array_equal(sites, np.arange(count)):
            usable = np.where(_any(fresh, sites, count)[sites], fresh, forms != Form.NONE)
            table = self._combine(layout, sites, columns, steps, leads, table, usable)
        own = _any(fresh, sites, count) | (layout.availability[:, None] == 0)
        origins = np.where(own, OWN, PREVIOUS_RUN).astype(np.int8)
        curves = SiteCurves(steps, leads, table, origins, beyond[:, kept])
        if not (given := given[:, kept]).all():
            self._fill(layout, curves, ~given, as_of)
        return curves

    def _combine(
        self,
        layout: Layout,
        sites: Integers,
        columns: Integers,
        steps: Integers,
        leads: Integers,
        table: Floats,
        usable: Mask,
    ) -> Floats:
        """The weighted mean of each site's providers' quantiles."""
        combined = np.zeros((len(layout.sites), len(steps), len(GRID)), np.float32)
        several = np.bincount(sites)[sites] > 1
        combined[sites[~several]] = table[~several]
        for site in np.unique(sites[several]).tolist():
            rows = slice(*sites.searchsorted([site, site + 1]))
            weights = self._providers.weights(layout.sites[site].site_id, leads)
            weights = (weights + _LEAST_WEIGHT) * usable[rows]
            weights /= np.maximum(weights.sum(axis=0), _LEAST_WEIGHT / 2)
            combined[site] = (weights[:, :, None].astype(np.float32) * table[rows]).sum(axis=0)
        if several.any():
            own = np.where(usable[:, :, None], Providers.judged(table), np.nan)[several]
            together = Providers.judged(combined)[sites[several]]
            self._providers.note(steps, leads, columns[several], own, together)
        return combined

    def _fill(self, layout: Layout, curves: SiteCurves, missing: Mask, as_of: int) -> None:
        steps, table, origins = curves.steps, curves.table, curves.origins
        for site, column, values in list(bridge(layout, steps, table, missing)):
            table[site, column], missing[site, column] = values, False
            origins[site, column] = FALLBACKS.index("adjacent_hours")
        absent = missing | (layout.availability[:, None] == 0)
        found = estimate(layout, steps, table, absent, self._meters, self._state.grid, as_of)
        for sites, column, values, fallback in found:
            wanted = missing[sites, column]
            table[sites[wanted], column] = np.broadcast_to(values, (len(sites), len(GRID)))[wanted]
            origins[sites[wanted], column] = FALLBACKS.index(fallback)


def _any(values: Mask, sites: Integers, count: int, without: bool = False) -> Mask:
    """(sites, steps) from (sources, steps). `without` is for a site that has no source."""
    found = np.full((count, values.shape[1]), without)
    present, first = np.unique(sites, return_index=True)
    found[present] = values if len(present) == len(sites) else np.logical_or.reduceat(values, first)
    return found
