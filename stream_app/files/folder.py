"""Read a fleet folder."""

from pathlib import Path

import pandas as pd

from stream_app.errors import InputError
from stream_app.files.fleet import Fleet
from stream_app.files.frames import fleet_from_frames
from stream_app.files.options import ReadOptions

COLUMNS = {
    "sites": ["site_id", "capacity_mw"],
    "forecasts": ["site_id", "issued_at", "start"],
    "actuals": ["site_id", "start", "power_mw"],
}


def read_fleet(
    folder: str | Path, options: ReadOptions | None = None, *, partial: bool = False
) -> Fleet:
    tables = {}
    for name in (*COLUMNS, "system_forecasts"):
        path = Path(folder) / name
        if path.with_suffix(".parquet").exists():
            tables[name] = pd.read_parquet(path.with_suffix(".parquet"))
        elif path.with_suffix(".csv").exists():
            tables[name] = pd.read_csv(path.with_suffix(".csv"), dtype={"site_id": str})
    for name in COLUMNS.keys() - tables.keys():
        if not partial:
            raise InputError(f"{folder} has no {name} table")
        tables[name] = pd.DataFrame(columns=COLUMNS[name])
    return fleet_from_frames(**tables, options=options)
