"""Whole exports in the layouts of markets, meters and libraries, each against its clean twin."""

import numpy as np
import pandas as pd
import pytest

from stream_app.errors import InputError
from tests.files.samples import LEVELS, assert_is, read, read_text, save, small_fleet

TABLES = small_fleet(first="2025-10-25", days=3)
SITES, RUNS, METERS = TABLES.values()
SITE, START, POWER = (METERS[name] for name in METERS)
KEYS, HOUR = RUNS[["site_id", "issued_at", "start"]], pd.Timedelta(hours=1)
WIDE = METERS.pivot(index="start", columns="site_id", values="power_mw").rename_axis(columns=None)
LOW, MIDDLE, HIGH = (RUNS[level] for level in LEVELS)
CAPACITY = SITE.map(SITES.set_index("site_id")["capacity_mw"])


def wall(zone, form="%Y-%m-%d %H:%M", times=START):
    return times.dt.tz_convert(zone).dt.strftime(form)


def meters(**columns):
    return METERS[["site_id", "start"]].assign(**columns)


def at(**columns):
    return pd.DataFrame({"site_id": SITE, **columns, "power_mw": POWER})


ACTUALS = {
    "unit first": meters(**{"[kW] Active power total": 1000 * POWER}),
    "dotted tag": meters(**{"Grid.Prod.Pwr.Avg.kW": 1000 * POWER, "Amb.WindSpeed.Avg": 7}),
    "net beside gross": meters(**{"Gross MW": 2 * POWER, "Net MW": POWER}),
    "French": meters(**{"Puissance moyenne en kW": 1000 * POWER, "Vitesse du vent (m/s)": 3}),
    "watt-hours": meters(**{"Energy Produced (Wh)": 1e6 * POWER, "Energy Consumed (Wh)": 5}),
    "ac beside dc": meters(DC_POWER_KW=1100 * POWER, AC_POWER_KW=1000 * POWER),
    "load factor": meters(**{"Load factor (%)": 100 * POWER / CAPACITY}),
    "sites beside a price": WIDE.assign(**{"Price (EUR/MWh)": 50, "Portfolio": 1}).reset_index(),
    "sites in capitals": WIDE.rename(columns=lambda s: f"{s.upper()} (MW, net)").reset_index(),
    "two clocks": at(time_local=wall("Asia/Tokyo"), time_utc=wall("UTC")),
    "Greenwich in the name": at(**{"Date/Time GMT": wall("UTC")}),
    "offset in the name": at(**{"Timestamp UTC+09:00": wall("Asia/Tokyo")}),
    "offset in brackets": at(**{"Date Time, GMT-05:00": wall("Etc/GMT+5")}),
    "ending in UTC": at(**{"UTC Time at End of Hour": wall("UTC", times=START + HOUR)}),
    "end in words": at(**{"Interval End Time UTC": wall("UTC", times=START + HOUR)}),
    "hour ending as a time": at(**{"Hour Ending (UTC)": wall("UTC", times=START + HOUR)}),
    "half-hour offset": at(time=wall("Asia/Kolkata"), utc_offset=5.5),
    "Windows' zone": at(time=wall("America/Denver"), TimeZone="(UTC-07:00) Mountain Time"),
    "a zone's name in the name": at(**{"time Asia/Tokyo": wall("Asia/Tokyo")}),
    "British abbreviations": at(time=wall("Europe/London"), tz=wall("Europe/London", "%Z")),
    "offset as a duration": at(time=wall("Asia/Tokyo"), **{"UTC Offset": "09:00:00"}),
    "zone in a longer name": at(time=wall("Asia/Tokyo"), site_timezone="Asia/Tokyo"),
    "zone's code": at(time=wall("Europe/Paris"), TimeZoneCode=wall("Europe/Paris", "%Z")),
    "zone's offset": at(time=wall("Asia/Tokyo"), TimeZoneOffset="+09:00"),
    "a market's zone": at(time=wall("America/Denver"), load_zone="WEST", price_zone="DE/LU"),
    "UTC without a space": at(ReadAtUTC=wall("UTC")),
    "unit of measure": meters(value=1000 * POWER, **{"Unit of Measure": "kW"}),
    "resolution in words": METERS.assign(resolution="hourly"),
    "resolution in seconds": METERS.assign(**{"duration (s)": 3600}),
    "epoch": at(epoch_ms=(START - pd.Timestamp(0, tz="UTC")) // pd.Timedelta(milliseconds=1)),
}
FORECASTS = {
    "GluonTS": KEYS.assign(**{"mean": 0, "p10": LOW, "p50": MIDDLE, "p90": HIGH}),
    "Chronos": KEYS.assign(
        target_name="y", predictions=0, **{"0.1": LOW, ".5": MIDDLE, "0.9": HIGH}
    ),
    "skforecast": KEYS.assign(**{"q_0.1": LOW, "q_0.5": MIDDLE, "q_0.9": HIGH}),
    "Quartz": KEYS.assign(plevel_10_mw=LOW, expected_power_mw=MIDDLE, plevel_90_mw=HIGH),
    "percentiles": KEYS.assign(percentile_10=LOW, percentile_50=MIDDLE, percentile_90=HIGH),
    "fable": KEYS.assign(**{".mean": MIDDLE, "80%_lower": LOW, "80%_upper": HIGH}),
    "interval last": KEYS.assign(forecast=MIDDLE, lower_ci_80=LOW, upper_ci_80=HIGH),
    "shares": KEYS.assign(**{f"{q}_pu": RUNS[q] / CAPACITY for q in LEVELS}),
    "issued in words": RUNS.rename(columns={"issued_at": "Forecast Issue Time (UTC)"}),
    "weather model": RUNS.rename(columns={"issued_at": "model_run", "start": "valid_time"}),
    "target time": RUNS.rename(columns={"issued_at": "as_of", "start": "target_timestamp"}),
}
SITES_TABLES = {
    "registry": SITES.set_axis(["Plant Name", "Installed Capacity (MWelec)"], axis=1),
    "ac beside dc": SITES[["site_id"]].assign(
        capacity_dc_mw=2 * SITES["capacity_mw"], capacity_ac_mw=SITES["capacity_mw"]
    ),
}
SAME = {"actuals": ACTUALS, "forecasts": FORECASTS, "sites": SITES_TABLES}


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind in SAME for name in SAME[kind]])
def test_an_export_is_read_as_its_clean_twin(tmp_path, kind, name):
    save(tmp_path, TABLES | {kind: SAME[kind][name]})
    assert_is(read(tmp_path, timezone="America/Denver"), TABLES)


