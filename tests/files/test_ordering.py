"""Forecasts stream in order of issue time, whatever the order of the file."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from stream_app.demo.simulate import simulate_fleet
from stream_app.errors import InputError
from stream_app.files import bytes as decoding
from stream_app.files.tables import ordering, temporary
from tests.files.samples import forecasts_of, read

RUNS = simulate_fleet(sites=4, days=1, horizons=6).forecasts
RUNS["issued_at"] += pd.to_timedelta(RUNS["site_id"].factorize()[0] * 7, unit="min")
RUNS = pd.concat([RUNS, RUNS[::5].assign(q50=-1.0)], ignore_index=True)


@pytest.mark.parametrize("suffix", [".parquet", ".csv"])
@pytest.mark.parametrize("by", ["issued_at", "site_id", "q50"])
def test_any_order_streams_as_a_stable_sort(tmp_path, monkeypatch, suffix, by):
    monkeypatch.setattr(ordering, "BLOCK_ROWS", 70)
    monkeypatch.setattr(temporary, "MEMORY_BYTES", 1000)
    monkeypatch.setattr(decoding, "BLOCK_CHARACTERS", 20_000)
    table = RUNS.sort_values(by, kind="stable", ignore_index=True)
    table.loc[100, "start"] = pd.NaT
    path = tmp_path / f"forecasts{suffix}"
    table.to_csv(path) if suffix == ".csv" else table.to_parquet(path, row_group_size=45)
    fleet = read(tmp_path)
    expected = table.drop(100).sort_values("issued_at", kind="stable")
    frames = list(fleet.forecasts())
    hours = [set(frame["issued_at"].dt.floor("h")) for frame in frames]
    assert len(frames) > 5
    assert sum(map(len, hours)) == len(set.union(*hours))
    for found in (pd.concat(frames), forecasts_of(fleet)):
        assert found.iloc[:, :3].to_numpy().tolist() == expected.iloc[:, :3].to_numpy().tolist()
        np.testing.assert_array_equal(found.iloc[:, 3:], expected.iloc[:, 3:].astype(np.float32))
    assert list(fleet.issues) == list(expected["issued_at"].unique())
    assert f"row {102 if suffix == '.csv' else 101}:" in fleet.notes[0]


@pytest.mark.parametrize("by", ["issued_at", "site_id"])
def test_the_values_are_never_all_in_memory(tmp_path, monkeypatch, by):
    monkeypatch.setattr(ordering, "BLOCK_CELLS", 200_000)
    monkeypatch.setattr(temporary, "MEMORY_BYTES", 1000)
    monkeypatch.setattr("stream_app.files.grid.opening.BATCH_ROWS", 2000)
    table = simulate_fleet(sites=10, days=12, all_levels=True).forecasts
    table.sort_values(by).to_parquet(tmp_path / "forecasts.parquet", index=False)
    tracemalloc.start()
    try:
        rows = sum(len(frame) for frame in read(tmp_path).forecasts())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert rows == len(table)
    assert peak < rows * 99 * 4 / 2


@pytest.mark.parametrize("edit", [lambda t: t[1:], lambda t: pd.concat([t, t]), lambda t: t[::-1]])
def test_a_file_that_changes_while_in_use_is_not_mixed_with_its_old_keys(tmp_path, edit):
    table = RUNS.sort_values("issued_at")
    table.to_parquet(tmp_path / "forecasts.parquet")
    fleet = read(tmp_path)
    edit(table).to_parquet(tmp_path / "next")
    (tmp_path / "next").replace(tmp_path / "forecasts.parquet")
    with pytest.raises(InputError, match="changed while"):
        forecasts_of(fleet)
