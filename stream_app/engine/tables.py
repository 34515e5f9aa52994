"""Arrays with one row for each step of the grid, stored a day at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from stream_app.methods.arrays import Floats, Integers

Where = int | slice | Sequence[int] | Integers
ALL = slice(None)


class Columns:
    """Names for the columns of a table, each with its width. New ones go at the end."""

    def __init__(self, **widths: int) -> None:
        self._places: dict[str, int | slice] = {}
        self.width = 0
        for name, width in widths.items():
            self._places[name] = self.width if width == 1 else slice(self.width, self.width + width)
            self.width += width

    def __getitem__(self, name: str) -> Any:
        return self._places[name]

    def rows(self, **values: Any) -> Floats:
        """Rows from a value for each column."""
        return np.column_stack([values[name] for name in self._places])


class Table:
    """Reads NaN where nothing was written, also in columns added after a day was stored.

    In memory the days lie together in pages, so that a long window is a few copies.
    """

    def __init__(self, per_day: int, width: int, dtype: Any, page_days: int) -> None:
        self.width, self.dtype = width, dtype
        self.days: set[int] = set()
        self.changed: set[int] = set()
        self._per_day, self._page_days, self._per_page = per_day, page_days, per_day * page_days
        self._pages: dict[int, Floats] = {}

    def read(self, first: int, end: int, columns: Where = ALL, every: int = 1) -> Floats:
        """A copy of the rows of `range(first, end, every)`. `every` divides a day."""
        size, parts = self._per_page, list[Floats]()
        while first < end or not parts:
            number, row = divmod(first, size)
            count = len(range(row, min(row + end - first, size), every))
            page = self._pages.get(number)
            rows = self._blank(count) if page is None else page[row : row + count * every : every]
            parts.append(rows[:, columns])
            first += count * every
        return np.concatenate(parts) if len(parts) > 1 else parts[0].copy()

    def take(self, steps: Integers, columns: Where = ALL) -> Floats:
        """A copy of the rows of some ascending steps."""
        found = np.empty((len(steps), self.width), self.dtype)
        for number, part in self._by_page(steps):
            if (page := self._pages.get(number)) is None:
                found[part] = np.nan
            else:
                page.take(steps[part] - number * self._per_page, 0, found[part], "clip")
        return found[:, columns]

    def write(self, steps: Integers, rows: Floats) -> None:
        """Replace the rows of some ascending steps."""
        for number, part in self._by_page(steps):
            self._page(number)[steps[part] - number * self._per_page] = rows[part]
        days = set((steps // self._per_day).tolist())
        self.days |= days
        self.changed |= days

    def row(self, step: int) -> Floats:
        """One row, to be changed in place."""
        day, position = divmod(step, self._per_day)
        self.days.add(day)
        self.changed.add(day)
        row: Floats = self.day(day)[position]
        return row

    def exists(self, first: int, end: int) -> bool:
        days = range((end - 1) // self._per_day, first // self._per_day - 1, -1)
        return bool(self.days) and not self.days.isdisjoint(days)

    def widen(self, width: int) -> None:
        narrow, self.width = self.width, width
        for number, page in self._pages.items():
            self._pages[number] = self._blank(self._per_page)
            self._pages[number][:, :narrow] = page

    def day(self, day: int) -> Floats:
        """The rows of a day, not copied."""
        number, position = divmod(day, self._page_days)
        return self._page(number)[position * self._per_day : (position + 1) * self._per_day]

    def load(self, day: int, rows: Floats) -> None:
        self.day(day)[:, : rows.shape[1]] = rows[:, : self.width]
        self.days.add(day)

    def forget(self, before_day: int) -> None:
        has_old_page = self._pages and min(self._pages) * self._page_days < before_day
        if has_old_page and min(self.days, default=before_day) < before_day:
            old = {day for day in self.days if day < before_day}
            for day in old:
                self.day(day)[:] = np.nan
            self.days -= old
            self.changed |= old
            used = {day // self._page_days for day in self.days}
            self._pages = {number: page for number, page in self._pages.items() if number in used}

    def _by_page(self, steps: Integers) -> Iterator[tuple[int, slice]]:
        position, size = 0, self._per_page
        if len(steps) and (number := int(steps[0]) // size) == int(steps[-1]) // size:
            yield number, ALL
            return
        while position < len(steps):
            number = int(steps[position]) // size
            end = int(steps.searchsorted((number + 1) * size))
            yield number, slice(position, end)
            position = end

    def _page(self, number: int) -> Floats:
        if number not in self._pages:
            self._pages[number] = self._blank(self._per_page)
        return self._pages[number]

    def _blank(self, rows: int) -> Floats:
        return np.full((rows, self.width), np.nan, self.dtype)
