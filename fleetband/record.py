"""The hours that a calibration has seen, and what was known of them at a given time."""

from dataclasses import dataclass, fields

import numpy as np

from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.calibration import History, Targets
from stream_app.methods.context import FEATURES, HOURS_PER_DAY, LAG_DAYS
from stream_app.methods.levels import LEVELS, MEDIAN
from stream_app.methods.scores import is_active


@dataclass(frozen=True)
class Logbook(History):
    """As a `History`, but of every hour: also dark ones, and those without an outcome yet."""

    @classmethod
    def blank(cls, hours: Integers, leads: Floats, curves: Floats, width: int) -> "Logbook":
        shapes = (len(FEATURES),), (), (len(LEVELS),), (width,)
        return cls(hours, leads, curves, *(np.full((len(hours), *s), np.nan) for s in shapes))

    def merged(self, newer: "Logbook") -> "Logbook":
        """With the rows of `newer`, which take the place of those for the same hours."""
        pairs = list(zip(newer._columns(), self._columns(), strict=True))
        if newer.hours[0] > self.hours[-1]:
            return Logbook(*(np.concatenate(pair[::-1]) for pair in pairs))
        _, positions = np.unique(np.r_[newer.hours, self.hours], return_index=True)
        return Logbook(*(np.concatenate(pair).take(positions, axis=0) for pair in pairs))

    def since(self, hour: int) -> "Logbook":
        first = np.searchsorted(self.hours, hour)
        return Logbook(*(column[first:] for column in self._columns()))

    def learnable(self, issued: int, window_hours: int) -> Integers:
        """The rows to learn from at hour `issued`. The window ends with the latest of them."""
        end = np.searchsorted(self.hours, issued)
        outcomes, point = self.outcomes[:end], self.curves[:end, MEDIAN]
        rows = np.flatnonzero(np.isfinite(outcomes + point) & is_active(outcomes, point))
        if len(rows):
            rows = rows[self.hours[rows] > self.hours[rows[-1]] - window_hours]
        return rows

    def history(self, rows: Integers) -> History:
        """These ascending rows. They are read-only, so that a stretch of them needs no copy."""
        unbroken = rows[-1] - rows[0] + 1 == len(rows)
        chosen = slice(rows[0], rows[-1] + 1) if unbroken else rows
        columns = [column[chosen] for column in self._columns()]
        for column in columns:
            column.flags.writeable = False
        return History(*columns)

    def targets(self, rows: Integers) -> Targets:
        return Targets(self.hours[rows], self.leads[rows], self.curves[rows], self.context[rows])

    def recent(self, issued: int) -> tuple[Floats, float]:
        """The outcomes of the `LAG_DAYS` before hour `issued`, and the last day's latest error."""
        first = issued - LAG_DAYS * HOURS_PER_DAY
        rows = slice(*np.searchsorted(self.hours, [first, issued]))
        outcomes, point = np.full((2, issued - first), np.nan)
        outcomes[self.hours[rows] - first] = self.outcomes[rows]
        point[self.hours[rows] - first] = self.curves[rows, MEDIAN]
        errors = (outcomes - point)[-HOURS_PER_DAY:]
        errors = errors[np.isfinite(errors)]
        return outcomes, float(errors[-1]) if len(errors) else 0.0

    def _columns(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)]
