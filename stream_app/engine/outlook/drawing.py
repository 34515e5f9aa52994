"""An outlook holds all that is needed to draw paths, for the topic or later on request."""

from collections.abc import Iterable

import numpy as np
from msgspec import Struct

from stream_app.engine.forecasting.picture import Picture, rounded
from stream_app.messages.events import FLEET
from stream_app.methods import dependence, paths
from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.grid import MINUTES_AN_HOUR, Grid

LATEST = "outlook/latest"
"""The cells that hold each method's newest outlook."""


class NodeOutlook(Struct):
    picture: Picture  # also of the steps of today that have passed, as they last stood
    mixture: np.ndarray  # see `dependence`
    refreshed_from: int | None  # the last step whose reading the picture allows for

    def lead(self, step: int) -> int | None:
        return None if self.refreshed_from is None else step - self.refreshed_from

    def over_time(self, first: int, count: int, grid: Grid) -> Floats:
        step_hours = grid.minutes / MINUTES_AN_HOUR
        return dependence.over_time(self.mixture, count, step_hours, self.lead(first))


class Outlook(Struct):
    """One method's, at one issue. The first fields are the issue's."""

    method: str
    as_of: int
    cycle: int
    revision: int
    published_at: float
    history: bool
    minutes: int
    nodes: dict[str, NodeOutlook]  # the fleet first
    between: np.ndarray  # their correlation at one time

    @property
    def grid(self) -> Grid:
        return Grid(self.minutes)

    def open(self, node: str) -> Picture:
        return self.nodes[node].picture.since(self.grid.step_at(self.as_of))

    def draw(
        self, count: int, seed: int = 0, nodes: Iterable[str] | None = None
    ) -> dict[str, Floats]:
        """Paths in MW (count, open steps) by node. They do not depend on which are asked for."""
        wanted = list(self.nodes if nodes is None else nodes)
        pictures = {node: self.open(node) for node in self.nodes}
        first = min(int(picture.steps[0]) for picture in pictures.values())
        length = max(int(picture.steps[-1]) for picture in pictures.values()) + 1 - first
        rng = np.random.default_rng([seed, self.as_of])
        noise, normals = rng.standard_normal((count + 1, length)), {}
        if FLEET in self.nodes:
            correlation = self.nodes[FLEET].over_time(first, length, self.grid)
            normals[FLEET] = paths.correlated(noise, correlation)
        if wanted != [FLEET]:
            noise = rng.standard_normal((len(self.nodes), count + 1, length))
            together: Floats = np.tensordot(np.linalg.cholesky(self.between), noise, 1)
            for own, node in zip(together, self.nodes.values(), strict=True):
                own[:] = paths.correlated(own, node.over_time(first, length, self.grid))
            if normals:
                spreads = _spreads(list(pictures.values()), first, length)
                together = paths.follow_fleet(normals[FLEET], together, self.between, spreads)
            normals = dict(zip(self.nodes, together, strict=True)) | normals
        return {node: _read(pictures[node], normals[node], first) for node in wanted}


def shares(picture: Picture) -> Floats:
    curves: Floats = picture.curves_mw / picture.capacity_mw[:, None]
    return curves


def _read(picture: Picture, normals: Floats, first: int) -> Floats:
    columns: Integers = picture.steps - first
    drawn = paths.read(shares(picture), paths.positions(paths.stratified(normals[:, columns])))
    return rounded((drawn * picture.capacity_mw).T, picture.capacity_mw).T


def _spreads(pictures: list[Picture], first: int, length: int) -> Floats:
    """What each node's error (nodes, steps) counts for in the fleet's, which comes first.

    Where the zones do not make up the whole fleet, they follow it only as closely as they used to.
    """
    spreads, capacity = np.zeros((2, len(pictures), length))
    for row, picture in enumerate(pictures):
        spreads[row, picture.steps - first] = paths.deviation(picture.curves_mw)
        capacity[row, picture.steps - first] = picture.capacity_mw
    whole = np.isclose(capacity[1:].sum(axis=0), capacity[0])
    spreads *= whole
    spreads[0] = ~whole
    return spreads
