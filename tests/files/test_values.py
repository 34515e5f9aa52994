"""Levels, shapes, units and numbers."""

import numpy as np
import pandas as pd
import pytest

from stream_app.errors import InputError
from stream_app.files.frames import clean_actuals, clean_forecasts, clean_sites, fleet_from_frames
from stream_app.files.options import ReadOptions
from stream_app.files.vocabulary import level_name, levels_of
from tests.files.samples import (
    CAPACITY,
    LEVELS,
    assert_is,
    forecasts_of,
    noted,
    read,
    read_text,
    save,
    small_fleet,
    times,
)

TABLES = small_fleet()
FORECASTS, ACTUALS = TABLES["forecasts"], TABLES["actuals"]
KEYS = ["site_id", "issued_at", "start"]


def renamed(names):
    return FORECASTS.rename(columns=dict(zip(LEVELS, names, strict=True)))


@pytest.mark.parametrize(
    "names",
    [
        ["P10", "P50", "P90"],
        ["0.1", "0.5", "0.9"],
        ["0,1", "0,5", "0,9"],
        ["10%", "50 %", "90%"],
        ["10", "50", "90"],
        ["q0.1", "q0.5", "q0.9"],
        ["q100", "q500", "q900"],
        ["quantile_0.10", "median", "quantile_0.90"],
        ["p10_mw", "P50 (MW)", "forecast_p90"],
        ["10th percentile", "50th percentile", "90th percentile"],
        ["POE90", "POE_50", "10% POE"],
    ],
)
def test_names_of_levels(tmp_path, names):
    fleet = read(save(tmp_path, TABLES | {"forecasts": renamed(names)}))
    assert_is(fleet, TABLES)
    assert fleet.notes == []


def test_written_names_of_levels_read_back():
    levels = [0.005, 0.01, 0.025, 0.07, 0.5, 0.975, 0.995]
    names = [level_name(level) for level in levels]
    assert names[:3] == ["q0.5", "q01", "q2.5"]
    assert [level.share for level in levels_of(names)] == levels


@pytest.mark.parametrize("names", [[0.1, 0.5, 0.9], ["P10", "P50", "P90"], [10, 50, 90]])
def test_long_form(tmp_path, names):
    long = renamed(names).melt(KEYS, var_name="quantile").sample(frac=1, random_state=0)
    assert_is(read(save(tmp_path, TABLES | {"forecasts": long})), TABLES)


def test_a_level_given_again_in_long_form_is_a_later_row():
    long = FORECASTS[:1].melt(KEYS, var_name="level")
    found = clean_forecasts(pd.concat([long, long[1:2].assign(value=7.0)]))
    low, median, high = long["value"]
    assert found[[0.1, 0.5, 0.9]].to_numpy().tolist() == [[low, median, high], [low, 7, high]]


def test_exceedance_is_recognised_and_said(tmp_path):
    save(tmp_path, TABLES | {"forecasts": renamed(["P90", "P50", "P10"])})
    fleet = read(tmp_path)
    assert_is(fleet, TABLES)
    assert noted(fleet, "forecasts.csv", "exceedance convention")
    assert read(tmp_path, exceedance=True).notes == []
    kept = read(tmp_path, exceedance=False)
    assert forecasts_of(kept)[0.1].tolist() == FORECASTS["q90"].tolist()
    assert noted(kept, "despite --no-exceedance")


def test_one_site_may_use_exceedance_with_uneven_levels():
    own = FORECASTS["site_id"] == "007"
    table = pd.concat([renamed(["P80", "P50", "P10"])[own], renamed(["P10", "P50", "P80"])[~own]])
    with pytest.warns(UserWarning, match="throughout for '007'"):
        found = clean_forecasts(table).set_index("site_id")
    for site, levels in (("007", [0.2, 0.5, 0.9]), ("Éole", [0.1, 0.5, 0.8])):
        given = found.loc[site].dropna(axis=1).iloc[:, 2:]
        assert list(given) == levels
        assert (given.to_numpy() == FORECASTS.loc[FORECASTS["site_id"] == site, LEVELS]).all(
            axis=None
        )


def test_dirty_values_are_left_for_the_engine(tmp_path):
    dirty = pd.concat([FORECASTS, FORECASTS[-1:].assign(q50=0.25)], ignore_index=True)
    dirty.loc[0, LEVELS] = [3, 2, 1]
    dirty.loc[1, "q50"] = np.nan
    dirty.loc[2, "site_id"] = "stranger"
    dirty.loc[3, "start"] = pd.Timestamp("2099-01-01T00:00Z")
    fleet = read(save(tmp_path, TABLES | {"forecasts": dirty}))
    assert_is(fleet, TABLES | {"forecasts": dirty})
    assert forecasts_of(fleet)[0.5].iloc[-1] == 0.25
    assert fleet.notes == []


