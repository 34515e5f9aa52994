"""Refusals and warnings for tables that do not fit together."""

import numpy as np
import pandas as pd
import pytest

from stream_app.backtest import ReadOptions, backtest
from stream_app.demo.simulate import simulate_fleet
from stream_app.errors import InputError
from stream_app.files.checks import require_matching_actuals
from stream_app.files.frames import fleet_from_frames
from tests.files.samples import noted

HOUR = pd.Timedelta(hours=1)
SOLAR, WIND = (simulate_fleet(sites=5, days=40, every_hours=24, wind_share=w) for w in (0, 1))


def with_actuals(tables, **columns):
    return fleet_from_frames(tables.sites, tables.forecasts, tables.actuals.assign(**columns))


@pytest.mark.parametrize("tables", [SOLAR, WIND])
def test_a_sound_fleet_has_no_warning_even_with_wild_readings(tables):
    power = tables.actuals["power_mw"].mask(tables.actuals.index % 101 == 0, 99_999)
    assert with_actuals(tables).notes == with_actuals(tables, power_mw=power).notes == []


@pytest.mark.parametrize(("hours", "words"), [(1, "1 hour: they run later"), (-2, "run earlier")])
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


def test_a_poor_early_run_is_no_shift():
    runs = SOLAR.forecasts
    early = runs.assign(issued_at=runs["issued_at"] - 120 * HOUR, start=runs["start"] + HOUR)
    assert fleet_from_frames(SOLAR.sites, pd.concat([early, runs]), SOLAR.actuals).notes == []


SMALL = simulate_fleet(sites=3, days=6, every_hours=24, wind_share=1)
SITE, POWER = SMALL.actuals["site_id"], SMALL.actuals["power_mw"]
CAPACITY, ONE = SITE.map(SMALL.sites.set_index("site_id")["capacity_mw"]), SITE == "site-02"
DAY = SMALL.actuals["start"].dt.floor("D")


@pytest.mark.parametrize(
    ("power", "cause"),
    [
        (POWER.mask(ONE, 1000 * POWER), "actuals of 'site-02' are about 1,000 times.*--unit"),
        (POWER.mask(DAY.dt.day % 3 == 0, 1000 * POWER), "MW or kW"),
        (POWER / 1000, "a thousandth of the forecasts"),
        (POWER / CAPACITY, "shares of capacity: pass --unit pu"),
        (POWER.mask(ONE, POWER / CAPACITY), "actuals of 'site-02' stay below 1 MW"),
        (POWER.mask(ONE, 0.01 - POWER), "actuals of 'site-02' are negative.*--meter reversed"),
        (POWER.groupby(SITE).cumsum() + 48_000, "--meter counter"),
        (POWER.groupby([SITE, DAY]).cumsum(), "--meter counter"),
    ],
)
def test_readings_that_cannot_be_meant_are_refused(power, cause):
    with pytest.raises(InputError, match=cause):
        with_actuals(SMALL, power_mw=power)


@pytest.mark.parametrize("broken", [0, -999, 99_999, -POWER / 500, POWER / 3])
def test_one_broken_plant_or_meter_is_left_to_the_engine(broken):
    assert with_actuals(SMALL, power_mw=POWER.mask(ONE, broken)).notes == []


def test_what_a_refusal_offers_gives_the_right_values():
    def read(power, **options):
        actuals = SMALL.actuals.assign(power_mw=power)
        return fleet_from_frames(
            SMALL.sites, SMALL.forecasts, actuals, None, ReadOptions(**options)
        )

    reversed_sign = read(POWER.mask(ONE, -POWER), meter="reversed")
    np.testing.assert_allclose(reversed_sign.actuals["power_mw"], POWER)
    counter = read(POWER.groupby(SITE).cumsum() - POWER + 500, meter="counter")
    np.testing.assert_allclose(
        counter.actuals["power_mw"], POWER.where(SITE.duplicated("last")), atol=1e-9
    )
    assert noted(read(-POWER, keep_implausible=True), "are negative")


def test_energy_taken_for_power():
    hours = WIND.actuals.assign(power_mw=WIND.actuals["power_mw"] / 4)
    quarters = pd.concat(hours.assign(start=hours["start"] + k * HOUR / 4) for k in range(4))
    with pytest.raises(InputError, match="as energy: pass --unit MWh"):
        fleet_from_frames(WIND.sites, WIND.forecasts, quarters)


def test_solar_output_at_night():
    with pytest.raises(InputError, match=r"at night.*--timezone.*coordinates"):
        with_actuals(SOLAR, start=SOLAR.actuals["start"] - 6 * HOUR)


@pytest.mark.parametrize(
    ("factor", "cause"), [(1000, "capacity_kw"), (0.001, "times the capacity")]
)
def test_capacity_in_another_unit(factor, cause):
    sites = SMALL.sites.assign(capacity_mw=SMALL.sites["capacity_mw"] * factor)
    with pytest.raises(InputError, match=cause):
        fleet_from_frames(sites, SMALL.forecasts, SMALL.actuals)


def test_a_system_forecast_in_kilowatts():
    system = SMALL.forecasts.groupby(["issued_at", "start"])[["q10", "q50", "q90"]].sum()
    assert fleet_from_frames(**vars(SMALL), system_forecasts=system).notes == []
    with pytest.raises(InputError, match="system forecasts reach over 20 times"):
        fleet_from_frames(**vars(SMALL), system_forecasts=system * 1000)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"site_id": "meter of " + SITE}, "'meter of site-01'.*--alias"),
        ({"site_id": SITE.where(ONE, "x" + SITE)}, "'xsite-01'.*--alias"),
        ({"start": SMALL.actuals["start"] - 8760 * HOUR}, "do not overlap"),
        ({"start": SMALL.actuals["start"] + HOUR / 3, "minutes": 60}, "no reading starts on"),
    ],
)
def test_actuals_that_could_score_nothing_fail_a_backtest(columns, cause):
    with pytest.raises(InputError, match=f"nothing can be scored.*{cause}"):
        backtest(with_actuals(SMALL, **columns))


def test_no_actuals_or_a_few_are_no_mismatch():
    for actuals in (None, SMALL.actuals.assign(power_mw=np.nan), SMALL.actuals[-3:]):
        assert (
            require_matching_actuals(fleet_from_frames(SMALL.sites, SMALL.forecasts, actuals))
            is None
        )
