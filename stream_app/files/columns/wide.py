"""Tables with a column for each site, member, lead or hour."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from stream_app.files.columns import keys
from stream_app.files.columns.keys import LABELS, LEAD, loosely
from stream_app.files.grid import Batch, Table
from stream_app.files.vocabulary import UNITS, Heading, candidates, heading, is_unnamed

MEMBER = re.compile(
    r"(?i)(?<![a-z])(?:member|mem|mbr|m|ensemble|ens|sample|scenario|reali[sz]ation)[\s_.-]*(\d+)$"
)
_TIME = re.compile(r"(?i)([a-z]{0,6})[\s_]*(\d{1,3})|(\d\d?:\d\d)(?::00)?(?:\s*-.*)?")
Said = tuple[tuple[str, str], ...]
"""What a column's name says of all its rows, by role."""


class Layout(NamedTuple):
    table: Table  # turned long, if it was wide
    roles: dict[str, Heading]
    columns: list[Heading]  # those with values
    sites: Sequence[str] = ()  # of each column, in wide actuals
    levels: Sequence[float] = ()  # of each column, unless the rows give them
    exceeded: bool = False  # the levels' names say that they are probabilities of exceedance


def sites_in_names(
    table: Table, names: dict[Heading, str], known: Collection[str], kind: str
) -> dict[Heading, str]:
    """The site that each column is of, in a wide table. `names` is where to look for it."""
    alike = set(map(loosely, [*known, *(table.options.aliases or ())]))
    sites = {
        c: c.text
        if loosely(c.text) in alike and loosely(n) not in alike
        else keys.site_in(n, alike)
        for c, n in names.items()
    }
    rests = {c: heading(0, names[c].replace(s, "") * (s != c.text)) for c, s in sites.items() if s}
    # "North 2" is not the site North, unless there is a "South 2" beside it.
    shared = Counter(key for key, _ in {(rest.key, sites[c]) for c, rest in rests.items()})
    plain = ("power", "measured", "forecast", "site")
    if found := [c for c, rest in rests.items() if rest.says_only(*plain) or shared[rest.key] > 1]:
        return {column: sites[column] or "" for column in found}
    able = [c for c in names if names[c] and not (c.says("unrelated") or is_unnamed(c.text))]
    single = table.options.site_id or "site_id" in table.constants or len(set(known)) == 1
    plainly_named = any(heading(0, names[column]).says_only(*plain) for column in able)
    if single or plainly_named or candidates(able, "power"):
        return {}
    parts = keys.numeric_columns(table, [column for column in able if not column.says("total")])
    ids = {c: names[c] if c.unit or names[c] != c.bare else c.text for c in parts}
    return ids if len(set(ids.values())) > (kind == "forecast") else {}


def without_site(column: Heading, site: str) -> Heading:
    """What the name says beside the site, whose own words and figures mean nothing."""
    rest = column.text.replace(site, "", 1).strip(" _-.|:")
    return heading(column.position, rest)._replace(text=column.text) if site else column


def by_member_or_lead(roles: dict[str, Heading], free: list[Heading]) -> dict[Heading, Said]:
    for role, pattern in (("member", MEMBER), ("lead", LEAD)):
        matches = {c: pattern.search(c.text if role == "lead" else c.bare) for c in free}
        found = {column: match[1] for column, match in matches.items() if match}
        if role not in roles and len(set(found.values())) > 2 * (role == "member"):
            return {column: ((role, cell),) for column, cell in found.items()}
    return {}


def by_time_of_day(
    table: Table, roles: dict[str, Heading], free: list[Heading]
) -> dict[Heading, Said]:
    """In a table with a row for each day, the hour or period of each column."""
    labels = [role for role in (*LABELS, "period") if role in roles]
    if len(free) < 23 or labels != ["date"]:
        return {}
    found = {column: match for column in free if (match := _TIME.fullmatch(column.bare))}
    dates = keys.first_cells(table, [roles["date"]]).get(roles["date"], pd.Series(dtype=str))
    if len(found) < 23 or dates.str.contains(r"[T\s](?!00:00)\d\d?:").any():
        return {}
    cells = [match[2] or match[3] for match in found.values()]
    if cells[-1] in ("0:00", "00:00"):
        cells[-1] = "24:00"
    role = "hour" if len(cells) <= 25 or ":" in cells[0] else "period"
    return {column: ((role, cell),) for column, cell in zip(found, cells, strict=True)}


def turned_long(
    table: Table, roles: dict[str, Heading], groups: dict[Said, dict[float, Heading]]
) -> Layout:
    """The table with a row for each group of columns that has a value in a row of its own."""
    levels = sorted({level for columns in groups.values() for level in columns})
    every = [column for columns in groups.values() for column in columns.values()]
    source, count = [column.position for column in (*roles.values(), *every)], len(roles)
    table.note_unused(source)
    units, constants = {unit: name for name, unit in reversed(UNITS.items())}, []
    for cells, columns in groups.items():
        unit = next((units[column.unit] for column in columns.values() if column.unit), "")
        constants.append(dict(cells) | ({"unit": unit} if any(c.unit for c in every) else {}))
    added = [role for role in constants[0] if role not in roles]

    def read(positions: Sequence[int]) -> Iterator[Batch]:
        for rows, arrays in table.read(source):
            cells, none = dict(zip(source, arrays, strict=True)), pa.nulls(len(rows), pa.float64())
            for constant, columns in zip(constants, groups.values(), strict=True):
                values = [cells[columns[x].position] if x in columns else none for x in levels]
                given = np.any([v.is_valid().to_numpy(False) for v in values], axis=0)
                said = [pa.repeat(constant[role], len(rows)) for role in added]
                line = [*arrays[:count], *said, *values]
                yield Batch(rows[given], [line[position].filter(given) for position in positions])

    shown = [next(c[x] for c in groups.values() if x in c)._replace(unit=None) for x in levels]
    headings = [*roles.values(), *(heading(0, role) for role in added), *shown]
    headings = [column._replace(position=i) for i, column in enumerate(headings)]
    long = replace(table, columns=[c.text for c in headings], read=read, numeric=frozenset())
    roles = dict(zip([*roles, *added], headings, strict=False))
    return Layout(long, roles, headings[-len(levels) :], (), levels)