SCRAMBLED = np.random.default_rng(1).random((len(RUNS), 9)) * CAPACITY.to_numpy()[:, None]
REFUSED = {
    "export below zero": ("actuals", (-1000 * WIDE).add_suffix("_kw").reset_index(), "negative"),
    "daily yield": (
        "actuals",
        meters(yield_mwh=POWER.groupby([SITE, START.dt.day]).cumsum()),
        "counter",
    ),
    "watts": ("actuals", meters(power=1e6 * POWER), "--unit"),
    "percent": ("actuals", meters(power=100 * POWER / CAPACITY), "--unit %"),
    "forecasts in kW": ("forecasts", KEYS.join(1000 * RUNS[LEVELS]), "MW or kW"),
    "forecasts as shares": (
        "forecasts",
        KEYS.join(RUNS[LEVELS].div(CAPACITY, axis=0)),
        "--unit pu",
    ),
    "members from 0": ("forecasts", KEYS.join(pd.DataFrame(SCRAMBLED)), "ensemble"),
    "two models": (
        "forecasts",
        KEYS.assign(**{f"{m}-{s}-80": LOW for m in ("A", "B") for s in ("lo", "hi")}),
        "--column",
    ),
    "two meters": ("actuals", meters(main_mw=POWER, check_mw=POWER), "--column"),
    "another zone's label": ("actuals", at(time=wall("UTC"), tz="(UTC+09:00) Osaka"), "--timezone"),
    "another zone's letters": ("actuals", at(timestamp_CET=wall("UTC")), "summer time"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_an_export_with_two_readings_is_refused(tmp_path, name):
    kind, table, cause = REFUSED[name]
    with pytest.raises(InputError, match=cause):
        read(save(tmp_path, TABLES | {kind: table}), timezone="America/Denver")


def test_json_lines_with_a_comma_after_the_last(tmp_path):
    text = METERS.to_json(orient="records", lines=True, date_format="iso").strip() + ",\n"
    assert len(read_text(tmp_path, "actuals.jsonl", text).actuals) == len(METERS)


def test_shares_follow_a_capacity_that_changes(tmp_path):
    change = pd.Timestamp("2025-10-26T00:00Z")
    sites = pd.concat(
        [SITES, SITES.assign(capacity_mw=2 * SITES["capacity_mw"], valid_from=change)]
    )
    shares = meters(power_pu=POWER / CAPACITY.mask(change <= START, 2 * CAPACITY))
    fleet = read(save(tmp_path, TABLES | {"sites": sites, "actuals": shares}))
    np.testing.assert_allclose(fleet.actuals["power_mw"], POWER)


def test_a_flag_on_the_end_of_the_repeated_hour(tmp_path):
    local = START.dt.tz_convert("Europe/Berlin")
    ends = (local.dt.tz_localize(None) + HOUR).dt.strftime("%Y-%m-%d %H:%M")
    table = at(interval_end=ends, DSTFlag=local.map(lambda time: "NY"[time.fold]))
    assert_is(read(save(tmp_path, TABLES | {"actuals": table}), timezone="Europe/Berlin"), TABLES)


def test_columns_that_are_not_used_are_listed_for_every_table(tmp_path):
    fleet = read(save(tmp_path, {kind: t.assign(remark="x") for kind, t in TABLES.items()}))
    assert fleet.notes == [f"{kind}.csv: the columns 'remark' are not used." for kind in TABLES]


def test_a_technology_as_it_was_typed(tmp_path):
    fleet = read(save(tmp_path, {"sites": SITES.assign(technology=["Solar.", "ＰＶ"])}))
    assert fleet.sites["technology"].tolist() == ["solar", "solar"]
