"""Solcast's PV power responses, as JSON or CSV: one file for each site and request."""

import re
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from stream_app.files.columns import Rows, assign_roles
from stream_app.files.grid import SUFFIXES, Table, Tables, open_tables
from stream_app.files.notes import Notes
from stream_app.files.options import ReadOptions
from stream_app.files.providers.adapting import Files, hourly_actuals, pass_over, under
from stream_app.files.times import read_intervals
from stream_app.files.vocabulary import Heading

CONVENTIONS = ReadOptions(exceedance=False)
PRODUCTS = ()
FIELDS = {"pvestimate": "kW", "pvpowerrooftop": "kW", "pvpoweradvanced": "MW"}

_DATED = re.compile(r"[\s_.-]*(?:\d{4}-?\d\d-?\d\d(?:[T\s_-]?\d\d[\d:-]*Z?)?)$", re.IGNORECASE)


def read(files: Files, options: ReadOptions, notes: Notes) -> Tables:
    tables = Tables(tidy_actuals=hourly_actuals)
    for path, name in files.items():
        found = open_tables(path, name, options, notes) if SUFFIXES.search(name) else []
        for actual in (False, True):  # of each, a document's longest list
            if own := [t for t in found if ("actual" in (t.title or t.name).lower()) == actual]:
                _add(tables, own[0], actual, options)
    return tables


def _add(tables: Tables, table: Table, actual: bool, options: ReadOptions) -> None:
    keys = {column.key: column for column in table.headings()}
    field = next((name for name in FIELDS if name in keys), None)
    times = assign_roles(table, ("start", "end", "minutes", "timezone"), keys.values())
    if field is None or not times.keys() & {"start", "end"}:
        return pass_over(table, "Solcast PV power response")
    unit = options.unit or FIELDS[field]
    stated = options.unit or keys[field].unit or "unit" in keys | table.constants
    if field == "pvestimate" and not stated:
        cause = "pv_estimate was read as kW; for utility-scale sites, pass --unit MW"
        table.notes.add("Solcast", cause)
    ours = {field: "power"} if actual else {f"{field}10": "q10", field: "q50", f"{field}90": "q90"}
    columns = {
        column.text.replace(column.bare, ours.get(key, column.bare)): column.position
        for key, column in keys.items()
    }
    own = under(CONVENTIONS, options, unit=unit, timezone=options.timezone)
    table = replace(table, options=own)
    if actual:
        table.notes.add("Solcast", "the actuals are Solcast's estimates, not meter readings")
    elif not assign_roles(table, ("issued_at", "available_at"), keys.values()):
        own = replace(own, issued_at=options.issued_at or _first_start(table, times))
        if not own.issued_at:
            return None
    site = options.site_id or _site_of(table.name)
    part = replace(table, options=own).view(columns, site_id=site)
    return (tables.actuals if actual else tables.forecasts).append(part)


def _site_of(name: str) -> str:
    """The subfolder that the file is in, or else its name without a date at the end."""
    path = PurePosixPath(name)
    stem = SUFFIXES.sub("", path.name)
    site = re.sub(r"[\s_.-]+(forecasts?|(estimated[\s_-]?)?actuals?)$", "", _DATED.sub("", stem))
    return path.parts[0] if len(path.parts) > 1 else site or stem


def _first_start(table: Table, times: dict[str, Heading]) -> str | None:
    """A response begins with the period in which it was requested."""
    rows = Rows(replace(table, notes=Notes()), times)
    starts, _ = read_intervals(rows, [np.zeros(len(rows), np.int8)])
    if not len(rows):
        return None
    cause = "files have no issue time, so each counts as issued when its first period starts"
    table.notes.add("Solcast", f"{cause}; --issued-at overrides that")
    return f"{starts[rows.keep].min()}Z"
