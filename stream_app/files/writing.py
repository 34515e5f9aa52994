"""Write a fleet as a clean fleet folder."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pyarrow as pa

from stream_app.errors import InputError
from stream_app.files.fleet import Fleet
from stream_app.files.grid import entries_of, kind_of, stem_of
from stream_app.files.results import parquet_writer
from stream_app.files.vocabulary import level_name

_ROWS = 500_000


def write_fleet(
    fleet: Fleet, folder: Path, replace: bool = False, step: int = 60
) -> dict[str, int]:
    """Write the tables that have rows as Parquet, and return how many rows each has."""
    tables: dict[str, Iterable[pd.DataFrame]] = {}
    if len(fleet.sites):
        tables["sites"] = [fleet.sites.dropna(axis=1, how="all")]
    if len(fleet.issues):
        tables["forecasts"] = map(_named, fleet.forecasts(step))
    if len(fleet.actuals):
        tables["actuals"] = _without_defaults(fleet.readings(step))
    if (system := fleet.system_runs(step)) is not None:
        tables["system_forecasts"] = [_named(system)]
    if fleet.system_actuals is not None:
        tables["system_actuals"] = _without_defaults(fleet.system_actuals)
    for path in entries_of(folder):
        kind, rest = kind_of(stem_of(path))
        ours = path.name == f"{kind}.parquet" and path.is_file()
        if kind in tables and not rest and not (ours and replace):
            remedy = "pass --replace or choose" if ours else "choose"
            raise InputError(f"{folder} already has {path.name}: {remedy} another --out")
    counts = dict.fromkeys(tables, 0)
    try:
        with ExitStack() as files:  # so that no table appears unless all were written
            for kind, frames in tables.items():
                append = files.enter_context(parquet_writer(folder / f"{kind}.parquet"))
                for frame in frames:
                    append(pa.Table.from_pandas(frame, preserve_index=False))
                    counts[kind] += len(frame)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}") from error
    return counts


def _named(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(columns=lambda name: level_name(name) if isinstance(name, float) else name)


def _without_defaults(actuals: pd.DataFrame) -> Iterator[pd.DataFrame]:
    ends = actuals["start"] + pd.to_timedelta(actuals["minutes"], unit="min")
    defaults = {"minutes": 60, "reported_at": ends, "revision": 0, "flag": ""}
    plain = [name for name, default in defaults.items() if (actuals[name] == default).all()]
    for first in range(0, len(actuals), _ROWS):
        yield actuals.iloc[first : first + _ROWS].drop(columns=plain)
