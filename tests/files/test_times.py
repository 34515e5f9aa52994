"""Spellings of times, zones, clock changes and interval labels."""

import pandas as pd
import pytest

from stream_app.errors import InputError, SettingError
from stream_app.files.frames import clean_actuals, clean_forecasts
from stream_app.files.options import ReadOptions
from tests.files.samples import (
    assert_is,
    forecasts_of,
    noted,
    read,
    save,
    small_fleet,
    spelled,
    times,
)

TABLES = small_fleet()
LOCAL = "%Y-%m-%d %H:%M"
CHANGES = [
    ("Europe/Brussels", "2025-03-29"),
    ("Europe/Brussels", "2025-10-25"),
    ("America/Chicago", "2025-03-08"),
    ("America/Chicago", "2025-11-01"),
]
HOUR = pd.Timedelta(hours=1)


def starts(*cells, **options):
    frame = pd.DataFrame({"site_id": "a", "start": cells, "power_mw": 1.0})
    return times(clean_actuals(frame, ReadOptions(**options))["start"])


@pytest.mark.parametrize(
    "cell",
    [
        "2025-03-13T14:00:00.0000000Z",
        "2025-03-13 19:30+05:30",
        "2025-03-13 09:00:00 -0500",
        "2025-03-13 15:00+01",
        "2025-03-13T15:00+01:00[Europe/Brussels]",
        "2025-03-13 14:00 utc",
        "2025-03-13 15:00 CET",
        "2025-03-13 9:00 AM CDT",
        "20250313T140000Z",
        "Thu, 13 Mar 2025 14:00:00 GMT",
        1741874400,
        1741874400000,
        "2025-03-13 15:00",
        "2025/3/13 3:00 PM",
        "2025.03.13 15:00:00",
        "13/03/2025 15:00",
        "3/13/25 3:00 pm",
        "13.03.2025, 15:00",
        "13-03-2025 15:00",
        "13-Mar-25 15:00",
        "March 13, 2025 3:00 PM",
        "202503131500",
        2025031315,
        45729.625,
    ],
)
def test_spellings(cell):
    assert starts(cell, timezone="europe/brussels") == ["2025-03-13 14:00"]


@pytest.mark.parametrize(
    "cell", ["May", "12", "2025", "15:00", "2025-13-01 00:00", "31/02/2025", "2025-03-13 14:00 XYZ"]
)
def test_a_part_of_a_date_is_not_filled_in(cell):
    with pytest.raises(InputError, match="is no date and time"):
        starts(cell, timezone="UTC")


def test_special_times():
    assert starts("2025-03-13 24:00", timezone="+10:00") == ["2025-03-13 14:00"]
    assert starts("2099-01-01T00:00Z") == ["2099-01-01 00:00"]
    assert starts("2025-01-01 00:00 CST", timezone="America/Chicago") == ["2025-01-01 06:00"]
    with pytest.raises(InputError, match="--timezone"):
        starts("2025-01-01 00:00 CST")


def test_a_missing_zone_is_asked_for_unless_the_header_has_it(tmp_path):
    local = spelled(TABLES, LOCAL)
    with pytest.raises(InputError, match=r"forecasts.csv, row 2: .* no time zone: pass --timezone"):
        read(save(tmp_path, local))
    names = {"start": "Start (UTC)", "issued_at": "issued_at_utc"}
    save(tmp_path, {name: table.rename(columns=names) for name, table in local.items()})
    assert_is(read(tmp_path, timezone="Asia/Tokyo"), TABLES)
    with pytest.raises(InputError, match="--timezone"):
        starts(pd.Timestamp("2025-01-01"))


