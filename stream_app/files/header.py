"""Where a table begins, below any titles, in text or on a sheet."""

import re
from collections.abc import Sequence
from statistics import median_low
from typing import NamedTuple

from stream_app.files.headings import is_known
from stream_app.files.units import unit_named

SEARCHED_ROWS = 60
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}")


class Header(NamedTuple):
    names: list[str]
    position: int
    data_from: int
    merit: tuple[int, int]  # names that we know, and all names


def find_header(rows: Sequence[Sequence[str]]) -> Header | None:
    """Of the rows as wide as the table, the first with the most column names that we know."""
    widths = {i: _width(row) for i, row in enumerate(rows) if _width(row)}
    if not widths:
        return None
    usual = median_low(list(widths.values())[len(widths) // 2 :])
    known = {i: len({cell for cell in rows[i] if is_known(cell)}) for i in widths}
    able = [i for i in widths if widths[i] >= max(usual, 2) or known[i] >= 2] or list(widths)
    best = max(able, key=lambda i: (known[i], not any(map(_DATE.search, rows[i])), -i))
    names, data_from = [cell.strip() for cell in rows[best][: widths[best]]], best + 1
    below = next((i for i in widths if i > best), None)
    if below is not None and _is_units(rows[below]):
        data_from = below + 1
        for position, cell in enumerate(rows[below][: len(names)]):
            if _is_unit(cell):
                names[position] += f" ({cell.strip(' ()[]')})"
    return Header(names, best, data_from, (known[best], len(names)))


def _width(row: Sequence[str]) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)


def _is_unit(cell: str) -> bool:
    return unit_named(cell) is not None or cell.strip(" ()[]").upper() == "UTC"


def _is_units(row: Sequence[str]) -> bool:
    return any(map(_is_unit, row)) and not any(re.search(r"\d", cell) for cell in row)
