"""Arrays with one row per hour, stored a day at a time."""

from dataclasses import dataclass

import numpy as np

from stream_app.engine.state import State
from stream_app.methods.arrays import Floats, Integers


@dataclass(frozen=True)
class HourTable:
    """Reads NaN where nothing was written, also in columns added after a day was stored."""

    state: State
    name: str
    width: int
    dtype: type = np.float32

    def read(self, first: int, end: int) -> Floats:
        """A copy of the rows of hours `first` up to, not including, `end`."""
        days = range(first // 24, max(end + 23, first + 24) // 24)
        blank: Floats = np.full((24, self.width), np.nan, self.dtype)
        stored = [self.state.tables.get((self.name, day), blank) for day in days]
        rows = np.concatenate(
            [day if day.shape == blank.shape else self._fit(day) for day in stored]
        )
        return rows[first % 24 : first % 24 + max(end - first, 0)]

    def rows(self, hours: Integers) -> Floats:
        """A copy of the rows of some ascending hours."""
        return self.read(int(hours[0]), int(hours[-1]) + 1)[hours - hours[0]]

    def write(self, hours: Integers, rows: Floats) -> None:
        days = hours // 24
        for day in set(days.tolist()):
            key = (self.name, day)
            stored = self._fit(self.state.tables.get(key, np.empty((24, 0))))
            stored[hours[days == day] % 24] = rows[days == day]
            self.state.tables[key] = stored

    def exists(self, first: int, end: int) -> bool:
        days = range((end - 1) // 24, first // 24 - 1, -1)
        return any((self.name, day) in self.state.tables for day in days)

    def _fit(self, day: Floats) -> Floats:
        fitted: Floats = np.full((24, self.width), np.nan, self.dtype)
        fitted[:, : day.shape[1]] = day[:, : self.width]
        return fitted


def site_table(state: State, name: str, dtype: type = np.float32) -> HourTable:
    """A table with one column per site."""
    return HourTable(state, name, len(state.sites), dtype)
