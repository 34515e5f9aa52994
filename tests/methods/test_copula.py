import numpy as np
import pytest
from scipy.stats import norm

from stream_app.methods.copula import Sampler, empirical_curves, grid_curves
from stream_app.methods.correlation import correlated_normals, independent_normals, standardise
from stream_app.methods.levels import LEVELS, quantiles_at
from stream_app.methods.marginals import GRID, on_grid
from tests.methods import plain

PERCENTS = np.arange(1, 100) / 100
INNER = [0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]


def gaussian_table(means, deviations):
    quantiles = means[:, None] + deviations[:, None] * norm.ppf(PERCENTS)
    return on_grid(PERCENTS, quantiles.astype(np.float32), np.full(len(means), 1e4))


def fleet_curve(table, normals):
    sampler = Sampler(normals, np.ones(len(normals)))
    return empirical_curves(sampler.totals(table[:, None], np.array([True])))[0]


def equicorrelated_scores(sites, correlation, hours=20_000, seed=1):
    rng = np.random.default_rng(seed)
    shared, own = rng.standard_normal(hours), rng.standard_normal((sites, hours))
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own


@pytest.mark.parametrize("correlation", [0, 0.3, 0.6, 0.9])
def test_a_sum_of_gaussians_has_the_known_quantiles(correlation):
    means, deviations = np.array([100.0, 200, 150, 120, 300]), np.array([10.0, 25, 15, 5, 30])
    standard = standardise(equicorrelated_scores(5, correlation, hours=8000))
    curve = fleet_curve(
        gaussian_table(means, deviations), correlated_normals(standard, deviations, 4096, seed=0)
    )
    variance = correlation * deviations.sum() ** 2 + (1 - correlation) * (deviations**2).sum()
    expected = norm.ppf(INNER, means.sum(), np.sqrt(variance))
    assert quantiles_at(curve, INNER) == pytest.approx(expected, abs=0.04 * np.sqrt(variance))


def test_sites_that_move_as_one_add_their_quantiles():
    rng = np.random.default_rng(2)
    table = on_grid(PERCENTS, np.sort(rng.gamma(2, 10, (6, 99))).astype("f4"), np.full(6, 200.0))
    twins = standardise(np.tile(rng.standard_normal(8000), (6, 1)))
    curve = fleet_curve(table, correlated_normals(twins, np.ones(6), 4096, seed=0))
    comonotonic = grid_curves(table.sum(axis=0)[None])[0]
    assert quantiles_at(curve, INNER) == pytest.approx(quantiles_at(comonotonic, INNER), rel=0.01)


def test_independent_sites_add_their_variances():
    deviations = np.array([30.0, 40])
    table = gaussian_table(np.array([200.0, 300]), deviations)
    curve = fleet_curve(table, independent_normals(deviations, 4096, seed=0))
    assert quantiles_at(curve, INNER) == pytest.approx(norm.ppf(INNER, 500, 50), abs=1.5)


@pytest.mark.parametrize("sites", [1, 7, 90])
def test_the_sparse_product_equals_the_plain_loop_on_the_same_draws(sites):
    rng = np.random.default_rng(sites)
    table = np.sort(rng.uniform(0, 50, (sites, 3, len(GRID)))).astype(np.float32)
    normals = rng.standard_normal((sites, 500)).astype(np.float32)
    normals[0, :2] = -9, 9
    totals = Sampler(normals, np.ones(len(normals))).totals(table, np.array([True, False, True]))
    for column, hour in enumerate([0, 2]):
        expected = plain.copula_totals(GRID, table[:, hour], normals)
        assert totals[:, column] == pytest.approx(expected, rel=1e-4, abs=1e-3)


def test_the_fast_form_agrees_with_plain_draws_from_the_correlation_matrix():
    rng = np.random.default_rng(3)
    scores = 2 + 3 * rng.standard_normal((8, 3)) @ rng.standard_normal((3, 3000))
    scores += rng.standard_normal(scores.shape)
    table = on_grid(PERCENTS, np.sort(rng.beta(2, 1, (8, 99)) * 50).astype("f4"), np.full(8, 50.0))
    curve = fleet_curve(table, correlated_normals(standardise(scores), np.ones(8), 8192, seed=0))
    totals = plain.copula_totals(GRID, table, plain.draw_normals(np.corrcoef(scores), 200_000, 4))
    assert quantiles_at(curve, INNER) == pytest.approx(np.quantile(totals, INNER), abs=0.004 * 400)


def awkward_scores():
    scores = equicorrelated_scores(60, 0.5, hours=40)
    scores[1] = scores[0]
    scores[2] = 1.5
    scores[3] = np.nan
    scores[4, ::4] = np.nan
    return scores


@pytest.mark.parametrize("scores", [awkward_scores(), np.empty((5, 0)), np.full((5, 50), np.nan)])
def test_draws_stay_standard_normal_with_gaps_twins_constants_and_few_hours(scores):
    draws = correlated_normals(standardise(scores), np.ones(len(scores)), 8192, seed=0)
    assert draws.mean(axis=1) == pytest.approx(0, abs=0.05)
    assert draws.std(axis=1) == pytest.approx(1, abs=0.04)
    assert np.corrcoef(draws)[3, 0] > 0.2  # a site without history is not taken as independent


def test_curves_are_read_at_the_kept_levels():
    uniform = (np.arange(1000) + 0.5) / 1000
    assert empirical_curves(uniform[::-1, None])[0] == pytest.approx(LEVELS)
    assert grid_curves(GRID[None])[0] == pytest.approx(LEVELS)


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_rounding_the_small_sites_leaves_the_quantiles_of_the_plain_sum(correlation):
    rng = np.random.default_rng(5)
    capacity = np.r_[3000.0, rng.uniform(10, 50, 200)]
    shares = np.sort(rng.beta(0.7, 2, (len(capacity), 99)))
    table = on_grid(PERCENTS, (shares * capacity[:, None]).astype("f4"), capacity)
    normals = equicorrelated_scores(len(capacity), correlation, hours=4096).astype("f4")
    totals = Sampler(normals, capacity).totals(table[:, None], np.array([True]))
    exact = sum(np.interp(norm.cdf(z), GRID, q) for z, q in zip(normals, table, strict=True))
    rounding = (totals[:, 0] - exact) / capacity.sum()
    assert 1e-5 < rounding.std() < 5e-4 and abs(rounding.mean()) < 3e-5
    np.testing.assert_allclose(
        empirical_curves(totals), empirical_curves(exact[:, None]), atol=2e-3 * capacity.sum()
    )
