"""The month's correlation between the sites, as the normal scores that it is made of."""

from datetime import UTC, datetime

import numpy as np
from msgspec import Struct

from stream_app.engine.inputs.meters import Meters
from stream_app.engine.inputs.sites import Registry
from stream_app.engine.learning.outcomes import TOTAL_SCORE, site_scores, total_scores
from stream_app.engine.state import Cells, State
from stream_app.methods.correlation import (
    MIN_SCORES,
    PRIOR_CORRELATION,
    correlation_of_totals,
    standardise,
)

YOUNG_HOURS = 360
"""While Σ rests on fewer hours than this, it is also estimated anew each time they double."""
_KEY = "sites"


class Correlation(Struct):
    month: int
    standard: np.ndarray  # (site columns, hours) int8
    prior: float = PRIOR_CORRELATION  # between sites whose own scores say nothing
    total_hours: int = 0  # of a total meter, behind `prior`

    @property
    def hours(self) -> int:
        return max(self.standard.shape[1], self.total_hours)


class Correlations:
    def __init__(self, state: State, registry: Registry, meters: Meters) -> None:
        self._state, self._registry, self._meters = state, registry, meters
        self._held: Cells[str, Correlation] = state.cells("correlation", str, Correlation)

    def at(self, as_of: int) -> Correlation:
        """Σ for intervals issued then. It is estimated anew if a month has begun."""
        issued, held = datetime.fromtimestamp(as_of, UTC), self._held.get(_KEY)
        month = issued.year * 12 + issued.month - 1
        if held and held.month >= month and held.hours >= YOUNG_HOURS:
            return held
        grid, core = self._state.grid, self._state.core
        end = grid.step_at(as_of)
        first = max(
            end - grid.days(self._state.settings.window_days), grid.hours(core.first_cycle or 0)
        )
        span = min(first, end), end
        known = self._meters.known_by(*span, as_of, grid.per_hour)
        scores = site_scores(self._registry).read(*span, every=grid.per_hour)[known]
        scores = scores[~np.isnan(scores).all(axis=1)]
        totals = total_scores(self._state).read(*span, every=grid.per_hour)[known]
        totals = totals[np.isfinite(totals).all(axis=1)]
        hours = max(len(scores), len(totals))
        if held and held.month >= month and hours < 2 * max(held.hours, MIN_SCORES):
            return held
        prior = correlation_of_totals(
            *(totals[:, TOTAL_SCORE[n]] for n in ("score", "concentration"))
        )
        self._held[_KEY] = Correlation(month, standardise(scores.T), prior, len(totals))
        self._state.count("correlation_refreshes")
        return self._held[_KEY]
