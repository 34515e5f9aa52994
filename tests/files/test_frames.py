"""Frames all the way through a backtest."""

import numpy as np
import pandas as pd
import pytest

from stream_app.backtest import ReadOptions, backtest, fleet_from_frames
from stream_app.demo.simulate import simulate_fleet

TABLES = simulate_fleet(sites=2, days=4, every_hours=24, wind_share=1)
SITES, RUNS, METERS = (
    TABLES.sites,
    TABLES.forecasts,
    TABLES.actuals[["site_id", "start", "power_mw"]],
)
LEVELS = ["q10", "q50", "q90"]
RUNS = RUNS[["site_id", "issued_at", "start", *LEVELS]]


def scored(forecasts=RUNS, actuals=METERS):
    capacities = SITES.set_index("site_id")["capacity_mw"]
    fleet = fleet_from_frames(capacities, forecasts, actuals, options=ReadOptions(timezone="UTC"))
    result = backtest(fleet, methods=["copula"], score_from=RUNS["start"].min())
    return result.intervals, result.metrics


@pytest.fixture(scope="module")
def plain():
    intervals, metrics = scored()
    assert metrics["hours"].max() > 48
    return intervals, metrics


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-5)


def test_a_series_and_timedelta_leads(plain):
    leads = RUNS.assign(lead=RUNS["start"] - RUNS["issued_at"]).drop(columns="start")
    assert_same(scored(leads, METERS.set_index(["site_id", "start"])["power_mw"]), plain)


def test_wide_frames_and_periods(plain):
    runs = RUNS.pivot(index=["issued_at", "start"], columns="site_id", values=LEVELS)
    meters = METERS.pivot(index="start", columns="site_id", values="power_mw")
    assert_same(scored(runs, meters.tz_localize(None).to_period("h")), plain)


@pytest.mark.parametrize("minutes", [5, 10, 15, 30])
def test_short_readings_score_as_their_hourly_means(plain, minutes):
    parts = [
        METERS.assign(
            start=METERS["start"] + pd.Timedelta(minutes=k * minutes),
            power_mw=METERS["power_mw"] * share,
        )
        for k, share in enumerate(np.linspace(0.98, 1.02, 60 // minutes))
    ]
    assert_same(scored(actuals=pd.concat(parts, ignore_index=True)), plain)
