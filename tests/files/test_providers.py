"""Each provider's format, on small simulated files in its layout."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from stream_app.errors import InputError, SettingError
from tests.files.samples import forecasts_of, noted, read, read_text, times

LEVELS = [0.1, 0.5, 0.9]


def elia_rows(sites, capacity=lambda time: 900):
    """Two UTC days over the spring clock change. Each hour's quarters are 0, 1, 2 and 3 higher."""
    return pd.DataFrame(
        {
            "datetime": time.isoformat(),
            **site,
            "measured": 100 + time.minute / 15,
            **{
                f"{product}{level}": base + step + time.minute / 15
                for product, base in (("dayahead11h", 100), ("dayahead", 200))
                for level, step in (("confidence10", -10), ("forecast", 0), ("confidence90", 10))
            },
            "monitoredcapacity": capacity(time),
        }
        for time in pd.date_range("2025-03-29", periods=192, freq="15min", tz="UTC")
        for site in sites
    )


def test_elia_wind(tmp_path):
    site = {"offshoreonshore": "Onshore", "region": "Flanders", "gridconnectiontype": "Dso"}
    rows = elia_rows([site], lambda time: 900 if time < pd.Timestamp("2025-03-29T23:00Z") else 950)
    rows.loc[[0, 4, 5], "measured"] = np.nan
    for name in ("wind.json", "wind again.json"):
        rows.to_json(tmp_path / name, orient="records")
    fleet = read(tmp_path, format="elia")
    found = forecasts_of(fleet)
    runs = found.groupby("issued_at")["start"].agg(["min", "size"]).reset_index()
    assert times(runs["issued_at"]) == ["2025-03-28 10:00", "2025-03-29 10:00", "2025-03-30 09:00"]
    assert times(runs["min"]) == ["2025-03-29 00:00", "2025-03-29 23:00", "2025-03-30 22:00"]
    assert runs["size"].tolist() == [23, 23, 2]
    assert (found[LEVELS] == [91.5, 101.5, 111.5]).all(axis=None)
    assert fleet.actuals["power_mw"].tolist() == [102, *[101.5] * 46]
    assert fleet.sites[["site_id", "capacity_mw", "zone", "technology"]].to_numpy().tolist() == [
        ["onshore-flanders-dso", capacity, "Flanders", "wind"] for capacity in (900, 950)
    ]
    assert times(fleet.sites["effective_from"].dropna()) == ["2025-03-29 23:00"]
    evening = read(tmp_path, format="elia", product="dayahead")
    assert evening.issues[-1] == pd.Timestamp("2025-03-30T16:00Z")
    assert set(forecasts_of(evening)[0.5]) == {201.5}
    with pytest.raises(SettingError, match="choose from dayahead11h"):
        read(tmp_path, format="elia", product="tomorrow")


@pytest.mark.parametrize(
    ("site", "column"),
    [
        (
            {"offshoreonshore": "Onshore", "region": "Flanders", "gridconnectiontype": "Dso"},
            "offshoreonshore",
        ),
        ({"region": "Liège"}, "region"),
    ],
)
def test_elia_notes_a_mistyped_label(tmp_path, site, column):
    rows = elia_rows([site])
    rows.to_csv(tmp_path / "export.csv", index=False)
    assert not noted(read(tmp_path, format="elia"), "spelling")
    rows.loc[7, column] += "."
    rows.to_csv(tmp_path / "export.csv", index=False)
    cell = f"row 9: '{site[column]}.' in '{column}'"
    assert noted(read(tmp_path, format="elia"), cell, "site of its own")


def test_elia_solar_counts_no_region_twice(tmp_path):
    flemish = ["Antwerp", "East-Flanders", "Flemish-Brabant", "Limburg", "West-Flanders"]
    regions = ["Belgium", "Brussels", "Flanders", "Wallonia", "Liège", *flemish]
    rows = elia_rows([{"region": region} for region in regions])[::-1]
    labels = {
        "measured": "Measured & Upscaled",
        "dayahead11hforecast": "Day Ahead 11AM forecast",
        "dayahead11hconfidence10": "Day Ahead 11AM P10",
        "dayahead11hconfidence90": "Day Ahead 11AM P90",
    }
    rows.rename(columns=labels).to_csv(tmp_path / "solar.csv", sep=";", index=False)
    fleet = read(tmp_path, format="elia")
    expected = {name.lower() for name in ("Brussels", "Wallonia", *flemish)}
    for table in (fleet.sites, fleet.actuals, forecasts_of(fleet)):
        assert set(table["site_id"]) == expected
    assert set(fleet.sites["zone"]) == {"Brussels", "Flanders", "Wallonia"}
    assert fleet.system_forecasts[0.9].tolist() == [111.5] * 48
    rows[rows["region"] == "Belgium"].to_csv(tmp_path / "solar.csv", index=False)
    alone = read(tmp_path, format="elia")
    assert (alone.sites["site_id"].tolist(), alone.system_forecasts) == (["belgium"], None)


