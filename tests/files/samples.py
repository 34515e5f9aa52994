"""A small simulated fleet, and ways to save and compare it."""

import numpy as np
import pandas as pd

from stream_app.files.folder import read_fleet
from stream_app.files.options import ReadOptions

LEVELS = ["q10", "q50", "q90"]
CAPACITY = {"007": 2000.0, "Éole": 40.0}
TIMES = ("issued_at", "start")


def small_fleet(first="2025-03-13", days=2, minutes=60):
    """Day-ahead runs issued at 10:00 UTC, with values that any spelling holds exactly."""
    rng = np.random.default_rng(0)
    starts = pd.date_range(first, periods=days * 1440 // minutes, freq=f"{minutes}min", tz="UTC")
    keys = pd.MultiIndex.from_product([starts, CAPACITY], names=["start", "site_id"])
    keys = keys.to_frame(index=False)[["site_id", "start"]]
    capacity = keys["site_id"].map(CAPACITY).to_numpy()
    shares = np.sort(rng.integers(1, 64, (len(keys), 3)) / 64, axis=1)
    forecasts = keys.copy()
    forecasts.insert(1, "issued_at", keys["start"].dt.floor("D") - pd.Timedelta(hours=14))
    forecasts[LEVELS] = shares * capacity[:, None]
    return {
        "sites": pd.DataFrame({"site_id": list(CAPACITY), "capacity_mw": list(CAPACITY.values())}),
        "forecasts": forecasts,
        "actuals": keys.assign(power_mw=rng.integers(0, 64, len(keys)) / 64 * capacity),
    }


def spelled(tables, form, zone="UTC"):
    """With the times as text."""
    return {
        name: table.assign(
            **{c: table[c].dt.tz_convert(zone).dt.strftime(form) for c in TIMES if c in table}
        )
        for name, table in tables.items()
    }


def save(folder, tables, suffix=".csv", **arguments):
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}{suffix}", index=False, **arguments)
    return folder


def read(folder, **options):
    return read_fleet(folder, ReadOptions(**options), partial=True)


def read_text(folder, name, text, **options):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read(folder, **options)


def forecasts_of(fleet):
    return pd.concat(fleet.forecasts(), ignore_index=True)


def times(column):
    return column.dt.strftime("%Y-%m-%d %H:%M").tolist()


def noted(fleet, *parts):
    return any(all(part in note for part in parts) for note in fleet.notes)


def assert_is(fleet, tables):
    """The fleet holds exactly these clean tables, in any order of rows."""
    found = {
        "sites": fleet.sites,
        "actuals": fleet.actuals,
        "forecasts": forecasts_of(fleet).rename(
            columns=dict(zip([0.1, 0.5, 0.9], LEVELS, strict=True))
        ),
    }
    assert list(found["forecasts"]) == list(tables["forecasts"])
    assert list(fleet.issues) == sorted(tables["forecasts"]["issued_at"].unique())
    for name, table in tables.items():
        keys = [column for column in ("site_id", *TIMES) if column in table]
        ours, theirs = (
            t[list(table)].sort_values(keys, ignore_index=True) for t in (found[name], table)
        )
        pd.testing.assert_frame_equal(ours, theirs, check_dtype=False, rtol=1e-6)
