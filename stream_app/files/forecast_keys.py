"""What each row of a forecasts table is about. The values stay in the file for now."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from stream_app.files.actuals import read_revisions, reported_times
from stream_app.files.chunks import by_chunk
from stream_app.files.clocks import HOUR, in_runs, instants, to_utc
from stream_app.files.dates import TIME, Times
from stream_app.files.headings import Heading, heading, levels_of
from stream_app.files.intervals import TIME_ROLES, read_intervals, read_labels, require_time
from stream_app.files.notes import listed
from stream_app.files.numbers import MISSING
from stream_app.files.options import zone_named
from stream_app.files.rows import Rows, Texts, assign_roles, lacking, note_unused
from stream_app.files.scaling import factors
from stream_app.files.scratch import Columns, Scratch, Ticket
from stream_app.files.sites import capacity_at, site_column, totals_of
from stream_app.files.stamps import read_stamps
from stream_app.files.table import Table
from stream_app.messages import limits
from stream_app.methods.arrays import Floats

POINT = np.inf
"""The level under which a point forecast travels, so that it is the last column."""
NAMED = ("site", "provider", "member")
_ROLES = ("issued_at", "available_at", *TIME_ROLES, "revision", "unit", "provider", "member")
_RULE = re.compile(r"D-(\d\d?)\s+([01]?\d|2[0-3]):([0-5]\d)|H-(\d{1,3})", re.IGNORECASE)


@dataclass(frozen=True)
class Part:
    """One table of forecasts.

    Attributes:
        keys: The names of the columns in `chunks`.
        names: For each key of `NAMED` that the table has, the names that its numbers count.
        rows: How many the table has, kept or not.
        columns: The position of each level's column; in long form, of the values under NaN.
        declared: Whether the levels' names say that they are probabilities of exceedance.
    """

    table: Table
    keys: list[str]
    names: dict[str, list[str]]
    rows: int
    columns: dict[float, int]
    declared: bool
    scratch: Scratch
    tickets: list[Ticket]

    def chunks(self) -> Iterator[Columns]:
        """For every row: `keep`, `site`, `issued_at`, `start` and `minutes`.

        Maybe also `available_at`, `provider`, `member`, `revision`, and `scale` from a value to MW.
        In long form also `level`.
        """
        return map(self.scratch.get, self.tickets)


class _Chunk(NamedTuple):
    ticket: Ticket
    rows: int
    keys: list[str]
    names: dict[str, list[str]]
    declared: bool


def read_part(table: Table, sites: pd.DataFrame, system: bool, scratch: Scratch) -> Part:
    roles, columns, levels, declared = _layout(table, system)
    sites = totals_of(sites) if system else sites

    def interpret(rows: Rows) -> _Chunk:
        keys, names, exceeded = _keys(rows, sites, system, columns, long=not levels)
        return _Chunk(scratch.put(keys), len(rows), list(keys), names, exceeded)

    chunks = by_chunk(table, roles, interpret)
    return Part(
        table,
        chunks[0].keys,
        chunks[0].names,
        sum(chunk.rows for chunk in chunks),
        dict(zip(levels or [np.nan], (c.position for c in columns), strict=True)),
        declared or chunks[0].declared,
        scratch,
        [chunk.ticket for chunk in chunks],
    )


def _keys(
    rows: Rows, sites: pd.DataFrame, system: bool, columns: list[Heading], long: bool
) -> tuple[Columns, dict[str, list[str]], bool]:
    """One of `Part.chunks`, `Part.names`, and whether the rows' levels are of exceedance."""
    table, declared = rows.table, False
    if system:
        ids = Texts(np.zeros(len(rows), np.int8), pd.Series([""]))
    else:
        ids = site_column(rows, sites["site_id"].tolist())
    extra: dict[str, np.ndarray] = {}
    if long:
        extra["level"], declared = _row_levels(rows)
    if "revision" in rows:
        extra["revision"] = read_revisions(rows)
    names = {"site": ids.values.tolist()}
    for role in NAMED[1:]:
        if role in rows:
            extra[role], texts = rows.texts(role)
            long_name = (texts.str.len() > limits.NAME_LENGTH).to_numpy()[extra[role]]
            rows.drop(long_name, role, f"is too long for the name of a {role}")
            names[role] = texts.mask(texts.str.lower().isin(MISSING), "").tolist()
    available = reported_times(rows, "available_at")
    series = [ids.codes, *extra.values()]
    rule = _RULE.fullmatch((table.options.issued_at or "").strip())
    rule = None if "issued_at" in rows else rule
    labels = read_labels(rows)
    if rule:
        starts, minutes = read_intervals(rows, labels, series)
        issued = _by_rule(rows, starts, rule)
    else:
        rows.supply("issued_at", table.options.issued_at)
        if "issued_at" not in rows and "available_at" in rows:
            rows.reassign("available_at", "issued_at")
        if "issued_at" not in rows:
            raise lacking(table, "issued_at", "; pass --issued-at TIME, or --issued-at 'D-1 11:00'")
        order = in_runs(rows, series, labels.stamps.clock)
        issued = to_utc(rows, "issued_at", read_stamps(rows, "issued_at"), order)
        starts, minutes = read_intervals(rows, labels, [*series, issued.view(np.int64)])
    if "available_at" in rows:
        extra["available_at"] = np.where(np.isnat(available), issued, available).astype(TIME)
    if table.ahead_only:
        rows.keep &= starts >= issued.astype("datetime64[h]")
    rows.drop(minutes > 60, labels.role, "is of an interval longer than an hour")
    capacity = partial(capacity_at, sites, table, ids, starts, rows.keep)
    scale = factors(rows, columns, minutes, capacity)
    if isinstance(scale, np.ndarray) or scale != 1:
        extra["scale"] = np.full(len(rows), scale, float)
    keys = {
        "keep": rows.keep,
        "site": ids.codes,
        "issued_at": issued.astype(TIME, copy=False),
        "start": starts.astype(TIME, copy=False),
        "minutes": minutes.astype(np.int8),
    }
    return keys | extra, names, declared


