"""What the adapters share."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from stream_app.files.grid import SUFFIXES, Table, open_table
from stream_app.files.notes import Notes
from stream_app.files.options import ReadOptions

Files = Mapping[Path, str]
"""Each file with its name in messages."""

LEAST_MINUTES = 45
"""As in the engine, an hour needs readings for this many of its minutes."""


def tables_in(files: Files, options: ReadOptions, notes: Notes) -> Iterator[tuple[Path, Table]]:
    for path, name in files.items():
        if SUFFIXES.search(path.name):
            yield path, open_table(path, name, options, notes)


def pass_over(table: Table, what: str) -> None:
    table.notes.add(table.name, f"this is no {what} and was passed over")


def hourly_actuals(actuals: pd.DataFrame) -> pd.DataFrame:
    """Hourly means of the latest readings. One that is sent again counts from the first time."""
    readings = actuals.dropna(subset="power_mw").sort_values("reported_at", kind="stable")
    again = readings.groupby(["site_id", "start", "minutes"])[["power_mw", "flag"]].shift()
    readings = readings[(again != readings[["power_mw", "flag"]]).any(axis=1)]
    short = readings["minutes"] < 60
    parts = readings[short].drop_duplicates(["site_id", "start"], keep="last")
    parts = parts.assign(
        start=parts["start"].dt.floor("h"),
        power_mw=parts["power_mw"] * parts["minutes"],
        flag=parts["flag"].astype("category").cat.as_ordered(),
    )
    sums = dict.fromkeys(("minutes", "power_mw"), "sum")
    highest = dict.fromkeys(("reported_at", "revision", "flag"), "max")
    hours = parts.groupby(["site_id", "start"], as_index=False).agg(sums | highest)
    hours = hours[hours["minutes"] >= LEAST_MINUTES]
    ends = hours["start"] + pd.Timedelta(hours=1)
    hours = hours.assign(
        power_mw=hours["power_mw"] / hours["minutes"],
        minutes=60,
        reported_at=hours["reported_at"].where(hours["reported_at"] > ends, ends),
    )
    both = pd.concat([readings[~short], hours.astype(actuals.dtypes.to_dict())])
    return both.sort_values(["start", "site_id"], kind="stable", ignore_index=True)


def under(conventions: ReadOptions, given: ReadOptions, **more: str | None) -> ReadOptions:
    """A format's conventions, with the user's word on how the file was saved since."""
    saved = ("encoding", "decimal", "repeated_hour", "day_first", "aliases", "keep_implausible")
    changes: dict[str, Any] = {name: getattr(given, name) for name in (*saved, "columns")}
    changes = {name: value for name, value in changes.items() if value is not None} | more
    return replace(conventions, **changes)
