"""Which columns say what a row is about: its site, its times, its provider."""

import re
from collections.abc import Collection, Iterable, Sequence

import pandas as pd

from stream_app.files.columns.numbers import as_text
from stream_app.files.grid import Table
from stream_app.files.notes import listed
from stream_app.files.vocabulary import Heading, candidates, is_unnamed, zone_named, zone_using

LABELS = ("start", "end", "hour_ending", "hour_beginning", "hour", "date")
_DETAILS = ("period", "year", "month", "minute", "minutes", "timezone", "repeated", "summer")
TIME_ROLES = (*LABELS, *_DETAILS)
_DATE = r"\d[-/.]\w+[-/.]\d\d|\w\w\w \d\d?,? \d{4}|\d \w\w\w+ \d{4}"
LEAD = re.compile(r"lead (\S+ min)")  # as a frame's Timedelta label is spelled
_NUMERAL = r"(?i)[-+−(]?[.,]?\d[\d\s.,'e+)-]*$"
_TOKEN = re.compile(r"[^\W\d_]+|\d+")
_ZONE = r"(UTC|GMT)([+-][\d:]+)?|[+-]\d\d:?\d\d|[A-Z]{1,3}[SDE]T|\w+/[\w/]+"


def assign_roles(
    table: Table, roles: Iterable[str], among: Iterable[Heading]
) -> dict[str, Heading]:
    """The column for each of the roles that has one."""
    free, found = list(among), {}
    for role in roles:
        if columns := candidates(free, role):
            found[role] = only(table, columns)
            free.remove(found[role])
    return found


def only(table: Table, columns: Sequence[Heading]) -> Heading:
    if len(columns) > 1:
        names = [table.labels.get(column.text, column.text) for column in columns]
        remedy = f"keep one, or pass --column {names[-1] + '=ignore'!r}"
        raise table.error(f"the columns {listed(names)} could mean the same: {remedy}")
    return columns[0]


def key_columns(
    table: Table, wanted: Sequence[str], known: Collection[str]
) -> tuple[dict[str, Heading], list[Heading]]:
    """The column of each role, by its name or else by its cells; and the other columns.

    A `zone` among `wanted` takes the place of the site, and is returned as `site_id`.
    """
    every, alike = table.headings(), set(map(loosely, known)) - {""}
    free = every
    if not candidates(every, "zone" if "zone" in wanted else "site_id"):
        free = [c for c in every if alike.isdisjoint(map(loosely, (c.text, c.bare)))]
    roles = assign_roles(table, wanted, free)
    if "zone" in roles:
        roles["site_id"] = roles.pop("zone")
    if "start" not in roles and "date" in roles and roles["date"].key in ("startdate", "datumvon"):
        roles["start"] = roles.pop("date")
    free = [column for column in free if column not in roles.values()]
    by_lead = "issued_at" in roles and ("lead" in roles or any(LEAD.search(c.text) for c in free))
    if not roles.keys() & set(LABELS) and not by_lead:
        _find_time(table, roles, [*free, *(roles[r] for r in ("minutes", "period") if r in roles)])
    if "issued_at" in wanted and not {"issued_at", "available_at", "lead"} & roles.keys():
        _find_issue_time(table, roles, free)
    if "timezone" not in roles:
        able = [column for column in free if column.says("zone") and column not in roles.values()]
        for column, cells in first_cells(table, able).items():
            if _are_zones(cells, table):
                roles["timezone"] = column
    if "site_id" not in roles and alike and len(free) < 20:
        texts = [c for c in free if c not in roles.values() and (c.position not in table.numeric)]
        for column, cells in first_cells(table, texts).items():
            if len(cells) and set(map(loosely, cells)) <= alike and not cells.str.isdigit().all():
                roles.setdefault("site_id", column)
    return roles, [column for column in every if column not in roles.values()]


def _are_zones(cells: "pd.Series[str]", table: Table) -> bool:
    """WEST is Lisbon's summer time, but more often a market's zone."""
    if set(cells) <= {"WEST"} or not cells.str.fullmatch(_ZONE).all():
        return False
    return all(map(zone_named, cells)) or bool(zone_using(cells, table.options.zone))


def _find_time(table: Table, roles: dict[str, Heading], free: list[Heading]) -> None:
    """A first column without a name, as pandas writes an index; or else the one with dates."""
    if unnamed := [column for column in free if is_unnamed(column.text)]:
        roles["start"] = unnamed[0]
        return
    able = [c for c in free if c.position not in table.numeric and not c.says("issue")][:20]
    cells = first_cells(table, able)
    dated = [column for column in cells if cells[column].str.contains(_DATE).mean() > 0.5]
    starts = [column for column in dated if not column.says("end")] or dated
    starts = [column for column in starts if column.utc] or starts
    if len(starts) != 1:
        raise table.lacking("start (or end, or a date and an hour_ending)")
    column, role = starts[0], "end" if starts[0].says("end") else "start"
    for other in [other for other in roles if roles[other] == column]:
        del roles[other]
    roles["date" if "period" in roles else role] = column
    cause = f"was taken for the interval's {role}; if that is wrong, pass --column"
    table.notes.add(table.name, cause, subject=table.label(column.text))


def _find_issue_time(table: Table, roles: dict[str, Heading], free: list[Heading]) -> None:
    """The one column of dates and times with a word such as `issue` or `run` in its name."""
    able = first_cells(table, [c for c in free if c.says("issue") and c not in roles.values()])
    timed = [c for c, cells in able.items() if cells.str.contains(f"(?:{_DATE}).*:").any()]
    if len(timed) == 1 and not (table.options.issued_at or "issued_at" in table.constants):
        roles["issued_at"] = timed[0]
        cause = "was taken for the issue time; if that is wrong, pass --column or --issued-at"
        table.notes.add(table.name, cause, subject=table.label(timed[0].text))


def first_cells(table: Table, columns: Sequence[Heading]) -> dict[Heading, "pd.Series[str]"]:
    """Some distinct cells from the top of each column."""
    batch = next(table.read([column.position for column in columns]), None) if columns else None
    tops = (cells[:5000] for cells in (batch.columns if batch else ()))
    texts = (as_text(cells).drop_null().unique()[:200].to_pylist() for cells in tops)
    series = (pd.Series([cell.strip() for cell in cells], dtype=str) for cells in texts)
    return dict(zip(columns, series, strict=False))


def numeric_columns(table: Table, columns: list[Heading]) -> list[Heading]:
    texts = first_cells(table, [c for c in columns if c.position not in table.numeric])
    worded = {c for c, cells in texts.items() if len(cells) and not cells.str.match(_NUMERAL).any()}
    return [column for column in columns if column not in worded]


def loosely(site: str) -> str:
    """An id without what spreadsheets and exports change: case, punctuation, leading zeros."""
    words = _TOKEN.findall(site.casefold())
    return " ".join(word.lstrip("0") or "0" for word in words) or site


def site_in(name: str, alike: Collection[str]) -> str | None:
    """The longest part of a name that is `loosely` one of the sites."""
    words = list(_TOKEN.finditer(name))[:20]
    parts = (
        name[words[first].start() : words[first + count - 1].end()]
        for count in range(len(words), 0, -1)
        for first in range(len(words) - count + 1)
    )
    return next((part for part in (name, *parts) if part and loosely(part) in alike), None)