def test_the_highest_revision_comes_last():
    rows = pd.concat([FORECASTS[:1].assign(revision=r, q10=r) for r in (2, 0, 1)])
    assert clean_forecasts(rows)[0.1].tolist() == [0, 1, 2]


def test_quarter_hours_are_averaged_where_the_hour_is_whole():
    quarters = small_fleet(days=1, minutes=15)["forecasts"]
    with pytest.warns(UserWarning, match="approximates"):
        found = clean_forecasts(pd.concat([quarters[1:], quarters[-1:]]))
    expected = quarters.groupby([quarters["start"].dt.floor("h"), "site_id"])[LEVELS].mean()[1:]
    found = found.set_index(["start", "site_id"]).sort_index()
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found[[0.1, 0.5, 0.9]], expected, rtol=1e-6)


@pytest.mark.parametrize("names", [{}, {"Éole": "ÉOLE (MW)", "007": "7"}])
def test_wide_actuals(tmp_path, names):
    wide = ACTUALS.pivot(index="start", columns="site_id", values="power_mw").rename(columns=names)
    save(tmp_path, TABLES)
    wide.assign(comment="fine").rename_axis(None).to_csv(tmp_path / "actuals.csv")
    fleet = read(tmp_path)
    assert_is(fleet, TABLES)
    assert noted(fleet, "'comment'", "not used")
    assert noted(fleet, "were read as the sites '007', 'Éole'") == bool(names)


def test_ids_stay_text_and_apart(tmp_path):
    ids = ["007", "7", "1e3", "NA", "=1+1", "a", "A"]
    sites = pd.DataFrame({"site_id": ids, "capacity_mw": 1})
    actuals = pd.DataFrame({"site_id": [*ids, "07"], "start": "2025-01-01T00:00Z", "power_mw": 1})
    fleet = read(save(tmp_path, {"sites": sites, "actuals": actuals}))
    assert fleet.sites["site_id"].tolist() == ids
    assert fleet.actuals["site_id"].tolist() == [*ids, "07"]


@pytest.mark.parametrize("unit", ["kW", "pu", "%"])
@pytest.mark.parametrize("said_by", ["flag", "header", "column", "row"])
def test_units(tmp_path, unit, said_by):
    share = 1 / ACTUALS["site_id"].map(CAPACITY)
    factor = {"kW": 1000, "pu": share, "%": 100 * share}[unit]
    tables = {
        "forecasts": FORECASTS.assign(**{name: FORECASTS[name] * factor for name in LEVELS}),
        "actuals": ACTUALS.assign(power=ACTUALS["power_mw"] * factor).drop(columns="power_mw"),
    }
    for name, table in tables.items():
        values = [column for column in table if column not in KEYS]
        if said_by == "header":
            tables[name] = table.rename(columns={column: f"{column} [{unit}]" for column in values})
        elif said_by == "column":
            tables[name] = table.assign(unit=unit)
        elif said_by == "row":
            units = pd.DataFrame([dict.fromkeys(values, unit)])
            tables[name] = pd.concat([units, table])[list(table)]
    assert_is(
        read(save(tmp_path, TABLES | tables), unit=unit if said_by == "flag" else None), TABLES
    )


def test_energy_and_capacity_units():
    readings = small_fleet(minutes=15)["actuals"]
    energy = readings.assign(energy_kwh=readings["power_mw"] * 250).drop(columns="power_mw")
    np.testing.assert_allclose(clean_actuals(energy)["power_mw"], readings["power_mw"])
    sites = pd.DataFrame({"Site": ["a"], "Capacity": [2500]})
    assert clean_sites(sites, ReadOptions(unit="kW"))["capacity_mw"].tolist() == [2.5]
    assert clean_sites(sites.rename(columns={"Capacity": "capacity_kWp"}))["capacity_mw"][0] == 2.5


def test_shares_follow_a_change_of_capacity():
    sites = pd.DataFrame(
        {"site_id": "a", "capacity_mw": [20, 10], "effective_from": ["2025-03-14T00:00Z", None]}
    )
    when = ["2025-03-13T23:00Z", "2025-03-14T00:00Z"]
    actuals = pd.DataFrame({"site_id": "a", "start": when, "power_pu": 0.5})
    assert fleet_from_frames(sites, FORECASTS, actuals).actuals["power_mw"].tolist() == [5, 10]
    with pytest.raises(InputError, match="needs a sites table"):
        clean_actuals(actuals)


