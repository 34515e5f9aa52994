"""Warnings for tables that do not fit together."""

import pandas as pd
import pytest

from stream_app.demo.simulate import simulate_fleet
from stream_app.files.frames import fleet_from_frames
from tests.files.samples import noted

SOLAR, WIND = (simulate_fleet(sites=5, days=40, every_hours=24, wind_share=w) for w in (0, 1))


def with_actuals(tables, **columns):
    return fleet_from_frames(tables.sites, tables.forecasts, tables.actuals.assign(**columns))


@pytest.mark.parametrize("tables", [SOLAR, WIND])
def test_a_sound_fleet_has_no_warning_even_with_wild_readings(tables):
    power = tables.actuals["power_mw"].mask(tables.actuals.index % 101 == 0, 99_999)
    assert with_actuals(tables).notes == with_actuals(tables, power_mw=power).notes == []


@pytest.mark.parametrize(("hours", "words"), [(1, "1 hour: they run later"), (-6, "run earlier")])
def test_a_shift(hours, words):
    fleet = with_actuals(SOLAR, start=SOLAR.actuals["start"] + pd.Timedelta(hours=hours))
    assert noted(fleet, f"shifted by {abs(hours)} hour", words)


def test_a_shift_in_summer_alone():
    tables = simulate_fleet(sites=3, days=110, every_hours=24, start="2025-01-01")
    start = tables.actuals["start"]
    fleet = with_actuals(
        tables, start=start + (start > "2025-03-30").astype(int) * pd.Timedelta(hours=1)
    )
    assert noted(fleet, "shifted by 1 hour from 2025-04-01")


def test_one_site_in_kilowatts():
    site = SOLAR.sites["site_id"][2]
    factor = 1 + 999 * (SOLAR.actuals["site_id"] == site)
    fleet = with_actuals(SOLAR, power_mw=SOLAR.actuals["power_mw"] * factor)
    assert len(fleet.notes) == 1
    assert noted(fleet, f"The actuals of {site!r} are about 1,000 times the forecasts", "--unit kW")


@pytest.mark.parametrize(
    ("factor", "words"), [(1000, "capacity_kw"), (0.001, "times the capacity")]
)
def test_capacity_in_another_unit(factor, words):
    sites = SOLAR.sites.assign(capacity_mw=SOLAR.sites["capacity_mw"] * factor)
    assert noted(fleet_from_frames(sites, SOLAR.forecasts, SOLAR.actuals), words)


def test_shares_taken_for_megawatts():
    capacity = SOLAR.actuals["site_id"].map(SOLAR.sites.set_index("site_id")["capacity_mw"])
    assert noted(with_actuals(SOLAR, power_mw=SOLAR.actuals["power_mw"] / capacity), "--unit pu")


def test_a_system_forecast_in_kilowatts():
    system = SOLAR.forecasts.groupby(["issued_at", "start"])[["q10", "q50", "q90"]].sum()
    assert fleet_from_frames(**vars(SOLAR), system_forecasts=system).notes == []
    assert noted(
        fleet_from_frames(**vars(SOLAR), system_forecasts=system * 1000), "system forecasts"
    )