def solcast_rows(**fields):
    ends = ["10:00", "10:30", "11:00", "11:30"]
    return [
        {name: kw * (i + 1) for name, kw in fields.items()}
        | {"period_end": f"2025-06-01T{end}:00.0000000Z", "period": "PT30M"}
        for i, end in enumerate(ends)
    ]


def test_solcast(tmp_path):
    rows = solcast_rows(pv_estimate=400, pv_estimate10=400, pv_estimate90=800)
    (tmp_path / "roof_2025-06-01T0940Z.json").write_text(json.dumps({"forecasts": rows}))
    (tmp_path / "shed").mkdir()
    as_csv = pd.DataFrame(rows).rename(columns=lambda name: name.title().replace("_", ""))
    as_csv.to_csv(tmp_path / "shed" / "1.csv", index=False)
    estimates = {"estimated_actuals": solcast_rows(pv_estimate=200)[::-1]}
    (tmp_path / "shed" / "2.json").write_text(json.dumps(estimates))
    (tmp_path / "sites.csv").write_text("site_id,capacity_kw\nroof,4000\nshed,4000")
    fleet = read(tmp_path, format="solcast")
    found = forecasts_of(fleet)
    assert found["site_id"].tolist() == fleet.sites["site_id"].tolist() == ["roof", "shed"]
    assert times(found["start"]) == ["2025-06-01 10:00"] * 2
    assert times(found["issued_at"]) == ["2025-06-01 09:30"] * 2
    assert found[LEVELS].to_numpy().tolist() == [[1, 1, 2]] * 2
    assert times(fleet.actuals["start"]) == ["2025-06-01 10:00"]
    assert fleet.actuals["power_mw"].tolist() == [pytest.approx(0.5)]
    assert noted(fleet, "--issued-at")
    given = {"site_id": "x", "issued_at": "2025-06-01T09:00Z", "unit": "MW"}
    one = forecasts_of(read(tmp_path / "shed" / "1.csv", format="solcast", **given))
    assert (one["site_id"][0], one["issued_at"][0].minute, one[0.9][0]) == ("x", 0, 2000)


def test_solcast_with_starts_points_and_both_lists(tmp_path):
    rows = pd.DataFrame(solcast_rows(pv_estimate=400)).drop(columns="period")
    rows = rows.rename(columns={"period_end": "period_start"}).to_dict("records")
    text = json.dumps({"forecasts": rows, "estimated_actuals": solcast_rows(pv_estimate=200)[:3]})
    fleet = read_text(tmp_path, "a.json", text, format="solcast")
    found = forecasts_of(fleet)
    assert times(found["start"]) == ["2025-06-01 10:00", "2025-06-01 11:00"]
    assert found["point_mw"].tolist() == pytest.approx([0.6, 1.4])
    assert fleet.actuals["power_mw"].tolist() == [pytest.approx(0.5)]


def test_elia_flags_what_it_had_cut_and_keeps_its_quarters(tmp_path):
    site = {"offshoreonshore": "Offshore", "region": "Federal", "gridconnectiontype": "Elia"}
    rows = elia_rows([site]).assign(decrementalbidid="''")
    rows.loc[[5, 8, 12], "decrementalbidid"] = ["13,000", "0,000", None]
    fleet = read_text(tmp_path, "wind.csv", rows.to_csv(index=False), format="elia")
    assert fleet.actuals["flag"].tolist() == ["", "curtailed", *[""] * 46]
    assert fleet.readings(15)["flag"].tolist() == [*[""] * 5, "curtailed", *[""] * 186]
    assert noted(fleet, "'dayaheadconfidence90' are not used")


def test_the_latest_offer_of_an_aemo_run_stands_and_is_not_known_early(tmp_path):
    head = "DUID,FORECAST_RUN_DATETIME,OFFERDATETIME,INTERVAL_DATETIME,FORECAST_TYPE,FORECAST_VALUE"
    for name, offered, value in (("a", "08:58", 2), ("b", "08:40", 1), ("c", "10:05", 3)):
        lines = [
            f"WF1,2025/01/10 09:00:00,2025/01/10 {offered}:00,2025/01/10 {end}:00,POE_50,{value}"
            for end in ("12:30", "13:00")
        ]
        (tmp_path / f"{name}.csv").write_text("\n".join([head, *lines]))
    found = forecasts_of(read(tmp_path, format="aemo"))
    assert found[0.5].tolist() == [2, 3]
    assert times(found["available_at"]) == ["2025-01-09 23:00", "2025-01-10 00:05"]


