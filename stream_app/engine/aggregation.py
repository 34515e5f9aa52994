"""Monthly correlation state, and the Monte Carlo sum that it drives."""

from datetime import UTC, datetime

import numpy as np

from stream_app.engine.outcomes import known_by, site_scores
from stream_app.engine.registry import Layout
from stream_app.engine.state import Correlation, State
from stream_app.messages.events import FLEET
from stream_app.messages.times import HOUR
from stream_app.methods.arrays import Floats
from stream_app.methods.copula import Sampler, empirical_curves
from stream_app.methods.correlation import (
    MIN_SCORES,
    correlated_normals,
    independent_normals,
    standardise,
)
from stream_app.methods.levels import LEVELS

YOUNG_HOURS = 360
"""While Σ rests on fewer hours than this, it is also refreshed each time they double."""
_KEY = "sites"


class Aggregator:
    """Draws are derived from the state, so they are cached here and never stored."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._correlation = Correlation(0, np.empty((0, 0), np.int8))
        self._samplers: dict[tuple[str, Layout, int], list[Sampler]] = {}

    def refresh(self, issued_at: int) -> None:
        """Choose Σ for a cycle. It is estimated anew if a month has begun."""
        state = self._state
        issued = datetime.fromtimestamp(issued_at, UTC)
        month = issued.year * 12 + issued.month - 1
        held = state.correlation.get(_KEY)
        if held and held.known_at > issued_at:
            # A late forecast revises an older cycle, which must not see a newer one's scores.
            held = Correlation(month, standardise(self._scores(issued_at).T), issued_at)
        elif not held or held.month < month or held.standard.shape[1] < YOUNG_HOURS:
            scores = self._scores(issued_at)
            doubled = held and len(scores) >= 2 * max(held.standard.shape[1], MIN_SCORES)
            if not held or held.month < month or doubled:
                held = Correlation(month, standardise(scores.T), issued_at)
                state.correlation[_KEY] = held
                state.count("correlation_refreshes")
        if held is not self._correlation:
            self._correlation = held
            self._samplers.clear()

    def _scores(self, issued_at: int) -> Floats:
        """The window's normal scores (hours, sites), as far as they were known at `issued_at`."""
        state, end = self._state, issued_at // HOUR
        first = min(max(end - 24 * state.settings.window_days, state.core.first_cycle or 0), end)
        scores = site_scores(state).read(first, end)
        return scores[known_by(state, first, end, issued_at) & ~np.isnan(scores).all(axis=1)]

    def keep_only(self, layouts: list[Layout]) -> None:
        self._samplers = {key: held for key, held in self._samplers.items() if key[1] in layouts}

    def curves(self, source: str, layout: Layout, table: Floats) -> dict[str, Floats]:
        """Each node's quantiles (hours, LEVELS) in MW, all from the same joint draws."""
        key = source, layout, self._state.settings.samples
        if key not in self._samplers:
            normals = self._normals(source, layout)
            self._samplers[key] = [
                Sampler(normals[part], layout.capacity[part]) for part in layout.groups.values()
            ]
        curves: dict[str, Floats] = {
            node: np.zeros((table.shape[1], len(LEVELS)))
            for node in layout.nodes(self._state.settings.zones)
        }
        lit = table[:, :, -1].max(axis=0) > 0
        if not lit.any():
            return curves
        fleet = np.zeros((key[2], lit.sum()), np.float32)
        for (zone, part), sampler in zip(layout.groups.items(), self._samplers[key], strict=True):
            totals = sampler.totals(table[part], lit)
            fleet += totals
            if zone in curves:
                curves[zone][lit] = empirical_curves(totals)
        curves[FLEET][lit] = empirical_curves(fleet)
        return curves

    def _normals(self, source: str, layout: Layout) -> Floats:
        held, samples = self._correlation, self._state.settings.samples
        seed = held.month  # not the fleet's name: renaming a folder must not change its result
        if source == "independent":
            return independent_normals(layout.capacity, samples, seed)
        standard = np.zeros((len(layout.sites), held.standard.shape[1]), np.int8)
        scored = layout.columns < len(held.standard)
        standard[scored] = held.standard[layout.columns[scored]]
        return correlated_normals(standard, layout.capacity, samples, seed)
