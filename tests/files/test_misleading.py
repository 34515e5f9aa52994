"""Tables that would be read wrongly, and without a word, if taken at first sight."""

import openpyxl
import pytest

from stream_app.errors import InputError
from tests.files.samples import (
    assert_is,
    forecasts_of,
    noted,
    read,
    read_text,
    save,
    small_fleet,
    spelled,
    times,
)
from tests.files.test_providers import elia_rows

WIND = {"offshoreonshore": "Onshore", "region": "Flanders", "gridconnectiontype": "Dso"}


def actuals(folder, header, *rows, **options):
    text = "\n".join([header, *rows])
    return read_text(folder, "actuals.csv", text, **{"timezone": "UTC"} | options)


@pytest.mark.parametrize(("name", "cell"), [("DSTFlag", ""), ("DSTFlag", "N"), ("is_dst", "")])
def test_a_flag_that_marks_nothing_does_not_merge_the_repeated_hours(tmp_path, name, cell):
    header, zone = f"site,date,hour ending,{name},MW", "America/Chicago"
    rows = [f"a,2025-11-02,{hour},{cell},{i}" for i, hour in enumerate((1, 2, 2, 3))]
    fleet = actuals(tmp_path, header, *rows, timezone=zone)
    assert fleet.actuals["start"].dt.hour.tolist() == [5, 6, 7, 8]
    assert noted(fleet, "placed by the order of the rows")
    with pytest.raises(InputError, match=r"row 2.*--repeated-hour"):
        actuals(tmp_path, header, *rows[1:3], timezone=zone)


def test_a_lone_repeated_hour_with_its_flag_unset_is_the_first(tmp_path):
    header = "site,date,hour ending,DSTFlag,MW"
    fleet = actuals(tmp_path, header, "a,2025-11-02,2,N,1", timezone="America/Chicago")
    assert (times(fleet.actuals["start"]), fleet.notes) == (["2025-11-02 06:00"], [])


@pytest.mark.parametrize("name", ["Time (interval ending)", "Timestamp [Hour Ending]"])
def test_brackets_say_that_times_are_ends(tmp_path, name):
    fleet = actuals(tmp_path, f"site,{name},MW", "a,2025-07-01 01:00,1")
    assert times(fleet.actuals["start"]) == ["2025-07-01 00:00"]


@pytest.mark.parametrize("unit", ["kilowatts", "Kilowatt-hours", "kW, mean", "kWh/h"])
def test_units_in_words(tmp_path, unit):
    fleet = actuals(tmp_path, f'site,time,"power ({unit})"', "a,2025-07-01 01:00,500")
    assert (fleet.actuals["power_mw"].tolist(), fleet.notes) == ([0.5], [])


def test_a_unit_that_is_not_known_is_reported(tmp_path):
    table = "site,time,power (kVA)", "a,2025-07-01 01:00,500"
    assert noted(actuals(tmp_path, *table), "'power (kVA)'", "read as MW")
    assert actuals(tmp_path, *table, unit="kW").notes == []


def test_a_range_of_times_is_no_offset(tmp_path):
    ranges = "a,2025-07-01 01:00-02:00,1", "a,2025-07-01 02:00-03:00,1"
    assert actuals(tmp_path, "site,time,MW", *ranges).actuals["start"].dt.hour.tolist() == [1, 2]
    offsets = "a,2025-07-01 04:00-05:00,1", "a,2025-07-01 04:15-05:00,1"
    assert actuals(tmp_path, "site,time,MW", *offsets).actuals["start"][0].hour == 9


def test_daily_values_are_not_taken_for_hours(tmp_path):
    days = [f"a,2025-07-0{day},240" for day in (1, 2, 3)]
    with pytest.raises(InputError, match=r"row 2.*no time of day.*--minutes 60"):
        actuals(tmp_path, "site,time,MW", *days)
    assert len(actuals(tmp_path, "site,time,MW", *days, minutes=60).actuals) == 3
    midnights = [day.replace(",240", " 00:00,240") for day in days]
    assert noted(actuals(tmp_path, "site,time,MW", *midnights), "every row is at midnight")