def test_an_hour_ending_point_forecast_is_not_taken_for_actuals(tmp_path):
    text = "DeliveryDate,HourEnding,Resource,Forecast MW\n07/01/2025,24,a,5"
    given = {"format": "hour-ending", "timezone": "UTC", "issued_at": "H-2"}
    fleet = read_text(tmp_path, "day.csv", text, **given)
    assert (forecasts_of(fleet)["point_mw"].tolist(), len(fleet.actuals)) == ([5], 0)


def test_aemo_rooftop(tmp_path):
    lines = [
        "C,NEMP.WORLD,ROOFTOP_PV_FORECAST,AEMO,PUBLIC,2025/01/10,09:00:05",
        "I,ROOFTOP,FORECAST,1,VERSION_DATETIME,REGIONID,INTERVAL_DATETIME,POWERMEAN,POWERPOE50,"
        "POWERPOELOW,POWERPOEHIGH",
        *(
            f'D,ROOFTOP,FORECAST,1,"2025/01/10 09:00:00",{region},"2025/01/10 {end}:00",0,{values}'
            for end, values in (("12:30", "20,10,30"), ("13:00", "40,30,50"))
            for region in ("QLD1", "QLDN")
        ),
        "I,ROOFTOP,ACTUAL,2,INTERVAL_DATETIME,REGIONID,POWER,QI,TYPE,LASTCHANGED",
        'D,ROOFTOP,ACTUAL,2,"2025/01/10 12:30:00",QLD1,21,1,MEASUREMENT,"2025/01/10 12:49:00"',
        'D,ROOFTOP,ACTUAL,2,"2025/01/10 13:00:00",QLD1,41,1,MEASUREMENT,"2025/01/10 13:19:00"',
        'D,ROOFTOP,ACTUAL,2,"2025/01/10 13:00:00",QLD1,99,1,SATELLITE,"2025/01/10 13:20:00"',
        "D,ROOF",
        'C,"END OF REPORT",11',
    ]
    with zipfile.ZipFile(tmp_path / "PUBLIC_ROOFTOP.zip", "w") as archive:
        archive.writestr("PUBLIC_ROOFTOP.CSV", "\r\n".join(lines))
    fleet = read(tmp_path, format="aemo", timezone="Australia/Sydney")
    start, issued = pd.Timestamp("2025-01-10T02:00Z"), pd.Timestamp("2025-01-09T23:00Z")
    assert forecasts_of(fleet).to_numpy().tolist() == [["QLD1", issued, start, 20, 30, 40]]
    reported = pd.Timestamp("2025-01-10T03:19Z")
    assert fleet.actuals.to_numpy().tolist() == [["QLD1", start, 60, 31, reported, 0, ""]]
    assert noted(fleet, "row 11", "no section")


def test_aemo_units_in_long_form(tmp_path):
    lines = ["DUID,FORECAST_RUN_DATETIME,INTERVAL_DATETIME,FORECAST_TYPE,FORECAST_VALUE"] + [
        f"WF1,2025/01/10 09:00:00,2025/01/10 {end}:00,{kind},{value + more}"
        for end, more in (("12:30", 0), ("13:00", 2))
        for kind, value in (("MEAN", 0), ("POE_10", 30), ("POE_50", 20), ("POE_90", 10))
    ]
    found = forecasts_of(read_text(tmp_path, "units.csv", "\n".join(lines), format="aemo"))
    assert times(found["start"]) == ["2025-01-10 02:00"]
    assert found[LEVELS].to_numpy().tolist() == [[11, 21, 31]]


@pytest.mark.parametrize(
    ("date", "hours", "options"),
    [
        ("03/09/2025", [1, 2, *range(4, 25)], {}),
        ("03/09/2025", [1, *range(3, 25)], {}),
        ("03/09/2025", range(1, 24), {}),
        ("11/02/2025", [1, 2, "2,Y", *range(3, 25)], {}),
        ("11/02/2025", [1, 2, 25, *range(3, 25)], {"repeated_hour": "second"}),
        ("11/02/2025", [1, 2, "02X", *range(3, 25)], {}),
        ("11/02/2025", range(1, 26), {"repeated_hour": "order"}),
    ],
)
def test_hour_ending_days_of_23_and_25_hours(tmp_path, date, hours, options):
    rows = [f"{date},a,{i},{hour}" + ",N" * ("Y" not in str(hour)) for i, hour in enumerate(hours)]
    text = "\n".join(["Delivery Date,Resource,MW,Hour Ending,DSTFlag", *sorted(rows)])
    (tmp_path / "day (1).csv").write_text(text)
    zone = "America/Chicago"
    actuals = read_text(
        tmp_path, "day.csv", text, format="hour-ending", timezone=zone, **options
    ).actuals
    expected = pd.date_range(date, periods=len(rows), freq="h", tz=zone)
    assert list(actuals["start"]) == list(expected)
    assert actuals["power_mw"].tolist() == list(range(len(rows)))
    with pytest.raises(InputError, match="--timezone"):
        read(tmp_path, format="hour-ending")


