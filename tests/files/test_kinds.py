"""Points, ensembles, providers, late delivery, short steps, total meters and availability."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from stream_app.cli.convert import command as convert
from stream_app.errors import SettingError
from stream_app.files.folder import read_fleet
from stream_app.files.frames import (
    clean_forecasts,
    clean_sites,
    clean_system_actuals,
    fleet_from_frames,
)
from tests.files.samples import LEVELS, forecasts_of, save, small_fleet, times

NOON = pd.Timestamp("2025-03-13T12:00Z")
MINUTE = pd.Timedelta(minutes=1)


def run(minutes, **columns):
    """One site's run, with rows that start so many minutes after noon."""
    starts = [NOON + m * MINUTE for m in minutes]
    keys = {"site_id": "a", "issued_at": NOON - 600 * MINUTE, "start": starts}
    return pd.DataFrame(keys | columns)


@pytest.mark.parametrize("name", ["point_mw", "forecast", "Forecast (MW)", "forecast_mw", "q50"])
def test_one_number_is_a_point_forecast(name):
    table = clean_forecasts(run([0, 60], **{name: [3, 4]}))
    assert list(table) == ["site_id", "issued_at", "start", "point_mw"]
    assert table["point_mw"].tolist() == [3, 4]


def test_a_row_has_quantiles_or_a_point():
    given = run([0, 60, 120], q10=[1, None, 1], q50=[2, 5, 2], q90=[3, None, 3], point=[None, 6, 7])
    values = clean_forecasts(given)[["point_mw", 0.1, 0.5, 0.9]].fillna(-1)
    assert values.to_numpy().tolist() == [[-1, 1, 2, 3], [6, -1, -1, -1], [-1, 1, 2, 3]]


@pytest.mark.parametrize(
    ("labels", "numbers"), [([7, 3, None], [7, 3, -1]), (["m2", "control", ""], [1, 0, -1])]
)
def test_members_and_providers_are_averaged_apart(labels, numbers):
    table = pd.concat(
        run([0, 30], provider=provider, member=label, point_mw=[base + k, base + k + 2])
        for provider, base in (("x", 0), (None, 10))
        for k, label in enumerate(labels)
    )
    clean = clean_forecasts(table)
    assert clean["provider"].tolist() == ["x"] * 3 + [""] * 3
    assert clean["member"].tolist() == numbers * 2
    assert clean["point_mw"].tolist() == [1, 2, 3, 11, 12, 13]


def test_runs_come_in_the_order_in_which_they_were_available(tmp_path):
    tables = small_fleet()
    first = tables["forecasts"]["issued_at"] == tables["forecasts"]["issued_at"].min()
    tables["forecasts"]["available_at"] = pd.Series(NOON, first.index).where(first)
    fleet = read_fleet(save(tmp_path, tables))
    assert times(fleet.issues.to_series()) == ["2025-03-13 10:00", "2025-03-13 12:00"]
    runs = forecasts_of(fleet).drop_duplicates("issued_at")
    assert times(runs["issued_at"]) == ["2025-03-13 10:00", "2025-03-12 10:00"]
    assert list(runs["available_at"]) == list(fleet.issues)


@pytest.mark.parametrize(
    ("minutes", "step", "lengths", "values"),
    [
        (5, 15, [15] * 4, [3, 12, 21, 30]),
        (10, 15, [15] * 4, [1, 5, 10, 14]),
        (20, 30, [30] * 2, [1, 5]),
        (15, 30, [30] * 2, [1.5, 7.5]),
        (30, 15, [30] * 2, [0, 3]),
        (60, 15, [60], [0]),
    ],
)
def test_shorter_rows_are_averaged_to_the_step_and_longer_ones_kept(minutes, step, lengths, values):
    given = run(range(0, 60, minutes), point_mw=3 * np.arange(60 // minutes))
    table = clean_forecasts(given, step=step)
    assert (table["minutes"].tolist(), table["point_mw"].tolist()) == (lengths, values)
    assert list(table["start"]) == [NOON + m * MINUTE for m in range(0, 60, lengths[0])]


def test_a_step_must_be_one_of_three():
    with pytest.raises(SettingError, match="15, 30 or 60"):
        clean_forecasts(run([0], point_mw=1), step=20)


def test_convert_keeps_quarter_hours_and_a_total_meter(tmp_path):
    tables = small_fleet(minutes=15)
    total = tables.pop("actuals").groupby("start", as_index=False)["power_mw"].sum()
    system = tables["forecasts"].groupby(["issued_at", "start"], as_index=False)[LEVELS].sum()
    save(tmp_path / "in", tables | {"system_actuals": total, "system_forecasts": system})
    words = [str(tmp_path / "in"), "--out", str(tmp_path / "out"), "--step", "15"]
    assert CliRunner().invoke(convert, words).exit_code == 0
    fleet = read_fleet(tmp_path / "out")
    assert pd.concat(fleet.forecasts(15))[0.5].tolist() == tables["forecasts"]["q50"].tolist()
    assert (len(fleet.system_runs(15)), len(fleet.system_runs()), len(fleet.actuals)) == (
        192,
        48,
        0,
    )
    assert fleet.system_actuals["power_mw"].tolist() == total["power_mw"].tolist()
    assert set(zip(*map(fleet.system_actuals.get, ("zone", "minutes")), strict=True)) == {("", 15)}


def test_a_fleet_with_replaced_forecasts_takes_a_step():
    fleet = fleet_from_frames(**small_fleet(), system_forecasts=run([0], point_mw=900).iloc[:, 1:])
    hours = forecasts_of(fleet)
    own = replace(fleet, forecasts=lambda: iter([hours]), system_forecasts=hours.iloc[:3, 1:])
    assert next(own.forecasts(15))["minutes"].tolist() == [60] * len(hours)
    assert len(own.system_runs(15)) == 3


def test_total_meters_of_zones():
    long = pd.DataFrame({"start": NOON, "zone": ["north", None, "fleet"], "power_kw": 1000})
    assert clean_system_actuals(long)["zone"].tolist() == ["north", "", ""]
    tables = small_fleet()
    tables["sites"]["zone"] = ["north", "south"]
    wide = pd.DataFrame({"start": [NOON], "north (%)": 50, "south (%)": 25, "Total (%)": 25})
    totals = fleet_from_frames(**tables, system_actuals=wide).system_actuals
    assert totals["zone"].tolist() == ["north", "south", ""]
    assert totals["power_mw"].tolist() == pytest.approx([1000, 10, 510])


@pytest.mark.parametrize("cells", [[0.5, None, 1], ["50%", "", "100 %"], [50, None, 100]])
def test_availability_is_a_share(cells):
    sites = pd.DataFrame({"site_id": list("abc"), "capacity_mw": 1, "availability": cells})
    assert clean_sites(sites)["availability"].fillna(-1).tolist() == [0.5, -1, 1]
