"""A fleet from pandas frames, read by the same rules as files."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import pandas as pd

from stream_app.files.fleet import Fleet
from stream_app.files.grid import Table, Tables, pandas_tables
from stream_app.files.notes import Notes
from stream_app.files.options import KINDS, ReadOptions
from stream_app.files.tables import (
    Forecasts,
    assemble,
    names_sites,
    read_actuals,
    read_sites,
    read_system_actuals,
)

Frame: TypeAlias = "pd.DataFrame | pd.Series[Any]"


def fleet_from_frames(
    sites: "Frame | Mapping[str, float] | None",
    forecasts: Frame,
    actuals: "Frame | None" = None,
    system_forecasts: "Frame | None" = None,
    options: ReadOptions | None = None,
    system_actuals: "Frame | None" = None,
) -> Fleet:
    """A fleet from the tables of a fleet folder, in any form that docs/files.md lists. Public.

    Notes and errors count rows from 0, as `iloc` does.
    """
    notes, frames = Notes(), (sites, forecasts, actuals, system_forecasts, system_actuals)
    parts: Any = (pandas_tables(*one, options, notes) for one in zip(KINDS, frames, strict=True))
    return assemble(Tables(*parts), options or ReadOptions(), notes, partial=sites is not None)


def clean_sites(frame: Frame, options: ReadOptions | None = None) -> pd.DataFrame:
    """As `Fleet.sites`. What a fleet would note is a warning here, as for the next three."""
    with _warned("sites", frame, options) as tables:
        return read_sites(tables)


def clean_forecasts(
    frame: Frame, options: ReadOptions | None = None, step: int = 60
) -> pd.DataFrame:
    """As one frame of `Fleet.forecasts`. Without a site, it is a system forecast."""
    with _warned("forecasts", frame, options) as tables:
        if not tables:
            times = dict.fromkeys(["issued_at", "start"], "datetime64[us, UTC]")
            return pd.DataFrame(columns=["site_id", *times]).astype({"site_id": str, **times})
        system = not names_sites(tables[0]) and not tables[0].options.site_id
        return Forecasts(tables, read_sites([]), system).whole(step)


def clean_actuals(frame: Frame, options: ReadOptions | None = None) -> pd.DataFrame:
    """As `Fleet.actuals`."""
    with _warned("actuals", frame, options) as tables:
        return read_actuals(tables, read_sites([]))


def clean_system_actuals(frame: Frame, options: ReadOptions | None = None) -> pd.DataFrame:
    """As `Fleet.system_actuals`."""
    with _warned("system_actuals", frame, options) as tables:
        if tables and names_sites(tables[0]):
            raise tables[0].error("a reading with a site_id is no total: send it as actuals")
        return read_system_actuals(tables, read_sites([]))


@contextmanager
def _warned(kind: str, frame: Frame, options: ReadOptions | None) -> Iterator[list[Table]]:
    notes = Notes()
    yield pandas_tables(kind, frame, options, notes)
    for sentence in notes.sentences():
        warnings.warn(sentence, stacklevel=4)
