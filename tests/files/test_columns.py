"""Headers as people, meters and forecasting libraries write them, and pandas' own forms."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from stream_app.cli.convert import command as convert
from stream_app.errors import InputError
from stream_app.files.folder import read_fleet
from stream_app.files.frames import clean_actuals, clean_forecasts, fleet_from_frames
from stream_app.files.options import ReadOptions
from tests.files.samples import (
    CAPACITY,
    LEVELS,
    assert_is,
    forecasts_of,
    noted,
    read,
    save,
    small_fleet,
)

TABLES = small_fleet()
SITES, FORECASTS, ACTUALS = TABLES.values()
KEYS = ["site_id", "issued_at", "start"]
WIDE = ACTUALS.pivot(index="start", columns="site_id", values="power_mw").rename_axis(columns=None)
RUNS = FORECASTS.pivot(index=KEYS[1:], columns="site_id", values=LEVELS)
POINTS = FORECASTS[KEYS].assign(point_mw=FORECASTS["q50"])


def fleet_of(**changed):
    return fleet_from_frames(**TABLES | changed)


@pytest.mark.parametrize(
    "name",
    [
        "Active Power (kW) Avg",
        "LV ActivePower [kW]",
        "power_kW_mean",
        "kW avg",
        "activePowerKW",
        "Export kWh net",
    ],
)
def test_the_power_among_a_turbines_channels(name):
    others = {"Wind Speed (m/s)": 7, "Power, Maximum (kW)": 9, "Reactive power (kvar)": 1}
    table = ACTUALS[["site_id", "start"]].assign(**others, **{name: 1000 * ACTUALS["power_mw"]})
    fleet = fleet_of(actuals=table)
    assert_is(fleet, TABLES)
    assert noted(fleet, *others, "not used")


@pytest.mark.parametrize(
    "form",
    ["{}_kW_net", "kW_{}", "{}.ActivePower.kW", "{} - Actual Aggregated [kW]", "{} [kWh] Rohwerte"],
)
def test_a_site_within_a_name(form):
    others = {"Total": 1, "007 wind speed": 2, "Temperature": 3, "Éole 2": 4}
    fleet = fleet_of(actuals=(1000 * WIDE).rename(columns=form.format).assign(**others))
    assert_is(fleet, TABLES)
    assert noted(fleet, *others, "not used")


def test_without_sites_a_total_and_the_weather_are_still_no_sites():
    with pytest.warns(UserWarning, match="'Sum', 'Wind speed' are not used"):
        found = clean_actuals(WIDE.assign(**{"Sum": 1, "Wind speed": 2}))
    assert set(found["site_id"]) == set(CAPACITY)


@pytest.mark.parametrize(
    "names",
    [
        ["NHITS-lo-80.0", "NHITS-median", "NHITS-hi-80.0"],
        ["TimeGPT-q-10", "TimeGPT-q-50", "TimeGPT-q-90"],
        ["Lo 80", "Point Forecast", "Hi 80"],
        ["80%_lower", "mean", "80%_upper"],
        ["lower_10", "forecast", "upper_90"],
        ["quantile_P10", "quantile_P50", "quantile_P90"],
        ["yhat1 10.0%", "yhat1 50.0%", "yhat1 90.0%"],
        ["P10 (MW) day-ahead", "P50 (MW) day-ahead", "P90 (MW) day-ahead"],
    ],
)
def test_levels_of_forecasting_libraries(names):
    names = dict(zip(LEVELS, names, strict=True)) | {"site_id": "unique_id", "start": "ds"}
    assert_is(fleet_of(forecasts=FORECASTS.rename(columns=names).assign(y=5.0)), TABLES)


def test_a_forecast_beside_the_outcome_is_the_forecast():
    table = FORECASTS[KEYS].assign(actual=1.0, power=2.0, power_forecast_mw=FORECASTS["q50"])
    assert_is(fleet_of(forecasts=table), TABLES | {"forecasts": POINTS})


@pytest.mark.parametrize(
    ("names", "cause", "columns"),
    [
        (
            ["yhat_lower", "yhat", "yhat_upper"],
            "'yhat_lower=q10'",
            {"*lower": "q10", "*upper": "q90"},
        ),
        (
            ["unten", "mitte", "oben"],
            "--column 'NAME=",
            {"unten": "q10", "Mitte": "q50", "oben": "q90"},
        ),
    ],
)
def test_a_refusal_shows_the_mapping_that_settles_it(names, cause, columns):
    table = FORECASTS.rename(columns=dict(zip(LEVELS, names, strict=True)))
    with pytest.raises(InputError, match=cause):
        fleet_of(forecasts=table)
    assert_is(fleet_of(forecasts=table, options=ReadOptions(columns=columns)), TABLES)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
@pytest.mark.parametrize("swap", [False, True])
def test_headers_of_two_rows(tmp_path, suffix, swap):
    actuals = pd.concat({"Actual Aggregated": WIDE, "Actual Consumption": 0 * WIDE}, axis=1)
    save(tmp_path, {"sites": SITES})
    for name, table in (("forecasts", RUNS), ("actuals", actuals.rename_axis(None))):
        table = table.swaplevel(axis=1).sort_index(axis=1) if swap else table
        table = table.rename(index=lambda time: time.tz_localize(None))
        write = {".csv": table.to_csv, ".xlsx": table.to_excel, ".parquet": table.to_parquet}
        write[suffix](tmp_path / f"{name}{suffix}")
    assert_is(read(tmp_path, timezone="UTC"), TABLES)


def test_a_title_states_the_zone_and_the_unit(tmp_path):
    table = (1000 * WIDE).tz_convert("Asia/Tokyo").tz_localize(None).to_csv()
    title = "name,latitude,longitude\nx,1,2\nTime zone: Asia/Tokyo\nUnit,kW\n\n"
    (save(tmp_path, TABLES) / "actuals.csv").write_text(title + table, encoding="utf-8")
    assert_is(read(tmp_path, timezone="UTC"), TABLES)


def test_columns_in_another_language_are_known_by_their_cells():
    table = ACTUALS.set_axis(["Centrale", "Horodate", "Valeur"], axis=1)
    fleet = fleet_of(actuals=table)
    assert_is(fleet, TABLES)
    assert noted(fleet, "'Horodate' was taken for the interval's start")


@pytest.mark.parametrize("form", ["{}", "p{}", "member_{:02}"])
def test_members_are_not_percentiles(form):
    values = np.random.default_rng(0).random((len(FORECASTS), 20)).astype(np.float32)
    table = FORECASTS[KEYS].join(
        pd.DataFrame(values, columns=[form.format(k + 1) for k in range(20)])
    )
    options = None
    if "member" not in form:
        with pytest.raises(InputError, match=r"members of an ensemble.*\[0-9\]\*=member"):
            clean_forecasts(table)
        options = ReadOptions(columns={form.format("[0-9]*"): "member"})
    found = clean_forecasts(table, options).pivot(index=KEYS[::-1], columns="member")
    np.testing.assert_array_equal(found, values)


@pytest.mark.parametrize(
    ("name", "usual", "odd", "flag"),
    [
        ("quality_flag", "Good", "Bad", "Bad"),
        ("Quality", 192, 0, "0"),
        ("flag", 0, 1, "1"),
        ("is_valid", True, False, "false"),
        ("flag", "A", "E", "E"),
        ("flag", "OK", "Curtailment", "curtailed"),
        ("curtailed", False, True, "curtailed"),
        ("status", "Running", "Stopped", ""),
    ],
)
def test_only_the_odd_readings_are_flagged(name, usual, odd, flag):
    cells = [odd, *[usual] * (len(ACTUALS) - 1)]
    flags = fleet_of(actuals=ACTUALS.assign(**{name: cells})).actuals["flag"]
    assert flags.tolist() == [flag, *[""] * (len(ACTUALS) - 1)]


def test_flags_state_files_columns_and_ids(tmp_path):
    meters = ACTUALS.assign(site_id="M" + ACTUALS["site_id"].str.len().astype(str), power_mw=0)
    meters["Wert"] = 1000 * ACTUALS["power_mw"]
    save(tmp_path / "in", {"sites": SITES, "forecasts": FORECASTS, "export": meters})
    flags = "--table actuals=export.csv --column wert=power_kw --alias M3=007 --alias M4=Éole"
    words = [str(tmp_path / "in"), "--out", str(tmp_path / "out"), *flags.split()]
    assert CliRunner().invoke(convert, words).exit_code == 0
    assert_is(read_fleet(tmp_path / "out"), TABLES)


def test_a_point_forecast_and_a_meter_file_are_enough(tmp_path):
    forecast = POINTS.drop(columns="issued_at").rename(columns={"point_mw": "forecast"})
    save(tmp_path, {"wind_forecast": forecast, "meter": WIDE.reset_index()})
    with pytest.raises(InputError, match="--issued-at 'D-1 11:00'"):
        read_fleet(tmp_path)
    fleet = read_fleet(tmp_path, ReadOptions(issued_at="D-1 10:00", timezone="UTC"))
    peaks = np.maximum(WIDE.max(), POINTS.groupby("site_id")["point_mw"].max())
    assert_is(
        fleet,
        {"sites": SITES.assign(capacity_mw=list(peaks)), "forecasts": POINTS, "actuals": ACTUALS},
    )
    assert noted(fleet, "no sites table")


def test_series_periods_and_unnamed_levels():
    forecasts = POINTS.set_index(["start", "site_id", "issued_at"])["point_mw"]
    forecasts = forecasts.rename_axis([None] * 3).rename(None)
    periods = WIDE.tz_localize(None).to_period("h").rename_axis(None)
    for sites, actuals in ((CAPACITY, periods), (pd.Series(CAPACITY), periods.stack())):
        fleet = fleet_from_frames(sites, forecasts, actuals, options=ReadOptions(timezone="UTC"))
        assert_is(fleet, TABLES | {"forecasts": POINTS})


def test_wide_frames_and_leads():
    leads = FORECASTS.assign(lead=FORECASTS["start"] - FORECASTS["issued_at"])
    hours = leads.assign(lead_hours=leads["lead"] / pd.Timedelta(hours=1)).drop(columns="lead")
    for table in (RUNS, leads.drop(columns="start"), hours.drop(columns="issued_at")):
        assert_is(fleet_of(forecasts=table), TABLES)
    by_lead = leads.pivot(index=KEYS[:2], columns="lead", values="q50")
    for table in (RUNS["q50"], by_lead):
        assert_is(fleet_of(forecasts=table), TABLES | {"forecasts": POINTS})
    assert len(forecasts_of(fleet_of(sites=None, forecasts=RUNS))) == len(FORECASTS)
    with pytest.raises(InputError, match="horizon=lead_hours"):
        fleet_of(forecasts=hours.drop(columns="start").rename(columns={"lead_hours": "horizon"}))


@pytest.mark.parametrize("name", ["variable", "scenario"])
def test_a_column_of_levels_is_known_by_its_cells(name):
    assert_is(fleet_of(forecasts=FORECASTS.melt(KEYS, var_name=name)), TABLES)


def test_rows_that_an_unused_column_tells_apart_are_not_merged():
    for name, table in (("actuals", ACTUALS), ("forecasts", POINTS)):
        mixed = pd.concat([table.assign(channel=kind) for kind in ("in", "out")])
        with pytest.raises(InputError, match="same site and time, and may differ in 'channel'"):
            fleet_of(**{name: mixed})


@pytest.mark.parametrize("rows", [["Details,,Values", "{}"], ["{}", ",,MW"]])
def test_a_row_beside_a_header_that_we_do_not_know(tmp_path, rows):
    text = (
        "\n".join(rows).format("site,Horodate,P") + "\n" + ACTUALS.to_csv(index=False, header=False)
    )
    (save(tmp_path, TABLES) / "actuals.csv").write_text(text, encoding="utf-8")
    assert_is(read(tmp_path), TABLES)
