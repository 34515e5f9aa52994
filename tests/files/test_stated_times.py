"""What a table says about time beside its time column: zones, periods, flags and steps."""

import numpy as np
import pandas as pd
import pytest

from stream_app.errors import InputError
from stream_app.files.frames import clean_actuals, clean_forecasts, clean_sites
from stream_app.files.options import ReadOptions
from tests.files.samples import times

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FORM, MINUTE = "%Y-%m-%d %H:%M", pd.Timedelta(minutes=1)
BERLIN, CHICAGO, LONDON = "Europe/Berlin", "America/Chicago", "Europe/London"
LONG_DAY = {BERLIN: "2025-10-25", LONDON: "2025-10-25", CHICAGO: "2025-11-01"}


def days(zone, minutes=60, first=None):
    """Three local days around a clock change."""
    ends = pd.date_range(first or LONG_DAY[zone], periods=4, tz=zone)
    return pd.Series(pd.date_range(ends[0], ends[3], freq=f"{minutes}min", inclusive="left"))


def number(local, minutes):
    return (local - local.dt.normalize()) // (minutes * MINUTE) + 1


def assert_reads(local, columns, minutes=60, shuffled=True, **options):
    table = pd.DataFrame({"site_id": "a", **columns, "power_mw": np.arange(len(local))})
    table = table.sample(frac=1, random_state=0) if shuffled else table
    found = clean_actuals(table, ReadOptions(**options)).sort_values("power_mw")
    assert times(found["start"]) == times(local.dt.tz_convert("UTC"))
    assert set(found["minutes"]) == {minutes}


@pytest.mark.parametrize("zone", LONG_DAY)
@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("Time Zone", lambda t: t.tzname()),
        ("zone", lambda t: t.tzname()),
        ("utc_offset", lambda t: t.strftime("%z")),
        ("UTC offset (minutes)", lambda t: t.utcoffset() // MINUTE),
    ],
)
def test_a_column_of_offsets_wins_over_the_flag(zone, name, cell):
    local = days(zone)
    columns = {"start": local.dt.strftime(FORM), name: local.map(cell)}
    assert_reads(local, columns, timezone="Asia/Tokyo")


def test_each_row_may_name_its_own_zone():
    zones = [BERLIN, "Asia/Kolkata", "UTC", None]
    table = pd.DataFrame({"site": list("abcd"), "time": "2025-07-01 12:00", "tz": zones, "MW": 1})
    found = clean_actuals(table, ReadOptions(timezone=CHICAGO))
    assert [time[-5:] for time in times(found["start"])] == ["10:00", "06:30", "12:00", "17:00"]
    with pytest.raises(InputError, match="--timezone"):
        clean_actuals(table.assign(tz="CST"))


def test_a_rows_abbreviation_is_not_that_of_its_issue_time():
    local = days(CHICAGO)
    table = {"start": local.dt.strftime(FORM), "tz": local.dt.strftime("%Z"), "forecast": 1}
    found = clean_forecasts(pd.DataFrame(table | {"issued_at": "2025-10-31 10:00"}))
    assert set(times(found["issued_at"])) == {"2025-10-31 15:00"}


def test_a_zone_in_the_columns_name():
    local = days(BERLIN, first="2025-07-01")
    for name in ("time (UTC+2)", "time (Europe/Berlin)", "time (CET/CEST)"):
        assert_reads(local, {name: local.dt.strftime(FORM)}, timezone="UTC")
    assert_reads(local, {"time (CET)": local.dt.strftime(FORM)}, timezone=BERLIN)
    with pytest.raises(InputError, match="may or may not keep summer time"):
        assert_reads(local, {"time (CET)": local.dt.strftime(FORM)}, timezone="UTC")


def test_ranges_of_times():
    local, form = days(BERLIN, 15), "%d.%m.%Y %H:%M"
    end = " - " + (local + 15 * MINUTE).dt.strftime(form) + " (CET/CEST)"
    assert_reads(local, {"MTU (CET/CEST)": local.dt.strftime(form) + end}, 15, shuffled=False)
    both = [(local + k * MINUTE).dt.strftime(f"{form} (%Z)") for k in (0, 15)]
    assert_reads(local, {"MTU": both[0] + " - " + both[1]}, 15)


@pytest.mark.parametrize("first", ["2025-03-29", "2025-10-25"])
@pytest.mark.parametrize(
    ("name", "minutes", "least"), [("Settlement Period", 30, 1), ("period", 15, 1), ("ISP", 15, 0)]
)
def test_numbered_periods(first, name, minutes, least):
    local = days(LONDON, minutes, first)
    columns = {"date": local.dt.date, name: number(local, minutes) - 1 + least}
    assert_reads(local, columns, minutes, timezone=LONDON)


def test_periods_that_do_not_fit_are_refused():
    local = days(LONDON, 30)
    columns = {"date": local.dt.date, "period": number(local, 30)}
    with pytest.raises(InputError, match="past the end of its day: check --timezone"):
        assert_reads(local, columns, 30, timezone="UTC")
    with pytest.raises(InputError, match="unknown length: pass --minutes"):
        assert_reads(local[:9], {k: v[:9] for k, v in columns.items()}, 30, timezone=LONDON)