def test_hour_ending_forecasts_with_exceedance_percentages(tmp_path):
    text = "DeliveryDate,HourEnding,80%,50%,20%\n07/01/2025,24:00,1,2,3"
    given = {"timezone": "America/New_York", "site_id": "a", "issued_at": "D-1 09:00"}
    fleet = read_text(tmp_path, "day.csv", text, format="hour-ending", **given)
    found = forecasts_of(fleet)
    assert times(found["start"]) + times(found["issued_at"]) == [
        "2025-07-02 03:00",
        "2025-06-30 13:00",
    ]
    assert found[[0.2, 0.5, 0.8]].to_numpy().tolist() == [[1, 2, 3]]
    assert noted(fleet, "exceedance")


def test_ercot_reports(tmp_path):
    text = (
        "DELIVERY_DATE,HOUR_ENDING,SYSTEM_WIDE_GEN,STWPF_SYSTEM_WIDE,WGRPP_SYSTEM_WIDE,"
        "GEN_LZ_WEST,COP_HSL_LZ_WEST,STWPF_LZ_WEST,WGRPP_LZ_WEST,DSTFlag\n"
        "07/01/2025,8,90,91,81,9,0,10,8,N\n07/01/2025,12,,70,60,,0,7,6,N\n"
    )
    name = "cdr.00013028.0000000000000000.20250701.095512.WPP.csv"
    fleet = read_text(tmp_path, name, text, format="hour-ending")
    issued, start = pd.Timestamp("2025-07-01T14:55:12Z"), pd.Timestamp("2025-07-01T16:00Z")
    assert forecasts_of(fleet).to_dict("records") == [
        {"site_id": "lzwest", "issued_at": issued, "start": start, 0.2: 6, 0.5: 7}
    ]
    assert fleet.system_forecasts[[0.2, 0.5]].to_numpy().tolist() == [[60, 70]]
    assert fleet.actuals[["power_mw", "reported_at"]].to_numpy().tolist() == [[9, issued]]
    assert noted(fleet, "levels 0.2, 0.5 are too few")


@pytest.mark.parametrize("name", ["perform", "elia", "solcast", "aemo", "hour-ending"])
def test_files_of_another_format_are_refused(tmp_path, name):
    with pytest.raises(InputError, match=f"no forecasts or actuals in the format {name}"):
        read_text(tmp_path, "prices.csv", "hub,price\na,1", format=name)


def test_a_reading_that_is_revised_back_ends_as_it_began(tmp_path):
    rows = [f"07/01/2025,1,a,{mw},2025-07-0{day}T00:00Z" for day, mw in enumerate((5, 5, 6, 5), 2)]
    text = "\n".join(["date,HE,site,MW,reported_at", *rows])
    actuals = read_text(tmp_path, "a.csv", text, format="hour-ending", timezone="UTC").actuals
    assert actuals["power_mw"].tolist() == [5, 6, 5]
    assert actuals["reported_at"].dt.day.tolist() == [2, 4, 5]


def test_a_solcast_response_in_megawatts_is_refused_until_the_unit_is_given(tmp_path):
    ends = pd.date_range("2025-06-01 00:30", periods=96, freq="30min", tz="UTC")
    power = 20 + 10 * np.sin(np.arange(96) / 7)
    rows = pd.DataFrame({"PeriodEnd": ends, "Period": "PT30M", "PvEstimate": power})
    rows.to_csv(tmp_path / "field.csv", index=False)
    (tmp_path / "sites.csv").write_text("site_id,capacity_mw\nfield,40")
    with pytest.raises(InputError, match="--unit MW"):
        read(tmp_path, format="solcast")
    found = forecasts_of(read(tmp_path, format="solcast", unit="MW"))
    np.testing.assert_allclose(found["point_mw"], power.reshape(-1, 2).mean(axis=1), rtol=1e-6)


@pytest.mark.parametrize(("text", "exceeded"), [("POE10", 0.9), ("POE_90", 0.1)])
def test_an_aemo_offer_of_higher_priority_stands_over_a_later_one(tmp_path, text, exceeded):
    head = "DUID,RUN_DATETIME,OFFERDATETIME,FORECAST_PRIORITY,INTERVAL_DATETIME,FORECAST_TYPE"
    lines = [
        f"WF1,2025/01/10 09:00,2025/01/10 {offered},{priority},2025/01/10 {end},{text},{value}"
        for offered, priority, value in (("08:10", 2, 7), ("08:55", 1, 3))
        for end in ("12:30", "13:00")
    ]
    content = "\n".join([head + ",FORECAST_VALUE", *lines])
    assert forecasts_of(read_text(tmp_path, "a.csv", content, format="aemo"))[
        exceeded
    ].tolist() == [7]
