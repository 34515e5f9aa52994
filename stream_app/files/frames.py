"""A fleet from pandas frames, read by the same rules as files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from stream_app.errors import InputError
from stream_app.files.actuals import read_actuals, read_system_actuals
from stream_app.files.assembling import Tables, assemble
from stream_app.files.fleet import Fleet
from stream_app.files.forecasts import Forecasts
from stream_app.files.headings import candidates, heading
from stream_app.files.notes import Notes
from stream_app.files.options import ReadOptions
from stream_app.files.sites import read_sites
from stream_app.files.table import Table, frame_table


def fleet_from_frames(
    sites: pd.DataFrame,
    forecasts: pd.DataFrame,
    actuals: pd.DataFrame | None = None,
    system_forecasts: pd.DataFrame | None = None,
    options: ReadOptions | None = None,
    system_actuals: pd.DataFrame | None = None,
) -> Fleet:
    """A fleet from the tables of a fleet folder, in any form that docs/files.md lists. Public.

    Notes and errors count rows from 0, as `iloc` does.
    """
    notes = Notes()
    tables = Tables(
        _tables("sites", sites, options, notes),
        _tables("forecasts", forecasts, options, notes),
        _tables("actuals", actuals, options, notes),
        _tables("system_forecasts", system_forecasts, options, notes),
        _tables("system_actuals", system_actuals, options, notes),
    )
    return assemble(tables, notes)


def clean_sites(frame: pd.DataFrame, options: ReadOptions | None = None) -> pd.DataFrame:
    """As `Fleet.sites`. What a fleet would note is a warning here, as for the next three."""
    with _warned() as notes:
        return read_sites(_tables("sites", frame, options, notes))


def clean_forecasts(
    frame: pd.DataFrame, options: ReadOptions | None = None, step: int = 60
) -> pd.DataFrame:
    """As one frame of `Fleet.forecasts`. Without a site, it is a system forecast."""
    with _warned() as notes:
        if not (tables := _tables("forecasts", frame, options, notes)):
            times = dict.fromkeys(["issued_at", "start"], "datetime64[us, UTC]")
            return pd.DataFrame(columns=["site_id", *times]).astype({"site_id": str, **times})
        headings = [heading(i, name) for i, name in enumerate(tables[0].columns)]
        system = not candidates(headings, "site_id") and not tables[0].options.site_id
        return Forecasts(tables, read_sites([]), system).whole(step)


def clean_actuals(frame: pd.DataFrame, options: ReadOptions | None = None) -> pd.DataFrame:
    """As `Fleet.actuals`."""
    with _warned() as notes:
        return read_actuals(_tables("actuals", frame, options, notes), read_sites([]))


def clean_system_actuals(frame: pd.DataFrame, options: ReadOptions | None = None) -> pd.DataFrame:
    """As `Fleet.system_actuals`."""
    with _warned() as notes:
        return read_system_actuals(_tables("system_actuals", frame, options, notes), read_sites([]))


@contextmanager
def _warned() -> Iterator[Notes]:
    notes = Notes()
    yield notes
    for sentence in notes.sentences():
        warnings.warn(sentence, stacklevel=4)


def _tables(
    name: str, frame: pd.DataFrame | None, options: ReadOptions | None, notes: Notes
) -> list[Table]:
    if frame is None:
        return []
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name} is a {type(frame).__name__}, not a pandas DataFrame")
    if not len(frame):
        return []
    telling = isinstance(frame.index, pd.DatetimeIndex) or any(
        level is not None and level not in frame.columns for level in frame.index.names
    )
    frame = frame.reset_index(drop=not telling, allow_duplicates=True)
    # Judged by the first column alone at first: most frames have no empty row.
    if frame.iloc[:, :1].isna().any(axis=None):
        frame = frame.dropna(how="all")
    return [frame_table(name, frame, options or ReadOptions(), notes)]