def power(folder, cells, sep=";", **options):
    rows = [("site_id", "start", "power_mw"), *(("a", "2025-01-01T00:00Z", cell) for cell in cells)]
    return read_text(folder, "actuals.csv", "\n".join(map(sep.join, rows)), **options)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (
            ["1.234,5", "1.234", "1\u202f234,5", "0,25", "1,234"],
            [1234.5, 1234, 1234.5, 0.25, 1.234],
        ),
        (["1,234.5", "1,234", "1'234.5", "0.25", "1.234"], [1234.5, 1234, 1234.5, 0.25, 1.234]),
        (["−0.5", "(0.5)", "0.5-", "+2", "１２.５", "1E3"], [-0.5, -0.5, -0.5, 2, 12.5, 1000]),
        (["NA", "n/a", "#N/A", "null", "-", "", "NaN", "1"], [*[np.nan] * 7, 1]),
    ],
)
def test_numbers(tmp_path, cells, values):
    fleet = power(tmp_path, cells)
    np.testing.assert_array_equal(fleet.actuals["power_mw"], values)
    assert fleet.notes == []


def test_a_mark_that_could_be_either_is_asked_for(tmp_path):
    for cell, sep in (("1.234", ";"), ("1,234", "\t")):
        with pytest.raises(InputError, match=f"row 3: '{cell}'.*--decimal"):
            power(tmp_path, ["12", cell], sep)
    for decimal, value in (("point", 1.234), ("comma", 1234)):
        assert power(tmp_path, ["1.234"], decimal=decimal).actuals["power_mw"][0] == value


def test_a_bad_cell_is_missing_and_named(tmp_path):
    table = FORECASTS.astype({"q50": object})
    table.loc[[3, 5], "q50"] = "#DIV/0!"
    fleet = read(save(tmp_path, TABLES | {"forecasts": table}))
    assert_is(fleet, TABLES | {"forecasts": FORECASTS.assign(q50=FORECASTS["q50"].drop([3, 5]))})
    assert fleet.notes == [
        "forecasts.csv, row 5: '#DIV/0!' in 'q50' is no number and counts as missing "
        "(2 times, in rows 5, 7)."
    ]


def test_the_optional_columns_of_actuals(tmp_path):
    fleet = read_text(
        tmp_path,
        "actuals.csv",
        "site_id,start,power_mw,minutes,reported_at,revision,flag\n"
        "a,2025-01-01T00:00Z,1,PT15M,NA,,NA\n"
        "a,2025-01-01T00:00Z,2,15,2025-01-03T00:00Z,1,curtailed\n"
        "a,2025-01-01T00:00Z,3,15,soon,2,\n"
        "a,2025-01-01T00:00Z,4,15,,b,\n",
    )
    actuals = fleet.actuals
    assert times(actuals["reported_at"]) == ["2025-01-01 00:15", "2025-01-03 00:00"]
    assert actuals[["revision", "flag"]].to_numpy().tolist() == [[0, ""], [1, "curtailed"]]
    assert noted(fleet, "row 4", "'soon'")
    assert noted(fleet, "row 5", "no revision")


def test_a_bad_site_costs_no_other(tmp_path):
    fleet = read_text(
        tmp_path,
        "sites.csv",
        "site_id,capacity_mw,lat,lon,Technology,zone,effective_until\n"
        "a,1,50,4,PV,North,9999-12-31\nb,2,500,4,Wind,fleet,\nc,-3,,,,,\nd,4,50,,,NA,\n"
        "Total,4,,,,,\n",
    )
    sites = fleet.sites.set_index("site_id")
    assert list(sites.index) == ["a", "b", "d"]
    assert sites["technology"].dropna().tolist() == ["solar", "wind"]
    assert sites[["latitude", "longitude", "zone"]].count().tolist() == [1, 1, 1]
    for row, cause in (
        (3, "no latitude"),
        (3, "zone"),
        (4, "capacity"),
        (5, "longitude"),
        (6, "total"),
    ):
        assert noted(fleet, f"row {row}", cause)


def test_frames_with_an_index_or_float_labels_and_a_system_forecast():
    forecasts = renamed([0.1, 0.5, 0.9])
    system = forecasts[forecasts["site_id"] == "007"].drop(columns="site_id")
    fleet = fleet_from_frames(
        TABLES["sites"].set_index("site_id"), forecasts.set_index(KEYS), ACTUALS, system
    )
    assert_is(fleet, TABLES)
    pd.testing.assert_frame_equal(fleet.system_forecasts, clean_forecasts(system))
    assert list(fleet.system_forecasts) == ["issued_at", "start", 0.1, 0.5, 0.9]
    assert fleet.system_forecasts[0.9].tolist() == system[0.9].tolist()
