from datetime import UTC, datetime

import numpy as np
import pytest

from stream_app.methods.context import (
    LAG_DAYS,
    daylight_position,
    describe_run,
    feature,
    on_circle,
)
from stream_app.methods.sun import is_night, solar_day_position, sun_elevation


def seconds(*time):
    return datetime(*time, tzinfo=UTC).timestamp()


def test_lags_are_the_latest_known_days():
    cycle = 24 * 1000 + 12
    recent = np.arange(cycle - 24 * LAG_DAYS, cycle, dtype=float)  # each hour's value is its number
    recent[recent == cycle - 1] = np.nan  # not reported yet
    hours = cycle + np.array([22, 23, 30])
    context = describe_run(hours, np.zeros(3), np.zeros(3), recent, cycle, 0)
    lags = hours[:, None] - feature(context, ["lag_1", "lag_2", "lag_3"])
    assert lags.tolist() == [[24, 48, 72], [48, 72, 96], [48, 72, 96]]


def test_the_forecast_stands_in_for_unknown_lags():
    unknown = np.full(24 * LAG_DAYS, np.nan)
    context = describe_run(np.array([500]), np.array([0.4]), np.zeros(1), unknown, 490, 0)
    assert feature(context, ["lag_1", "lag_3"]).tolist() == [[0.4, 0.4]]


def test_the_embedding_closes_the_circle():
    assert on_circle(np.array([0, 0.25, 1])) == pytest.approx(
        np.array([[0.5, 1, 0.5], [1, 0.5, 1]])
    )


def test_the_sun_at_greenwich_at_the_solstices():
    noon = np.array([seconds(2025, 6, 21, 12), seconds(2025, 12, 21, 12)])
    assert sun_elevation(noon, 51.48, 0) == pytest.approx([61.96, 15.08], abs=0.1)


def test_the_solar_day_runs_from_sunrise_to_sunset():
    times = [seconds(2025, 3, 20, hour, 7) for hour in (10, 12, 15, 18, 21)]
    assert solar_day_position(times, 0, -90) == pytest.approx([0, 0, 0.25, 0.5, 0.75], abs=0.01)


def test_night_needs_coordinates_and_never_falls_under_the_midnight_sun():
    midnight = seconds(2025, 6, 21) + 1800
    assert is_night(midnight, np.array([10, 78, np.nan]), 0).tolist() == [True, False, False]


def test_daylight_from_the_forecast_may_span_utc_midnight():
    hours = np.arange(12, 36)
    position = daylight_position(hours, ((hours >= 18) & (hours < 28)) * 0.5)
    assert position[6:16] == pytest.approx(np.arange(0.05, 1, 0.1))
    assert not daylight_position(hours, np.full(24, 0.5)).any()
