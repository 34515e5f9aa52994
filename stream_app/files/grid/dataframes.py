"""What pandas users have as a table: a frame or a Series, with any index and any labels."""

import re
from collections.abc import Mapping
from datetime import timedelta

import pandas as pd

from stream_app.errors import InputError
from stream_app.files.grid.table import Table, frame_table, renamed
from stream_app.files.notes import Notes
from stream_app.files.options import ReadOptions
from stream_app.files.vocabulary import heading, role_named


def pandas_tables(
    name: str, given: object, options: ReadOptions | None, notes: Notes
) -> list[Table]:
    """One table, or none if there are no rows. `name` is the kind of table."""
    if isinstance(given, Mapping) and name == "sites":
        given = pd.Series(given)
    if isinstance(given, pd.Series):
        label = "" if given.name is None else str(given.name)
        if name == "sites" and not role_named(label, ["capacity"]):
            label = "capacity_mw" if not heading(0, label).unit else f"capacity {label}"
        given = given.to_frame(label or "value")
    if not isinstance(given, pd.DataFrame | None):
        raise InputError(f"{name} is a {type(given).__name__}, not a pandas DataFrame or Series")
    if given is None or not len(given):
        return []
    frame = given.set_axis([_label(column) for column in given.columns], axis=1)
    names = _index_names(frame, name)
    levels = {own: frame.index.get_level_values(i) for i, own in enumerate(names) if own}
    frame = frame.reset_index(drop=True)
    for place, (label, level) in enumerate(levels.items()):
        frame.insert(place, label, level, allow_duplicates=True)
    for place, kind in enumerate(frame.dtypes):
        if isinstance(kind, pd.PeriodDtype):
            periods = frame.iloc[:, place]
            frame.isetitem(place, periods.dt.start_time.array)
            if role_named(frame.columns[place], ["start"]) and "minutes" not in frame:
                length = (periods + 1).dt.start_time - periods.dt.start_time
                frame["minutes"] = length / pd.Timedelta(minutes=1)
    # Judged by the first column alone at first: most frames have no empty row.
    if frame.iloc[:, :1].isna().any(axis=None):
        frame = frame.dropna(how="all")
    return [renamed(frame_table(name, frame, options or ReadOptions(), notes))]


def _label(column: object) -> str:
    if isinstance(column, tuple):
        return " | ".join(filter(None, map(_label, column)))
    if isinstance(column, timedelta):
        return f"lead {column / timedelta(minutes=1):g} min"
    return str(column)


def _index_names(frame: pd.DataFrame, table: str) -> list[str]:
    """A level without a name is known by its type. "" leaves out one that says nothing."""
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    timed = [i for i, v in enumerate(levels) if isinstance(v, pd.DatetimeIndex | pd.PeriodIndex)]
    timed.sort(key=lambda i: str(levels[i].max()))
    labels = [*frame.columns, *(str(level.name) for level in levels)]
    keys = ("site_id", "start", "end", "date", "issued_at", "lead")
    has = {role_named(label, keys) for label in labels}
    by_lead = any(re.search(r"lead \S+ min", label) for label in frame.columns)
    by_lead |= "lead" in has or any(isinstance(level, pd.TimedeltaIndex) for level in levels)
    dated = has & {"start", "end", "date"}
    issued = (len(timed) > 1 or (by_lead and not dated)) and "issued_at" not in has
    names = []
    for i, level in enumerate(levels):
        if level.name is not None:
            names.append("" if str(level.name) in frame.columns else str(level.name))
        elif i in timed:
            first = issued and i == timed[0] and "forecasts" in table
            names.append("issued_at" if first else "" if dated else "start")
        elif isinstance(level, pd.TimedeltaIndex):
            names.append("lead")
        else:
            telling = table == "sites" or len(levels) > 1 or level.dtype.kind not in "iu"
            text = "site_id" if table == "sites" or len(levels) > 1 else "index"
            counts = isinstance(level, pd.RangeIndex)
            names.append(text if telling and not counts and "site_id" not in has else "")
    return names