def test_an_id_written_as_a_formula(tmp_path):
    fleet = actuals(tmp_path, "site,time,MW", '="007",2025-07-01 01:00,1')
    assert fleet.actuals["site_id"].tolist() == ["007"]


@pytest.mark.parametrize("names", ["q025,q50,q975", "2.5e-02,5.0e-01,9.75e-01", "q２.５,q50,q97.5"])
def test_spellings_of_levels(tmp_path, names):
    text = f"site,issued_at,start,{names}\na,2025-07-01T00:00Z,2025-07-01T05:00Z,1,2,3"
    found = forecasts_of(read_text(tmp_path, "forecasts.csv", text))
    assert found[[0.025, 0.5, 0.975]].to_numpy().tolist() == [[1, 2, 3]]


def test_a_unit_on_only_some_levels_is_reported(tmp_path):
    text = "site,issued_at,start,q10_kw,q50,q90\na,2025-07-01T00:00Z,2025-07-01T05:00Z,1,2,3"
    assert noted(read_text(tmp_path, "forecasts.csv", text), "'q50', 'q90' name no unit")


def test_merged_cells_hold_for_each_of_their_rows(tmp_path):
    tables = small_fleet()
    text = spelled(tables, "%Y-%m-%dT%H:%MZ")
    indexed = text.pop("forecasts").set_index(["issued_at", "start", "site_id"])
    indexed.to_excel(save(tmp_path, text) / "forecasts.xlsx")
    assert_is(read(tmp_path), tables)


@pytest.mark.parametrize("unit", ["%", "pu"])
def test_cells_formatted_as_percentages(tmp_path, unit):
    (tmp_path / "sites.csv").write_text("site_id,capacity_mw\na,200")
    book = openpyxl.Workbook()
    book.active.append(["site", "time", f"power ({unit})"])
    book.active.append(["a", "2025-07-01T01:00Z", 0.45])
    book.active["C2"].number_format = "0.0%"
    book.save(tmp_path / "actuals.xlsx")
    assert read(tmp_path).actuals["power_mw"].tolist() == [pytest.approx(90)]


def test_notes_name_the_providers_column_and_count_a_row_once(tmp_path):
    rows = elia_rows([WIND]).astype(str)
    rows.loc[0, "measured"], rows.loc[1, "datetime"] = "ten", "noon"
    rows.loc[2, "region"] += "\x00"
    fleet = read_text(tmp_path, "wind.csv", rows.to_csv(index=False), format="elia")
    assert noted(fleet, "row 2: 'ten' in 'measured'")
    assert noted(fleet, "row 3: 'noon' in 'datetime'", "was left out.")
    assert len(fleet.sites) == 1


def test_elia_wind_without_its_shore_is_not_taken_for_solar(tmp_path):
    text = elia_rows([WIND]).drop(columns="offshoreonshore").to_csv(index=False)
    with pytest.raises(InputError, match="no column offshoreonshore"):
        read_text(tmp_path, "wind.csv", text, format="elia")


def test_an_aemo_report_saved_with_semicolons_keeps_every_section(tmp_path):
    ends = ["2025/01/10 12:30:00", "2025/01/10 13:00:00"]
    lines = [
        "I;ROOFTOP;FORECAST;1;VERSION_DATETIME;REGIONID;INTERVAL_DATETIME;POWERPOELOW;POWERPOE50;"
        "POWERPOEHIGH",
        *(f"D;ROOFTOP;FORECAST;1;2025/01/10 09:00:00;SA1;{end};1,5;2,5;3,5" for end in ends),
        "I;ROOFTOP;ACTUAL;2;INTERVAL_DATETIME;REGIONID;POWER;;;",
        *(f"D;ROOFTOP;ACTUAL;2;{end};SA1;2,25;;;" for end in ends),
    ]
    fleet = read_text(tmp_path, "report.csv", "\n".join(lines), format="aemo")
    assert forecasts_of(fleet)[[0.1, 0.5, 0.9]].to_numpy().tolist() == [[1.5, 2.5, 3.5]]
    assert fleet.actuals["power_mw"].tolist() == [2.25]
