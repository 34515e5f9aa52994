"""Hours forecast without output or without spread."""

import numpy as np
import pytest
from msgspec.structs import replace

from stream_app.engine.forecasting.cautions import allow_for_nothing
from stream_app.methods.levels import LEVELS, MEDIAN, quantiles_at
from tests.engine.bench import Bench, band, reading

USUAL = (30, 50, 70)


def play_day(bench, day, rows, power):
    hours = range(24 * day + 1, 24 * day + 25)
    [message] = bench.cycle(24 * day, rows=rows, hours=hours)
    bench.report(*(reading("a", h, p) for h, p in zip(hours[:-1], power, strict=False)))
    return replace(message, hours=[hour for hour in message.hours if hour.lead_hours])


@pytest.mark.parametrize("method", ["adaptive", "copula+cacp"])
@pytest.mark.parametrize("value", [0, 50])
def test_a_run_that_suddenly_has_no_spread_is_wide_until_such_runs_are_known(method, value):
    bench, rng = Bench("a", methods=(method,)), np.random.default_rng(0)
    messages = [
        play_day(bench, day, USUAL if day < 8 else [value] * 3, rng.uniform(25, 75, 24))
        for day in range(16)
    ]
    assert messages[7].status == "calibrated"
    assert {hour.status for hour in messages[8].hours} == {"degraded"}
    bands = np.array([band(messages[8], position) for position in range(23)])
    assert (bands[:, 0] < 35).all() and bands[:, 1].mean() > 65
    assert 4 * 24 <= bench.count("forecast_flat") < 5 * 24
    assert messages[15].status == "calibrated"


def test_an_hour_forecast_at_zero_that_often_gives_nothing_keeps_zero_in_its_interval():
    bench, rng = Bench("a", methods=("adaptive",)), np.random.default_rng(0)
    rows = [(0, 0, 2)] * 6 + [USUAL] * 18
    for day in range(30):
        power = rng.uniform(25, 75, 24)
        power[:6] = rng.uniform(3, 6, 6) * (day % 2)
        message = play_day(bench, day, rows, power)
    for position in range(6):
        lower, upper = band(message, position)
        assert message.hours[position].status == "calibrated"
        assert lower == 0 and upper > 4


def test_a_chance_of_nothing_moves_the_lower_quantiles_only():
    uniform = np.tile(LEVELS, (3, 1))
    mixed = allow_for_nothing(uniform, np.array([0, 0.2, 1]))
    expected = [[0.1, 0.2, 0.4, 0.5], [0, 0, 0.25, 0.375], [0, 0, 0, 0]]
    np.testing.assert_allclose(quantiles_at(mixed, [0.1, 0.2, 0.4, 0.5]), expected, atol=1e-9)
    np.testing.assert_array_equal(mixed[:, MEDIAN + 1 :], uniform[:, MEDIAN + 1 :])
