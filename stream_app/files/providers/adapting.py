"""What the adapters share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from stream_app.files.grid import SUFFIXES, Batch, Table, frame_batches, open_table
from stream_app.files.notes import Notes
from stream_app.files.options import ReadOptions
from stream_app.files.vocabulary import key_of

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


def positions_in(table: Table, names: Mapping[str, str]) -> dict[str, int]:
    """The position of each of our columns that the table has under one of the given names."""
    keys = [key_of(column) for column in table.columns]
    found = {ours: [k for k in theirs.split() if k in keys] for ours, theirs in names.items()}
    return {ours: keys.index(given[0]) for ours, given in found.items() if given}


def view(table: Table, positions: Mapping[str, int], **constants: str) -> Table:
    """Some of the table's columns under our names."""
    theirs = list(positions.values())
    return replace(
        table,
        columns=list(positions),
        read=lambda ours: table.read([theirs[i] for i in ours]),
        numeric=frozenset(i for i, position in enumerate(theirs) if position in table.numeric),
        constants=table.constants | constants,
        labels={
            ours: table.labels.get(table.columns[at], table.columns[at])
            for ours, at in positions.items()
        },
    )


def derived(table: Table, load: Callable[[], pd.DataFrame]) -> Table:
    """The table with other rows, which are made when it is read and not kept in memory."""

    def read(positions: Sequence[int]) -> Iterator[Batch]:
        return frame_batches(load()[table.columns], positions)

    return replace(table, read=read, numeric=frozenset())


def whole(table: Table, positions: Mapping[str, int]) -> pd.DataFrame:
    return view(table, positions).frame().set_axis(list(positions), axis=1)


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
    hours = parts.groupby(["site_id", "start"], as_index=False).agg(
        {
            "minutes": "sum",
            "power_mw": "sum",
            "reported_at": "max",
            "revision": "max",
            "flag": "max",
        }
    )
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
    changes: dict[str, Any] = {
        name: value for name in saved if (value := getattr(given, name)) is not None
    }
    changes |= more
    return replace(conventions, **changes, columns=given.columns)
