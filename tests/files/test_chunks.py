"""A forecasts table read in tiny chunks gives what it gives when read whole."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from stream_app.errors import InputError
from stream_app.files.columns import chunks
from stream_app.files.tables import forecasts, ordering, temporary
from tests.files.samples import forecasts_of, read

ZONE = "Europe/Berlin"
LOCAL = {"timezone": ZONE}


def runs(first="2025-10-25 21:00", count=7, horizons=6, sites=("007", "b"), minutes=60):
    """Hourly runs, by default through the autumn clock change."""
    issued = pd.date_range(first, periods=count, freq="h", tz="UTC")
    leads = pd.to_timedelta(60 + minutes * np.arange(horizons), unit="min")
    table = pd.MultiIndex.from_product([issued, sites, leads]).to_frame(index=False)
    table.columns = ["issued_at", "site_id", "start"]
    table["start"] += table["issued_at"]
    median = np.arange(len(table)) % 97 + 1.0
    return table.assign(q10=median - 1, q50=median, q90=median + 1)


def local(table, form="%Y-%m-%d %H:%M", names=("issued_at", "start")):
    return table.assign(**{n: table[n].dt.tz_convert(ZONE).dt.strftime(form) for n in names})


def spoiled(table, rows, column, cell):
    table = table.astype({column: str})
    table.loc[table.index[rows], column] = cell
    return table


def flagged(table, flags):
    return local(table, names=["start"]).assign(DSTFlag=flags)


def by_hour(table, name):
    """With a date, and hours from 1 to 24."""
    wall = table.pop("start").dt.tz_convert(ZONE)
    return table.assign(date=wall.dt.strftime("%Y-%m-%d"), **{name: wall.dt.hour + 1})


def ending(table):
    return local(table.assign(end=table.pop("start") + pd.Timedelta(hours=1)), names=["end"])


def long(table):
    return table.melt(["issued_at", "site_id", "start"], var_name="level")


REPEAT = runs()["start"] == pd.Timestamp("2025-10-26 01:00Z")
CASES = {
    "plain": (runs(), {}),
    "by site": (runs().sort_values("site_id", kind="stable"), {}),
    "long": (long(runs()), {}),
    "revisions and units": (runs().assign(revision=[1, 0] * 42, unit=["MW"] * 80 + ["kW"] * 4), {}),
    "a few bad rows": (spoiled(runs(), slice(20, 50), "start", "soon"), {}),
    "mostly bad rows": (spoiled(runs(), slice(30, None), "start", "soon"), {}),
    "no zone": (local(runs()), {}),
    "a late id rules out a match": (spoiled(runs(sites=["7", "b"]), [83], "site_id", "007"), {}),
    "a late date settles the order": (local(runs("2025-03-12 12:00"), "%m/%d/%Y %H:%M"), LOCAL),
    "no date settles the order": (local(runs("2025-03-03 20:00"), "%m/%d/%Y %H:%M"), LOCAL),
    "repeated hour by order": (local(runs()), LOCAL),
    "repeated hour out of order": (local(runs()).sample(frac=1, random_state=0), LOCAL),
    "repeated hour by flag": (flagged(runs(), np.where(REPEAT, "Y", "N")), LOCAL),
    "a flag that tells nothing": (flagged(runs(), "N"), LOCAL),
    "interval ending": (ending(runs(horizons=9)), LOCAL | {"repeated_hour": "order"}),
    "hour 24 comes late": (by_hour(runs("2025-06-01 10:00"), "hour"), LOCAL),
    "hour ending in spring": (by_hour(runs("2025-03-29 20:00"), "hour_ending"), LOCAL),
    "midnight first": (runs("2025-06-01 23:00").sort_values("start", kind="stable"), {}),
    "quarters by spacing": (runs(horizons=8, minutes=15), {}),
    "quarters as stated": (runs(horizons=8, minutes=15).assign(minutes=15), {}),
}


def outcome(folder, options):
    try:
        fleet = read(folder, **options)
    except InputError as error:
        return str(error)
    return forecasts_of(fleet).to_csv(), list(fleet.issues), fleet.notes


@pytest.mark.parametrize("case", CASES)
def test_chunks_change_no_row_note_or_error(tmp_path, monkeypatch, case):
    table, options = CASES[case]
    (tmp_path / "sites.csv").write_text("site_id,capacity_mw\n007,100\nb,100\n")
    table.to_parquet(tmp_path / "forecasts.parquet", index=False)
    whole = outcome(tmp_path, options)
    monkeypatch.setattr(chunks, "CHUNK_ROWS", 11)
    monkeypatch.setattr(ordering, "BLOCK_ROWS", 20)
    monkeypatch.setattr(forecasts, "_FOLLOWED_BLOCKS", 1)
    assert outcome(tmp_path, options) == whole


@pytest.mark.parametrize("by", ["issued_at", "site_id"])
def test_memory_does_not_grow_with_the_rows(tmp_path, monkeypatch, by):
    monkeypatch.setattr(chunks, "CHUNK_ROWS", 20_000)
    monkeypatch.setattr(ordering, "BLOCK_ROWS", 20_000)
    monkeypatch.setattr(temporary, "MEMORY_BYTES", 1000)
    monkeypatch.setattr(forecasts, "_SAMPLED_ROWS", 1000)
    sizes, peaks = [], []
    for count in (50, 200):
        table = runs(count=count, horizons=48, sites=[f"s{i}" for i in range(40)])
        table.sort_values(by, kind="stable").to_parquet(tmp_path / "forecasts.parquet", index=False)
        tracemalloc.start()
        try:
            sizes.append(sum(len(frame) for frame in read(tmp_path).forecasts()))
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
        assert sizes[-1] == len(table)
    assert peaks[1] - peaks[0] < 10 * (sizes[1] - sizes[0])
