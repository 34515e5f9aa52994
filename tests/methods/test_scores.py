import numpy as np
import pytest
from scipy.stats import norm

from stream_app.methods.levels import LEVELS, intervals_at, nest
from stream_app.methods.scores import covered, crps, is_active, pinball, winkler


def test_winkler_is_width_plus_a_penalty_for_missing():
    outcome = np.array([15.0, 8, 23])
    assert winkler(outcome, 10, 20, 0.8) == pytest.approx([10, 30, 40])


def test_a_value_on_a_bound_is_covered():
    assert covered(np.array([10, 20, 20.001]), 10, 20).tolist() == [True, True, False]


def test_pinball_weighs_the_two_sides_by_the_level():
    assert pinball(np.array([12.0, 7]), 10, 0.9) == pytest.approx([1.8, 0.3])


def test_crps_of_a_standard_normal():
    y = np.array([0.0, 1.0, -2.0])
    exact = y * (2 * norm.cdf(y) - 1) + 2 * norm.pdf(y) - 1 / np.sqrt(np.pi)
    assert crps(y, np.tile(norm.ppf(LEVELS), (3, 1)), LEVELS) == pytest.approx(exact, rel=0.02)


def test_an_hour_is_active_if_either_output_or_forecast_is():
    active = is_active(np.array([0, 0.002, 0, 0.001]), np.array([0, 0, 0.002, 0.001]))
    assert active.tolist() == [False, True, True, False]


def test_nested_curves_give_nested_intervals_at_any_coverage():
    curves = nest(np.random.default_rng(0).normal(0.5, 0.6, (50, len(LEVELS))))
    lower, upper = intervals_at(curves, [0.33, 0.5, 0.85, 0.99])
    bounds = np.hstack([np.zeros((50, 1)), lower[:, ::-1], upper, np.ones((50, 1))])
    assert (np.diff(bounds) >= -1e-12).all()
