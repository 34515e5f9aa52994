import numpy as np
import pytest

from stream_app.methods.marginals import GRID, normal_scores, on_grid, pit, split_steps, widen


def grid(levels, quantiles, capacity=100.0):
    return on_grid(np.array(levels), np.array([quantiles], float), np.array([capacity]))


@pytest.mark.parametrize("levels", [[0.1, 0.5, 0.9], [0.025, 0.3, 0.6, 0.975], GRID[1:-1]])
def test_any_levels_of_a_uniform_give_the_same_function(levels):
    assert grid(levels, 20 + 50 * np.array(levels))[0] == pytest.approx(20 + 50 * GRID)


def test_tails_stay_within_zero_and_capacity():
    table = grid([0.1, 0.5, 0.9], [1, 50, 99])[0]
    assert table[[0, 10, 50, 90, 100]] == pytest.approx([0, 1, 50, 99, 100])


@pytest.mark.parametrize(("power", "level"), [(45, 0.5), (21, 0.02), (5, 0), (90, 1), (-1, 0)])
def test_pit_inverts_the_quantile_function(power, level):
    table = grid([0.1, 0.5, 0.9], [25, 45, 65])
    assert pit(table, np.array([power], float)) == pytest.approx([level])


def test_pit_on_a_point_mass_is_the_middle_of_the_jump():
    table = grid([0.1, 0.4, 0.9], [0, 0, 50])
    assert pit(table, np.zeros(1)) == pytest.approx([0.2])


def test_a_forecast_without_spread_or_a_missing_reading_gives_no_pit():
    assert np.isnan(pit(grid([0.1, 0.5, 0.9], [0, 0, 0]), np.array([3.0])))
    assert np.isnan(pit(grid([0.1, 0.5, 0.9], [1, 2, 3]), np.array([np.nan])))


def test_normal_scores_are_finite_at_the_edges():
    assert normal_scores(np.array([0, 0.5, 0.975, 1])) == pytest.approx(
        [-2.576, 0, 1.96, 2.576], abs=1e-3
    )


def test_widening_keeps_the_median():
    wide = widen(40 + 20 * GRID, 2, capacity=65)
    assert wide[[0, 50, 100]] == pytest.approx([30, 50, 65])


def test_the_quarters_of_a_steady_ramp_lie_on_it():
    table = np.array([10.0, 18, 26])[:, None] + GRID
    quarters, ramps = split_steps(table, np.array([True, True]), 4)
    assert quarters == pytest.approx(np.arange(7, 31, 2)[:, None] + GRID)
    assert ramps == pytest.approx(8)


def test_quarters_average_to_their_hour_and_neither_cross_a_gap_nor_light_the_night():
    table = np.array([0.0, 40, 90, 30])[:, None] * (1 + GRID / 10)
    quarters = split_steps(table, np.array([True, True, False]), 4)[0].reshape(4, 4, -1)
    assert quarters.mean(axis=1) == pytest.approx(table)
    assert not quarters[0].any() and (quarters[3] == table[3]).all()
