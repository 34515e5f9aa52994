"""PERFORM's HDF5 files, simulated in their layout."""

import h5py
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from stream_app.cli.main import fleetband
from stream_app.errors import InputError
from tests.files.samples import forecasts_of, noted, read

STARTS = pd.date_range("2019-01-01", periods=24 * 5, freq="h", tz="UTC")
ISSUED = (STARTS - pd.Timedelta(hours=6)).floor("D") - pd.Timedelta(hours=6)
FIVES = pd.date_range(STARTS[0], periods=12 * len(STARTS), freq="5min")
QUANTILES = np.random.default_rng(0).uniform(1, 5, (len(STARTS), 1)) + np.arange(99) / 32
POWER = np.repeat(QUANTILES[:, 49], 12) + np.tile(np.arange(12) / 11 - 0.5, len(STARTS))
META = [("site_ids", "S9"), ("AC_capacity_MW", float), ("latitude", float), ("longitude", float)]


def write(path, **datasets):
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        file["meta"] = np.array([(b"x", 10, 32.25, -101.5)], META)
        for name, values in datasets.items():
            timed = isinstance(values, pd.DatetimeIndex)
            file[name] = np.array(values.astype(str), "S25") if timed else values


@pytest.fixture
def tree(tmp_path):
    root = tmp_path / "Solar"
    ahead, actuals = root / "Forecasts" / "Day-ahead", root / "Actuals"
    when = {"forecast_time": STARTS, "issue_time": ISSUED}
    overlong = when | {"issue_time": ISSUED[:-24].append([ISSUED, ISSUED])}
    write(ahead / "Site_logans_gap_solar_day-ahead_fcst_2019.h5", forecasts=QUANTILES, **overlong)
    write(ahead / "Site_b_solar_1day-ahead_fcst_2019.h5", forecasts=QUANTILES.astype("S24"), **when)
    write(ahead / "BA_solar_day-ahead_fcst_2019.h5", forecasts=2 * QUANTILES.T, **when)
    for other in (
        "BA_solar_day-ahead_fcst_Existing_2019.h5",
        "Zone_West_solar_day-ahead_fcst_2019.h5",
        "Site_b_solar_day-ahead_fcst_ecmwf_2019.h5",
        "Site_b_solar_intra-day_fcst_2019.h5",
        "Site_b_solar_actuals_2018.h5",
    ):
        (ahead / other).write_text("must not be opened")
    structured = np.rec.fromarrays([POWER], names="df_power")
    write(actuals / "Site_Logan's_Gap_solar_actuals_2019.h5", actuals=structured, time_index=FIVES)
    write(actuals / "Site_B_solar_actuals_2019.h5", actuals=POWER[:, None], time_index=FIVES)
    write(actuals / "BA_solar_actuals_2019.h5", actuals=POWER[:, None] * [2, 1], time_index=FIVES)
    return root


def test_sites_and_the_area(tree):
    fleet = read(tree, format="perform")
    columns = ["site_id", "capacity_mw", "latitude", "longitude", "technology"]
    assert sorted(fleet.sites[columns].to_numpy().tolist()) == [
        [site, 10, 32.25, -101.5, "solar"] for site in ("b", "logans_gap")
    ]
    found = forecasts_of(fleet)
    assert list(found)[3:] == [percent / 100 for percent in range(1, 100)]
    for site in ("b", "logans_gap"):
        own, actuals = (table[table["site_id"] == site] for table in (found, fleet.actuals))
        assert list(own["issued_at"]) == list(ISSUED)
        assert list(own["start"]) == list(actuals["start"]) == list(STARTS)
        np.testing.assert_allclose(own.iloc[:, 3:], QUANTILES, rtol=1e-6)
        np.testing.assert_allclose(actuals["power_mw"], QUANTILES[:, 49])
    np.testing.assert_allclose(fleet.system_forecasts.iloc[:, 2:], 2 * QUANTILES, rtol=1e-6)
    assert len(fleet.notes) == 1
    assert noted(fleet, "issue_time is longer")


def test_one_command_runs_the_experiment(tree, tmp_path):
    arguments = ["--format", "perform", "--score-from", "2019-01-04", "--out", str(tmp_path)]
    methods = ["--method", "copula", "--method", "system"]
    result = CliRunner().invoke(fleetband, ["backtest", str(tree), *arguments, *methods])
    assert result.exit_code == 0, result.exception
    assert set(pd.read_csv(tmp_path / "metrics.csv")["method"]) == {"copula", "system"}


def test_a_part_of_the_area_is_not_taken_for_the_whole(tree):
    next(tree.rglob("Site_b_solar_1day*")).unlink()
    fleet = read(tree, format="perform")
    assert noted(fleet, "'B' have no file of forecasts")
    assert noted(fleet, "the sites make up 50%")


def test_damaged_files_are_named(tree):
    path = next(tree.rglob("Site_b_solar_1day*"))
    write(path, forecasts=QUANTILES[:, :51], forecast_time=STARTS, issue_time=ISSUED)
    with pytest.raises(InputError, match=r"Site_b.*\(120, 51\)"):
        read(tree, format="perform")
    write(path, forecasts=QUANTILES)
    with pytest.raises(InputError, match=r"Site_b.*forecast_time"):
        read(tree, format="perform")
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match=r"cannot read .*Site_b"):
        read(tree, format="perform")