def test_day_or_month_first(tmp_path):
    early = small_fleet("2025-03-04")
    save(tmp_path, spelled(early, "%d/%m/%Y %H:%MZ"))
    with pytest.raises(InputError, match=r"forecasts.csv, row 2: '04/03/2025.*--day-first"):
        read(tmp_path)
    assert_is(read(tmp_path, day_first=True), early)
    assert_is(read(save(tmp_path, spelled(early, "%m/%d/%Y %H:%MZ")), day_first=False), early)
    dotted = read(save(tmp_path, spelled(early, "%d.%m.%Y %H:%MZ")))
    assert_is(dotted, early)
    assert noted(dotted, "day first", "--month-first")
    assert starts("03/04/2025 00:00Z", "03/13/2025 00:00Z")[0] == "2025-03-04 00:00"
    with pytest.raises(InputError, match="spell them alike"):
        starts("13/04/2025 00:00Z", "03/13/2025 00:00Z")
    with pytest.raises(InputError, match="begin with the year"):
        starts("25-03-13 00:00Z")


@pytest.mark.parametrize(("zone", "first"), CHANGES)
@pytest.mark.parametrize("step", [1, -1])
def test_local_time_across_a_clock_change(tmp_path, zone, first, step):
    tables = small_fleet(first)
    local = {name: table[::step] for name, table in spelled(tables, LOCAL, zone).items()}
    fleet = read(save(tmp_path, local), timezone=zone)
    assert_is(fleet, tables)
    assert noted(fleet, "order of the rows") == (first > "2025-09")


@pytest.mark.parametrize(("zone", "first"), CHANGES)
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("on_the_wall", [False, True])
def test_local_interval_ends_across_a_clock_change(tmp_path, zone, first, minutes, on_the_wall):
    actuals = small_fleet(first, minutes=minutes)["actuals"]
    length, local = pd.Timedelta(minutes=minutes), actuals["start"].dt.tz_convert(zone)
    ends = local.dt.tz_localize(None) + length if on_the_wall else local + length
    save(tmp_path, {"actuals": actuals.assign(start=ends.dt.strftime(LOCAL))})
    found = read(tmp_path, timezone=zone, interval_ending=True).actuals
    assert times(found["start"]) == times(actuals["start"])
    assert set(found["minutes"]) == {minutes}


def test_an_unmarked_repeated_hour(tmp_path):
    cells = ["2025-10-26 01:00", "2025-10-26 02:00", "2025-10-26 03:00"]
    zone = {"timezone": "Europe/Brussels"}
    with pytest.raises(InputError, match=r"row 1: '2025-10-26 02:00'.*twice.*--repeated-hour"):
        starts(*cells, **zone)
    assert starts(*cells, repeated_hour="first", **zone)[1] == "2025-10-26 00:00"
    assert starts(*cells, repeated_hour="second", **zone)[1] == "2025-10-26 01:00"
    with pytest.warns(UserWarning, match="left out"):
        assert len(starts(*cells, repeated_hour="drop", **zone)) == 2
    twice = starts(cells[1], cells[1], repeated_hour="order", **zone)
    assert twice == ["2025-10-26 00:00", "2025-10-26 01:00"]


def test_a_skipped_hour_costs_its_row():
    with pytest.warns(UserWarning, match="row 1.*does not exist in Europe/Brussels"):
        found = starts("2025-03-30 01:00", "2025-03-30 02:00", timezone="Europe/Brussels")
    assert found == ["2025-03-30 00:00"]


@pytest.mark.parametrize("column", ["is_dst", "DST", "repeated_hour"])
def test_a_flag_marks_the_repeated_hour_in_any_order_of_rows(column):
    actuals = small_fleet("2025-10-25")["actuals"].sample(frac=1, random_state=0)
    local = actuals["start"].dt.tz_convert("Europe/Brussels")
    flag = local.map(lambda t: t.fold == 1 if column == "repeated_hour" else bool(t.dst()))
    table = actuals.assign(start=local.dt.strftime(LOCAL), **{column: flag})
    found = clean_actuals(table, ReadOptions(timezone="Europe/Brussels"))
    assert times(found["start"]) == times(actuals["start"])