def _layout(
    table: Table, system: bool
) -> tuple[dict[str, Heading], list[Heading], list[float], bool]:
    """The roles, the columns of values, their levels (none in long form), and `Part.declared`."""
    roles = assign_roles(table, _ROLES if system else ("site_id", *_ROLES))
    require_time(table, roles)
    taken = [column.position for column in roles.values()]
    free = [heading(i, text) for i, text in enumerate(table.columns) if i not in taken]
    named = zip(free, levels_of([column.bare for column in free]), strict=True)
    found = {column: level for column, level in named if level}
    columns, levels = list(found), [level.share for level in found.values()]
    if len(set(levels)) < len(levels):
        clash = [column.text for column, level in found.items() if levels.count(level.share) > 1]
        raise table.error(f"the columns {listed(clash)} repeat a level: keep one for each")
    if point := assign_roles(table, ["point"], taken):
        columns, levels = [*columns, point["point"]], [*levels, POINT]
    elif levels == [0.5]:
        levels = [POINT]
    elif not found:
        long = assign_roles(table, ("level", "exceeded", "power"), taken)
        if "power" not in long:
            raise lacking(table, "of quantiles (q10, P10, 0.1 or 10%) or point_mw")
        columns = [long.pop("power")]
        levels = [] if long else [POINT]
        roles |= long
    note_unused(table, [column.position for column in (*roles.values(), *columns)])
    return roles, columns, levels, any(level.exceeded for level in found.values())


def _row_levels(rows: Rows) -> tuple[Floats, bool]:
    role = "level" if "level" in rows else "exceeded"
    codes, texts = rows.texts(role)
    levels = levels_of(texts.tolist(), bare_too=True)
    shares = np.array([level.share if level else np.nan for level in levels])
    rows.keep &= ~texts.str.lower().isin(["mean", "average"]).to_numpy()[codes]
    rows.drop(np.isnan(shares)[codes], role, "is no quantile level")
    declared = any(level.exceeded for level in levels if level)
    if role == "exceeded" and not declared:
        shares, declared = np.round(1 - shares, 6), True
    return shares[codes], declared


def _by_rule(rows: Rows, starts: Times, rule: re.Match[str]) -> Times:
    """`D-1 11:00` is that local time on the day before; `H-2` is two hours before the hour."""
    if rule[4]:
        return (starts.astype("datetime64[h]") - int(rule[4]) * HOUR).astype(TIME)
    days, hour, minute = map(int, rule.groups()[:3])
    if not rows.options.timezone:
        raise rows.table.error(f"--issued-at {rows.options.issued_at!r} needs --timezone")
    zone = zone_named(rows.options.timezone)
    day = pd.DatetimeIndex(starts).tz_localize(UTC).tz_convert(zone).tz_localize(None).normalize()
    wall = (day + pd.Timedelta(days=-days, hours=hour, minutes=minute)).to_numpy(TIME)
    issued = instants(wall, zone).first
    return np.where(np.isnat(issued), instants(wall + HOUR, zone).first, issued)
