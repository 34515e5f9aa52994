"""The Monte Carlo sum of the sites' curves, under the month's correlation."""

import numpy as np

from stream_app.engine.inputs.sites import Layout
from stream_app.engine.learning.correlation import Correlation
from stream_app.messages.events import FLEET
from stream_app.messages.settings import FleetSettings
from stream_app.methods.arrays import Floats
from stream_app.methods.copula import Sampler, empirical_curves
from stream_app.methods.correlation import correlated_normals, fill_gaps, independent_normals
from stream_app.methods.levels import LEVELS


class Aggregator:
    """Draws are derived from the state, so they are cached here and never stored."""

    def __init__(self) -> None:
        self._correlation: Correlation | None = None
        self._samplers: dict[tuple[str, Layout, int], list[Sampler]] = {}

    def keep_only(self, layouts: list[Layout]) -> None:
        self._samplers = {key: held for key, held in self._samplers.items() if key[1] in layouts}

    def curves(
        self,
        source: str,
        nodes: set[str],
        layout: Layout,
        table: Floats,
        correlation: Correlation,
        settings: FleetSettings,
    ) -> dict[str, Floats]:
        """Each node's quantiles (steps, LEVELS) in MW, all from the same joint draws."""
        if correlation is not self._correlation:
            self._correlation, self._samplers = correlation, {}
        key = source, layout, settings.samples
        if key not in self._samplers:
            normals = _normals(source, layout, correlation, settings.samples)
            self._samplers[key] = [
                Sampler(normals[part], layout.capacity[part]) for part in layout.groups.values()
            ]
        shape = table.shape[1], len(LEVELS)
        curves: dict[str, Floats] = {node: np.zeros(shape) for node in nodes}
        producing = table[:, :, -1].max(axis=0) > 0
        if not producing.any():
            return curves
        fleet = np.zeros((settings.samples, producing.sum()), np.float32)
        for (zone, part), sampler in zip(layout.groups.items(), self._samplers[key], strict=True):
            if zone in curves or FLEET in curves:
                totals = sampler.totals(table[part], producing)
                fleet += totals
            if zone in curves:
                curves[zone][producing] = empirical_curves(totals)
        if FLEET in curves:
            curves[FLEET][producing] = empirical_curves(fleet)
        return curves


def _normals(source: str, layout: Layout, correlation: Correlation, samples: int) -> Floats:
    seed = correlation.month  # not the fleet's name: renaming a folder must not change its result
    if source == "independent":
        return independent_normals(layout.capacity, samples, seed)
    standard = np.zeros((len(layout.sites), correlation.standard.shape[1]), np.int8)
    scored = layout.columns < len(correlation.standard)
    standard[scored] = correlation.standard[layout.columns[scored]]
    places = layout.technology, layout.latitude, layout.longitude
    filled = fill_gaps(standard, *places, correlation.prior)
    return correlated_normals(filled, layout.capacity, samples, seed)
