"""Solcast's PV power responses, as JSON or CSV: one file for each site and request."""

import re
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from stream_app.files.assembling import Tables
from stream_app.files.intervals import read_intervals, read_labels
from stream_app.files.notes import Notes
from stream_app.files.options import ReadOptions
from stream_app.files.providers.adapting import (
    Files,
    hourly_actuals,
    pass_over,
    positions_in,
    tables_in,
    under,
    view,
)
from stream_app.files.rows import Rows, assign_roles, lacking
from stream_app.files.sources import SUFFIXES
from stream_app.files.table import Table

CONVENTIONS = ReadOptions(interval_ending=True, exceedance=False)
PRODUCTS = ()
UNITS = {"pvestimate": "kW", "pvpowerrooftop": "kW", "pvpoweradvanced": "MW"}

_KEYS = {"end": "periodend", "minutes": "period"}
_DATED = re.compile(r"[\s_.-]*(?:\d{4}-?\d\d-?\d\d(?:[T\s_-]?\d\d[\d:-]*Z?)?)$", re.IGNORECASE)


def read(files: Files, options: ReadOptions, notes: Notes) -> Tables:
    tables = Tables(tidy_actuals=hourly_actuals)
    for _, table in tables_in(files, options, notes):
        keys = positions_in(table, _KEYS)
        field = next(iter(positions_in(table, {name: name for name in UNITS})), None)
        if field is None or "end" not in keys:
            pass_over(table, "Solcast PV power response")
            continue
        own = under(
            CONVENTIONS, options, unit=options.unit or UNITS[field], timezone=options.timezone
        )
        table, site = replace(table, options=own), options.site_id or _site_of(table.name)
        levels = positions_in(table, {"q10": f"{field}10", "q50": field, "q90": f"{field}90"})
        if field == "pvestimate" and not options.unit:
            notes.add(
                "Solcast", "pv_estimate was read as kW; for utility-scale sites, pass --unit MW"
            )
        if "actual" in (table.title or table.name).lower():
            notes.add("Solcast", "the actuals are Solcast's estimates, not meter readings")
            tables.actuals.append(view(table, keys | {"power": levels["q50"]}, site_id=site))
        elif len(levels) < 3:
            raise lacking(table, "for the 10th and 90th percentiles, such as pv_estimate10,")
        elif issued := options.issued_at or _first_start(view(table, keys)):
            own = replace(own, issued_at=issued)
            tables.forecasts.append(replace(view(table, keys | levels, site_id=site), options=own))
    return tables


def _site_of(name: str) -> str:
    """The subfolder that the file is in, or else its name without a date at the end."""
    path = PurePosixPath(name)
    stem = SUFFIXES.sub("", path.name)
    site = re.sub(r"[\s_.-]+(forecasts?|(estimated[\s_-]?)?actuals?)$", "", _DATED.sub("", stem))
    return path.parts[0] if len(path.parts) > 1 else site or stem


def _first_start(table: Table) -> str | None:
    """A response begins with the period in which it was requested."""
    rows = Rows(replace(table, notes=Notes()), assign_roles(table, _KEYS))
    starts, _ = read_intervals(rows, read_labels(rows), [np.zeros(len(rows), np.int8)])
    if not len(rows):
        return None
    cause = "files have no issue time, so each counts as issued when its first period starts"
    table.notes.add("Solcast", f"{cause}; --issued-at overrides that")
    return f"{starts[rows.keep].min()}Z"