def test_hourly_runs_issued_in_the_repeated_hour():
    issues = pd.date_range("2025-10-25T18:00Z", periods=12, freq="h")
    rows = [("a", issue, issue + lead * HOUR, 1, 2, 3) for issue in issues for lead in range(1, 5)]
    clean = pd.DataFrame(rows, columns=["site_id", "issued_at", "start", "q10", "q50", "q90"])
    local = spelled({"f": clean}, LOCAL, "Europe/Brussels")["f"]
    with pytest.warns(UserWarning, match="order of the rows"):
        found = clean_forecasts(local, ReadOptions(timezone="Europe/Brussels"))
    for name in ("issued_at", "start"):
        assert times(found[name]) == times(clean[name])


@pytest.mark.parametrize(
    "columns",
    [
        lambda s: {"interval_end": s + HOUR},
        lambda s: {"start": s, "end": s + HOUR},
        lambda s: {"Date": s.dt.strftime("%d/%m/%Y"), "Time": s.dt.strftime("%H:%M")},
        lambda s: {"date": s.dt.date, "hour": s.dt.hour},
        lambda s: {"date": s.dt.date, "hour": s.dt.hour + 1},
        lambda s: {"Delivery Date": s.dt.date, "HE": (s.dt.hour + 1).map("{:02}:00".format)},
    ],
)
def test_other_columns_for_the_interval(tmp_path, columns):
    tables = {
        name: table.drop(columns="start").assign(**columns(table["start"]))
        for name, table in TABLES.items()
        if name != "sites"
    }
    assert_is(read(save(tmp_path, TABLES | tables), timezone="UTC"), TABLES)


def test_issue_times_from_a_flag(tmp_path):
    save(tmp_path, TABLES | {"forecasts": TABLES["forecasts"].drop(columns="issued_at")})
    assert_is(read(tmp_path, issued_at="D-1 10:00", timezone="UTC"), TABLES)
    assert times(read(tmp_path, issued_at="2025-03-12T09:00Z").issues.to_series()) == [
        "2025-03-12 09:00"
    ]
    found = forecasts_of(read(tmp_path, issued_at="H-2"))
    assert set(found["start"] - found["issued_at"]) == {2 * HOUR}


def test_each_site_and_day_has_its_own_step():
    def readings(site, first, count, minutes):
        when = pd.date_range(first, periods=count, freq=f"{minutes}min", tz="UTC")
        return pd.DataFrame({"site_id": site, "start": when, "power_mw": 1.0, "expected": minutes})

    parts = [("a", "2025-01-01", 24, 60), ("a", "2025-01-02", 96, 15), ("b", "2025-01-01", 48, 30)]
    table = pd.concat([readings(*part) for part in parts]).sample(frac=0.9, random_state=0)
    expected = table.pop("expected").tolist()
    assert clean_actuals(table)["minutes"].tolist() == expected


def test_ten_minutes_become_fives_and_odd_steps_are_refused():
    found = starts("2025-01-01T00:00Z", "2025-01-01T00:10Z")
    assert [time[-2:] for time in found] == ["00", "05", "10", "15"]
    with pytest.raises(InputError, match="steps of 1 minutes"):
        starts("2025-01-01T00:00Z", "2025-01-01T00:01Z", "2025-01-01T00:02Z")


@pytest.mark.parametrize(
    "options", [{"timezone": "Mars/Olympus"}, {"unit": "hp"}, {"encoding": "hex"}, {"minutes": 7}]
)
def test_wrong_options_are_named(options):
    with pytest.raises(SettingError, match=f"--{next(iter(options))}"):
        ReadOptions(**options)


def test_columns_whose_names_mislead():
    when = pd.date_range("2025-01-01", periods=6, freq="30min", tz="UTC")
    table = pd.DataFrame({"Unit": "WF1", "start": when, "period": range(1, 7), "MW": 1})
    found = clean_actuals(table)
    assert (set(found["site_id"]), set(found["minutes"])) == ({"WF1"}, {30})
    with pytest.raises(InputError, match="more than an hour"):
        clean_actuals(table.drop(columns="period").assign(end=when + 24 * HOUR))
