"""Where a table begins, below any titles, in text or on a sheet."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from stream_app.files.vocabulary import is_known, is_unnamed, role_named, unit_named

SEARCHED_ROWS = 60
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|[A-Za-z]{3}[\s-]\d\d?,? \d{4}")
_NUMBER = re.compile(r"[-+.,\d\seE]*\d")
_TIMES = ("start", "end", "date", "year")
_ZONE = re.compile(r"UTC|GMT|[A-Z][a-z]+/[A-Z]")
_STATEMENT = re.compile(r"\W*(?:all )?(time ?zone|tz|units?|values in)\W+?([\w/+:%-]+)\W*", re.I)


class Header(NamedTuple):
    names: list[str]
    position: int = 0
    data_from: int = 0
    merit: tuple[int, int] = (0, 0)  # names that we know, and all names
    stated: Mapping[str, str] = {}  # the zone and the unit, where a title gives them


def find_header(rows: Sequence[Sequence[str]]) -> Header | None:
    """Of the rows as wide as the table, the first that names its times and the most columns."""
    widths = {i: _width(row) for i, row in enumerate(rows) if _width(row)}
    if not widths:
        return None
    usual = median_low(list(widths.values())[len(widths) // 2 :])
    dated = {i: _dates_in(rows[i]) for i in widths}
    words = {i: {cell for cell in rows[i] if not _NUMBER.fullmatch(cell)} for i in widths}
    known = {i: sum(map(is_known, words[i] - set(dated[i].values()))) for i in widths}
    able = [i for i in widths if widths[i] >= max(usual, 2) or known[i] >= 2] or list(widths)

    def over_times(i: int) -> bool:
        below = [place for j in range(i + 1, i + 5) for place in dated.get(j, ())]
        names = (rows[i][place] for place in below if place < len(rows[i]))
        index = not rows[i][0].strip() and all(rows[i][1 : widths[i]]) and not _is_units(rows[i])
        return not dated[i] and any(role_named(n, _TIMES) or (index and not n) for n in names)

    best = max(able, key=lambda i: (over_times(i), known[i], not dated[i], -i))
    data = next((i for i in widths if i > best and dated[i]), None)
    time = -1 if data is None else min(i for i in dated[data] if i + 1 not in dated[data])
    top, last = best, best
    while top - 1 in widths and widths[top - 1] > max(time + 1, 1) and not dated[top - 1]:
        if not _repeats(_joined(rows[top : best + 1], time, usual)[time + 1 :]):
            break
        top -= 1
    for below in (i for i in widths if i > best):
        names = _joined(rows[top : last + 1], time, usual)
        if not _is_units(rows[below]) and not (data and _goes_on(names, rows[below], time)):
            break
        last = below
    width = max(widths[i] for i in widths if top <= i <= last)
    titles = (_STATEMENT.fullmatch(" ".join(row)) for row in rows[:top])
    stated = stated_in({m[1].lower().replace("values in", "unit"): m[2] for m in titles if m})
    names = _joined(rows[top : last + 1], time, width)
    return Header(names, best, last + 1, (known[best], width), stated)


def stated_in(pairs: Mapping[str, object]) -> dict[str, str]:
    """The zone and the unit among what a file says outside its table."""
    said = {role_named(key, ("timezone", "unit")): str(value) for key, value in pairs.items()}
    zone, unit = _ZONE.match(said.get("timezone", "")), unit_named(said.get("unit", ""))
    return {role: said[role] for role, plain in (("timezone", zone), ("unit", unit)) if plain}


def _width(row: Sequence[str]) -> int:
    return next((i for i in range(len(row), 0, -1) if row[i - 1].strip()), 0)


def _dates_in(row: Sequence[str]) -> dict[int, str]:
    return {i: cell for i, cell in enumerate(row[:20]) if _DATE.search(cell)}


def _repeats(names: Sequence[str]) -> bool:
    return len(set(names)) < len(names)


def _is_unit(cell: str) -> bool:
    return unit_named(cell) is not None or cell.strip(" ()[]").upper() == "UTC"


def _is_units(row: Sequence[str]) -> bool:
    return any(map(_is_unit, row)) and not any(re.search(r"\d", c) for c in row if "/" not in c)


def _goes_on(names: list[str], row: Sequence[str], time: int) -> bool:
    """Whether the row is more of the header. pandas gives the index's names a row of their own."""
    cell, values = "".join(row[time : time + 1]).strip(), row[time + 1 : len(names)]
    if not "".join(values).strip():
        return bool(cell) and not _DATE.search(cell) and (is_known(cell) or not names[time])
    worded = all(len(c) > 4 and c[0].isalpha() for c in values) and not "".join(row[: time + 1])
    return not re.search(r"\d", cell) and (worded or _repeats(names[time + 1 :]))


def _joined(rows: Sequence[Sequence[str]], time: int, width: int) -> list[str]:
    """One name for each column. An upper cell holds for the empty ones to its right."""
    padded = ([*row, *[""] * width] for row in rows if _width(row))
    lines = [[cell.strip() for cell in row[:width]] for row in padded]
    units = lines.pop() if len(lines) > 1 and _is_units(lines[-1]) else [""] * width
    for line, below in pairwise(lines):
        for i in range(time + 2, width):
            line[i] = line[i] or line[i - 1] * bool(below[i])
    names = []
    for i, (*cells, unit) in enumerate(zip(*lines, units, strict=True)):
        if i <= time and len(cells) > 1:
            cells = [c for c in cells if c and (i < time or role_named(c, _TIMES))][-1:]
        name = " | ".join(cell for cell in cells if not is_unnamed(cell.split("_level_")[0]))
        name = cells[0] if len(cells) == 1 else name
        names.append(f"{name} ({unit.strip('()[]')})" if _is_unit(unit) or "/" in unit else name)
    return names