def test_quarters_of_an_hour_ending():
    local = days(CHICAGO, 15)
    columns = {
        "Delivery Date": local.dt.strftime("%m/%d/%Y"),
        "Delivery Hour": local.dt.hour + 1,
        "Delivery Interval": local.dt.minute // 15 + 1,
        "Repeated Hour Flag": local.map(lambda t: "NY"[t.fold]),
    }
    assert_reads(local, columns, 15, timezone=CHICAGO, day_first=False)


def test_a_column_for_each_part_of_the_time():
    local = days(BERLIN, 30, "2025-06-30")
    parts = {name: getattr(local.dt, name) for name in ("year", "month", "day", "hour", "minute")}
    assert_reads(local, parts, 30, timezone=BERLIN)


@pytest.mark.parametrize(("form", "first"), [("SP{}", "2025-10-25"), (None, "2025-07-01")])
def test_a_row_for_each_day(form, first):
    local = days(LONDON, 30, first)
    names = (
        number(local, 30).map(form.format) if form else (local + 30 * MINUTE).dt.strftime("%H:%M")
    )
    table = pd.DataFrame({"date": local.dt.date, "name": names, "value": local.index})
    table = table.pivot(index="date", columns="name", values="value")[names.unique()]
    found = clean_actuals(table, ReadOptions(timezone=LONDON, site_id="a")).sort_values("power_mw")
    assert times(found["start"]) == times(local.dt.tz_convert("UTC"))


@pytest.mark.parametrize(("name", "marks"), [("Sommerzeit", "WS"), ("Daylight Savings Time", "01")])
def test_summer_time_flags(name, marks):
    local = days(BERLIN)
    flags = local.map(lambda t: marks[bool(t.dst())])
    assert_reads(local, {"start": local.dt.strftime(FORM), name: flags}, timezone=BERLIN)


def test_hour_25_is_placed_by_evidence_or_asked_about():
    local = days(CHICAGO)
    counted = {"date": local.dt.date, "hour": number(local, 60)}
    with pytest.raises(InputError, match=r"--repeated-hour order.*--repeated-hour second"):
        assert_reads(local, counted, shuffled=False, timezone=CHICAGO)
    assert_reads(local, counted, timezone=CHICAGO, repeated_hour="order")
    repeat = counted | {"hour": local.map(lambda t: 25 if t.fold else t.hour + 1)}
    assert_reads(local, repeat, shuffled=False, timezone=CHICAGO)
    year = pd.concat([days(CHICAGO, first="2025-03-08"), local], ignore_index=True)
    assert_reads(year, {"date": year.dt.date, "HE": number(year, 60)}, timezone=CHICAGO)


@pytest.mark.parametrize("label", ["start", "end"])
@pytest.mark.parametrize("steps", [(60, 15), (15, 60), (30, 15), (5, 30)])
def test_a_step_that_changes_within_a_day(label, steps):
    minutes = np.repeat(steps, [7 * 60 // steps[0], 9 * 60 // steps[1]])
    ends = pd.Timestamp("2025-01-01T04:00Z") + pd.to_timedelta(np.cumsum(minutes), unit="min")
    starts = ends - pd.to_timedelta(minutes, unit="min")
    table = pd.DataFrame({"site": "a", label: starts if label == "start" else ends, "MWh": minutes})
    table = table.drop(index=len(table) - 2)
    found = clean_actuals(table)
    assert list(found["start"]) == list(starts[table.index])
    assert set(found["power_mw"]) == {60}
    run = clean_forecasts(table.assign(issued_at=starts[0]))
    assert (len(run), set(run["point_mw"])) == (15, {60})


def test_two_resolutions_count_once_unless_they_disagree():
    starts = pd.date_range("2025-01-01", periods=8, freq="15min", tz="UTC")
    quarters = pd.DataFrame({"site": "a", "start": starts, "minutes": 15, "MW": [1, 2, 2, 3] * 2})
    hours = quarters[::4].assign(minutes=60, MW=2)
    both = pd.concat([quarters[:-1], hours])
    assert clean_actuals(both)["minutes"].tolist() == [15] * 4 + [60]
    run = clean_forecasts(both.assign(issued_at=starts[0]), step=15)
    assert run["minutes"].tolist() == [15] * 4 + [60]
    with pytest.raises(InputError, match="two resolutions that overlap and disagree"):
        clean_actuals(pd.concat([quarters, hours.assign(MW=8)]))
    revised = pd.concat([quarters.assign(revision=0), hours.assign(MW=8, revision=1)])
    assert len(clean_actuals(revised)) == 10


@pytest.mark.parametrize("end", ["2025-06-30", "2025-06-30 23:59:59", "2025-07-01"])
def test_a_period_ends_where_the_next_begins(end):
    periods = {"valid from": ["2020-01-01", "2025-07-01"], "valid to": [end, None]}
    table = pd.DataFrame({"site": "a", "capacity": [1, 2], **periods})
    sites = clean_sites(table, ReadOptions(timezone=BERLIN))
    assert sites["effective_until"][0] == sites["effective_from"][1]
