"""What each row of a forecasts table is about. The values stay in the file for now."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from stream_app.files import columns
from stream_app.files.columns import LABELS, MISSING, TIME_ROLES, Layout, Rows, Texts
from stream_app.files.grid import Table
from stream_app.files.notes import Notes
from stream_app.files.tables.sites import capacity_at, site_column, totals_of
from stream_app.files.tables.temporary import Columns, Scratch, Ticket
from stream_app.files.times import TIME, known_times, read_runs
from stream_app.files.units import factors
from stream_app.files.vocabulary import POINT, candidates, levels_of
from stream_app.messages import limits
from stream_app.methods.arrays import Floats

NAMED = ("site", "provider", "member")
_ROLES = ("issued_at", "available_at", *TIME_ROLES, "lead", "revision", "unit", *NAMED[1:])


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


def names_sites(table: Table) -> bool:
    """Whether a column, or the names of the columns of values, say which site a forecast is of."""
    if candidates(table.headings(), "site_id"):
        return True
    quiet = replace(table, notes=Notes())
    return "site_id" in columns.forecasts_layout(quiet, ("site_id", *_ROLES), ()).roles


def read_part(table: Table, sites: pd.DataFrame, system: bool, scratch: Scratch) -> Part:
    known = None if system else sites["site_id"].tolist()
    layout = columns.forecasts_layout(table, _ROLES if system else ("site_id", *_ROLES), known)
    sites = totals_of(sites) if system else sites

    read = partial(_keys, layout=layout, sites=sites, system=system, scratch=scratch)
    parts = columns.by_chunk(layout.table, layout.roles, read)
    tickets = [ticket for part in parts for ticket in part.tickets]
    return replace(parts[0], rows=sum(part.rows for part in parts), tickets=tickets)


def _keys(rows: Rows, layout: Layout, sites: pd.DataFrame, system: bool, scratch: Scratch) -> Part:
    """One chunk of the table, as if it were all."""
    ids, declared = Texts(np.zeros(len(rows), np.int8), pd.Series([""])), layout.exceeded
    ids = ids if system else site_column(rows, sites["site_id"].tolist())
    keys: Columns = {"site": ids.codes}
    names = {"site": ids.values.tolist()}
    if not layout.levels:
        keys["level"], declared = _row_levels(rows)
    if "revision" in rows:
        keys["revision"] = columns.read_revisions(rows)
    for role in (role for role in NAMED[1:] if role in rows):
        keys[role], texts = rows.texts(role)
        long = (texts.str.len() > limits.NAME_LENGTH).to_numpy()[keys[role]]
        rows.drop(long, role, f"is too long for the name of a {role}")
        names[role] = texts.mask(texts.str.lower().isin(MISSING), "").tolist()
    issued, starts, minutes = read_runs(rows, list(keys.values()))
    if "available_at" in rows:
        keys["available_at"] = known_times(rows, "available_at", issued)
    if rows.table.ahead_only:
        rows.keep &= starts >= issued.astype("datetime64[h]")
    label = next(role for role in (*LABELS, "lead") if role in rows)
    rows.drop(minutes > 60, label, "is of an interval longer than an hour")
    capacity = partial(capacity_at, sites, rows.table, ids, starts, rows.keep)
    scale = factors(rows, layout.columns, minutes, capacity)
    if isinstance(scale, np.ndarray) or scale != 1:
        keys["scale"] = np.full(len(rows), scale, float)
    keys["issued_at"], keys["start"] = (t.astype(TIME, copy=False) for t in (issued, starts))
    rows.note_unused(layout.columns, [*keys.values(), minutes] * (layout.levels == [POINT]))
    ticket = scratch.put(keys | {"keep": rows.keep, "minutes": minutes.astype(np.int8)})
    values = zip(layout.levels or [np.nan], layout.columns, strict=True)
    positions = {level: column.position for level, column in values}
    return Part(layout.table, list(keys), names, len(rows), positions, declared, scratch, [ticket])


def _row_levels(rows: Rows) -> tuple[Floats, bool]:
    role = "level" if "level" in rows else "exceeded"
    codes, texts = rows.texts(role)
    levels = levels_of(texts.tolist(), bare_too=True)
    shares = np.array([level.share if level else np.nan for level in levels])
    means = texts.str.lower().isin(["mean", "average", "point"]).to_numpy()
    if means.all():
        return np.full(len(rows), POINT), False
    rows.keep &= ~means[codes]
    rows.drop(np.isnan(shares)[codes], role, "is no quantile level")
    declared = any(level.exceeded for level in levels if level)
    if role == "exceeded" and not declared:
        shares, declared = np.round(1 - shares, 6), True
    return shares[codes], declared
