import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from stream_app.methods import dependence, paths
from stream_app.methods.levels import COVERAGES, LEVELS, intervals_at
from stream_app.methods.scores import covered

UNIFORM = 0.2 + 0.5 * LEVELS


def autoregressive(rng, rows, steps, rho):
    z = rng.standard_normal((rows, steps))
    for step in range(1, steps):
        z[:, step] = rho * z[:, step - 1] + np.sqrt(1 - rho**2) * z[:, step]
    return z


def test_a_score_is_the_normal_quantile_of_the_outcomes_level():
    half_at_zero = np.maximum(LEVELS - 0.5, 0)
    curves = np.array([UNIFORM, UNIFORM, half_at_zero, np.zeros(len(LEVELS)), UNIFORM])
    found = paths.scores(curves, np.array([0.625, 0.99, 0, 0, np.nan]))
    np.testing.assert_allclose(ndtr(found), [0.85, 0.995, 0.2525, np.nan, np.nan])


def test_reading_a_curve_inverts_it_and_stays_within_capacity():
    levels = np.array([[0, 0], [0.33, 0.5], [1, 1]])
    curves = np.array([UNIFORM, np.minimum(LEVELS + 0.008, 1)])
    found = paths.read(curves, paths.positions(levels))
    np.testing.assert_allclose(found, [[0.2, 0.008], [0.365, 0.508], [0.7, 1]])


@pytest.mark.parametrize("count", [20, 1000])
def test_every_band_holds_its_share_of_the_paths_at_every_step(count):
    rng = np.random.default_rng(count)
    curves = np.sort(rng.beta(2, 5, (48, len(LEVELS))), axis=1)
    levels = paths.stratified(autoregressive(rng, count + 1, 48, 0.9))
    drawn = paths.read(curves, paths.positions(levels))
    inside = covered(drawn[..., None], *intervals_at(curves, COVERAGES)).mean(axis=0)
    assert np.abs(inside - COVERAGES).max() <= 1 / count + 1e-9


@pytest.mark.parametrize(("count", "repeats"), [(1, 1500), (3000, 1)])
def test_stratifying_keeps_the_dependence(count, repeats):
    rng = np.random.default_rng(0)
    levels = [paths.stratified(autoregressive(rng, count + 1, 2, 0.8)) for _ in range(repeats)]
    np.testing.assert_allclose(np.cov(ndtri(np.vstack(levels)).T), [[1, 0.8], [0.8, 1]], atol=0.08)


@pytest.mark.parametrize("step_hours", [0.25, 0.5, 1])
@pytest.mark.parametrize("hourly", [0.3, 0.9])
def test_the_correlation_is_learned_through_gaps_and_at_any_scale(step_hours, hourly):
    rng = np.random.default_rng(1)
    z = 1.5 * autoregressive(rng, 300, int(24 / step_hours), hourly**step_hours)
    z[rng.random(z.shape) < 0.2] = np.nan
    mixture = dependence.learn_mixture(z, np.ones(len(z)), step_hours)
    hours = np.array([0, 1, 3, 12])
    np.testing.assert_allclose(
        dependence.over_time(mixture, 13, 1)[0, hours], hourly**hours, atol=0.06
    )


@pytest.mark.parametrize("z", [np.empty((0, 48)), np.full((3, 1), 0.5), np.full((3, 9), np.nan)])
def test_without_a_pair_of_scores_the_usual_correlation_stands(z):
    mixture = dependence.learn_mixture(z, np.ones(len(z)), 1)
    usual = dependence.over_time(dependence.USUAL_MIXTURE, 24, 1)
    np.testing.assert_allclose(dependence.over_time(mixture, 24, 1), usual, atol=0.01)


@pytest.mark.parametrize("lead", [None, -2, 1])
def test_every_shape_can_be_drawn_from_over_a_long_horizon(lead):
    for mixture in np.eye(len(dependence.USUAL_MIXTURE)):
        correlation = dependence.over_time(mixture, 300, 0.25, lead)
        factor = paths.correlated(np.eye(300), correlation)
        np.testing.assert_allclose(factor.T @ factor, correlation, atol=1e-9)


def test_refreshed_errors_correlate_as_an_autoregressions_forecast_errors_do():
    mixture = np.eye(len(dependence.USUAL_MIXTURE))[3]
    rho = np.exp(-1 / dependence.FADING_HOURS[3])
    found = dependence.over_time(mixture, 2, 1, lead=1)[0, 1]
    assert found == pytest.approx(rho / np.sqrt(1 + rho**2), abs=1e-3)


def test_zones_add_up_to_the_fleet_and_keep_their_learned_correlation():
    rng = np.random.default_rng(2)
    truth = np.array([[1, 0.7, 0], [0.7, 1, 0.2], [0, 0.2, 1]])
    past, zones = np.einsum(
        "ab,kbpt->kapt", np.linalg.cholesky(truth), rng.standard_normal((2, 3, 4000, 2))
    )
    past[0, ::3] = np.nan
    between = dependence.learn_between(past, np.ones(4000), 1)
    np.testing.assert_allclose(between, truth, atol=0.04)

    fleet, spreads = rng.standard_normal((4000, 2)), np.array([[5.0, 0], [1, 2], [3, 2]])
    moved = paths.follow_fleet(fleet, zones, between, spreads)
    for step in range(2):
        np.testing.assert_allclose(np.cov(moved[:, :, step]), truth, atol=0.08)
        assert np.corrcoef(spreads[:, step] @ moved[:, :, step], fleet[:, step])[0, 1] > 0.9999
