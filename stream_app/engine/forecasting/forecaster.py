"""Keeps the picture up to date: book → site curves → their sum → calibration.

A target is worked out again only when something behind it has changed. Otherwise its promise
stands.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import reduce

import numpy as np

from stream_app.engine.forecasting.calibration import Calibration
from stream_app.engine.forecasting.picture import Picture, RawPicture, fleet_first
from stream_app.engine.inputs.book import Book
from stream_app.engine.inputs.sites import Layout, Node, Registry
from stream_app.engine.inputs.sources import SourceId
from stream_app.engine.state import Cells, State
from stream_app.messages.outputs import MissingSite, Outage
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.catalog import Method
from stream_app.methods.copula import grid_curves
from stream_app.methods.grid import HOUR
from stream_app.methods.sun import is_night, solar_day_position

Key = tuple[str, str]
"""A node, and a source or a method."""
Sums = dict[str, set[str]]
"""For each source, the nodes whose curves are read. The others only keep their targets' dates."""


class Forecaster(ABC):
    """For one scope: the sites' forecasts, or a provider's for the whole fleet."""

    def __init__(
        self, state: State, scope: str, registry: Registry, book: Book, calibration: Calibration
    ) -> None:
        self._state, self._registry, self._book = state, registry, book
        self._calibration = calibration
        self._basis: Cells[int, int] = state.cells(f"{scope}/basis", int, int)
        """For each target that has been worked out, the digest of its layout then."""
        self._raw: Cells[Key, RawPicture] = state.cells(f"{scope}/raw", Key, RawPicture)
        self._pictures: Cells[Key, Picture] = state.cells(f"{scope}/pictures", Key, Picture)
        self._note_end()

    def _note_end(self) -> None:
        self.open_until = self._state.grid.start(max(self._basis, default=-1) + 1)
        """The end of the picture's last target."""

    @property
    def lacks_forecasts(self) -> bool:
        """Whether a target is left out or estimated in part, so that a late run would matter."""
        return False

    def start_anew(self) -> None:
        """After a change of settings, every target is worked out again at the next issue."""
        self._basis.update(dict.fromkeys(self._basis, 0))
        self._basis.changed.update(self._basis)

    def clear(self) -> None:
        for cells in (self._book, self._basis, self._raw, self._pictures):
            cells.clear()
        self._note_end()

    def pictures(self, as_of: int) -> dict[Key, Picture]:
        first = self._state.grid.step_at(as_of)
        held = (
            (key, self._pictures[key].since(first))
            for key in sorted(self._pictures, key=fleet_first)
        )
        return {key: picture for key, picture in held if len(picture.steps)}

    def remarks(self, as_of: int) -> tuple[dict[str, list[MissingSite]], dict[str, list[Outage]]]:
        """By node, the sites that run on a fallback and those that are out."""
        return {}, {}

    def update(
        self,
        methods: Mapping[str, Method],
        as_of: int,
        changed: set[int] | None,
        judged: set[SourceId],
    ) -> bool:
        """Returns whether any target was worked out.

        Args:
            changed: The targets whose values in the book have changed. None if no run was due.
            judged: The sources that have become overdue, or are back.
        """
        first = self._state.grid.step_at(as_of)
        for step in [step for step in self._basis if step < first]:
            del self._basis[step]
        self._note_end()
        again = self._doubted(as_of, judged)
        if changed is None and not again and all(self._basis.values()):
            return False
        steps, changed = self._book.steps, set(changed or ())
        steps = steps[steps >= first]
        spans = self._registry.spans(steps)
        digests = {s: layout.digest for layout, part in spans for s in steps[part].tolist()}
        new = {s for s, digest in digests.items() if s in changed or self._basis.get(s) != digest}
        gone = {s for s, digest in self._basis.items() if digests.get(s) != digest}
        todo = np.array(sorted(new | (again & digests.keys())), np.int64)
        leads = self._state.grid.hour(todo) - self._book.known_at(todo) // HOUR

        parts: dict[Key, list[RawPicture]] = defaultdict(list)
        for layout, part in self._registry.spans(todo):
            sums = self._calibration.needs(layout.nodes(self._state.settings.zones), methods)
            for key, raw in self._work_out(sums, layout, todo[part], leads[part], as_of):
                self._date(key, raw, new, as_of)
                parts[key].append(raw)
                for step in raw.steps.tolist():
                    self._basis[step] = layout.digest
        for step in gone:
            if self._basis[step] != digests.get(step):
                del self._basis[step]
        self._note_end()
        self._calibrate(methods, parts, gone, as_of)
        return bool(parts or gone)

    def _date(self, key: Key, raw: RawPicture, new: set[int], as_of: int) -> None:
        """Say when each target was first issued from its forecasts."""
        held = self._raw.get(key)
        earlier = dict(zip(held.steps.tolist(), held.new_at.tolist(), strict=True)) if held else {}
        raw.new_at = np.array(
            [as_of if s in new else earlier.get(s, as_of) for s in raw.steps.tolist()]
        )

    def _calibrate(
        self,
        methods: Mapping[str, Method],
        parts: dict[Key, list[RawPicture]],
        gone: set[int],
        as_of: int,
    ) -> None:
        first = self._state.grid.step_at(as_of)

        def standing(steps: Integers) -> Mask:
            return np.array([step >= first and step not in gone for step in steps.tolist()], bool)

        pictures = {key: held.where(standing(held.steps)) for key, held in self._pictures.items()}
        self._pictures.clear()
        for node, source in sorted(parts.keys() | self._raw.keys()):
            own = {name: method for name, method in methods.items() if method.source == source}
            earlier = self._raw.get((node, source))
            new = parts.get((node, source), [])
            whole = reduce(
                RawPicture.updated,
                [earlier.where(standing(earlier.steps)), *new] if earlier else new,
            )
            if not own or not len(whole.steps):
                del self._raw[node, source]
                continue
            self._raw[node, source] = whole
            changed = np.zeros(len(whole.steps), bool)
            for raw in new:
                changed[whole.steps.searchsorted(raw.steps)] = True
            held = {name: pictures[node, name] for name in own if (node, name) in pictures}
            found = self._calibration.calibrate(source, node, own, whole, changed, held, as_of)
            for name, picture in found.items():
                self._pictures[node, name] = picture

    def _doubted(self, as_of: int, judged: set[SourceId]) -> set[int]:
        """The targets to work out again although their forecasts are the same."""
        return set()

    @abstractmethod
    def _work_out(
        self, sums: Sums, layout: Layout, steps: Integers, leads: Integers, as_of: int
    ) -> Iterator[tuple[Key, RawPicture]]:
        """Each node's raw picture under each source, for those of the targets that can have one."""

    def _raw_picture(
        self, layout: Layout, node: Node, steps: Integers, leads: Integers, total: Floats
    ) -> RawPicture:
        """From the sum of the node's quantile functions (steps, GRID), with nothing missing."""
        grid, part, count = self._state.grid, node.part, len(steps)
        middles = grid.start(steps) + grid.seconds / 2
        night = np.zeros(count, bool)
        if layout.solar[part].all():
            places = layout.latitude[part, None], layout.longitude[part, None]
            night[:] = is_night(middles, *places).all(axis=0)
        comonotonic = grid_curves(total) / node.capacity_mw
        return RawPicture(
            steps=steps,
            leads=leads,
            new_at=steps,
            capacity_mw=np.full(count, node.capacity_mw),
            members=np.full(count, node.members),
            curves=comonotonic,
            comonotonic=comonotonic,
            solar_day=_solar_day(layout, part, middles),
            night=night,
            missing_share=np.zeros(count),
            estimated_share=np.zeros(count),
            degraded=np.zeros(count, bool),
        )


def _solar_day(layout: Layout, part: slice, times: Floats) -> Floats:
    """At the centre of the solar sites. Sites of no stated technology may be solar too."""
    placed = layout.solar[part] & np.isfinite(layout.latitude[part])
    if placed.any():
        weights = layout.capacity[part][placed]
        east = (np.exp(1j * np.radians(layout.longitude[part][placed])) * weights).sum()
        north = float((layout.latitude[part][placed] * weights).sum() / weights.sum())
        return solar_day_position(times, north, np.angle(east, deg=True))
    maybe = all(site.technology in ("solar", None) for site in layout.sites[part])
    return np.full(len(times), np.nan if maybe else 0)
