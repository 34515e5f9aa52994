"""Past issues, kept to learn from and to be scored.

Of issues that follow one another closely only one is kept, since they say much the same.
"""

from collections.abc import Collection

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from stream_app.engine.forecasting.picture import Picture, Standing
from stream_app.engine.outlook.spans import ENERGY, SpanPicture
from stream_app.engine.state import Cells, State
from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.grid import DAY, HOUR

SLOT = 5 * HOUR
"""One issue of each is kept. It does not divide a day, so every time of day has its turn."""
CURVE_HOURS, CURVE_DAYS = 48, 60
"""How much of a picture is kept, and for how long."""
SPAN_DAYS = 180

Key = tuple[str, str, int]
"""A method, a node and a slot."""


class Curves(Struct):
    as_of: int
    minutes: int
    steps: np.ndarray
    curves_mw: np.ndarray
    capacity_mw: np.ndarray


class _Spans(Struct):
    as_of: int
    minutes: int
    spans: SpanPicture  # of ramps, those that start on the hour


class Samples:
    def __init__(self, state: State) -> None:
        self._state = state
        self._curves: Cells[Key, Curves] = state.cells("outlook/curves", Key, Curves)
        self._spans: Cells[Key, _Spans] = state.cells("outlook/spans", Key, _Spans)

    def keep(
        self, method: str, node: str, as_of: int, picture: Picture, spans: SpanPicture | None
    ) -> None:
        key, grid = (method, node, as_of // SLOT), self._state.grid
        if key in self._curves and self._curves[key].as_of < as_of:
            return
        near = picture.steps < picture.steps[0] + grid.hours(CURVE_HOURS)
        some = picture.where(
            near & ~np.isin(picture.standing, [Standing.WARMING_UP, Standing.DARK])
        )
        self._curves[key] = Curves(
            as_of, grid.minutes, some.steps, _compact(some.curves_mw), _compact(some.capacity_mw)
        )
        if spans is not None:
            chosen = (spans.kinds == ENERGY) | (spans.starts % HOUR == 0)
            spans = spans.where(chosen & (spans.standing != Standing.DARK))
            self._spans[key] = _Spans(
                as_of, grid.minutes, replace(spans, curves=_compact(spans.curves))
            )

    def curves(self, method: str, node: str, until: int) -> dict[int, Curves]:
        """By slot, oldest first."""
        held = {s: self._curves.get((method, node, s)) for s in _slots(until, CURVE_DAYS)}
        return {s: c for s, c in held.items() if c and c.minutes == self._state.grid.minutes}

    def spans(
        self, method: str, node: str, until: int, days: int
    ) -> tuple[SpanPicture, Integers] | None:
        """Those issued in so many days, and when each was."""
        held = (self._spans.get((method, node, slot)) for slot in _slots(until, days))
        own = [some for some in held if some and some.minutes == self._state.grid.minutes]
        if not own:
            return None
        as_of = np.repeat([some.as_of for some in own], [len(some.spans.kinds) for some in own])
        return SpanPicture.joined([some.spans for some in own]), as_of

    def keep_only(self, methods: Collection[str]) -> None:
        for cells in (self._curves, self._spans):
            for key in [key for key in cells if key[0] not in methods]:
                del cells[key]

    def forget(self, now: int) -> None:
        days = max(SPAN_DAYS, self._state.settings.coverage_days)
        for cells, oldest in ((self._curves, CURVE_DAYS), (self._spans, days)):
            for key in [key for key in cells if key[2] < _slots(now, oldest).start]:
                del cells[key]


def _slots(until: int, days: int) -> range:
    return range((until - days * DAY) // SLOT, until // SLOT + 1)


def _compact(values: Floats) -> Floats:
    return values.astype(np.float32)
