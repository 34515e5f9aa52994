import numpy as np
import pytest
from scipy.stats import norm

from stream_app.methods import points
from stream_app.methods.marginals import GRID


def test_the_scale_of_errors_leads_back_to_the_share():
    shares = np.linspace(0, points.TOP, 24)
    assert points.to_share(points.to_angle(shares)) == pytest.approx(shares)
    assert points.to_share(np.array([-1.0, 9.0])) == pytest.approx([0, points.TOP])


def test_a_level_is_placed_between_its_two_knots():
    levels = np.array([0, 1.25, 6, 7]) * points.KNOTS[1]
    knot, towards_next = points.between_knots(levels)
    assert knot.tolist() == [0, 1, 5, 5]
    assert towards_next == pytest.approx([0, 0.25, 1, 1])


@pytest.mark.parametrize(("mean", "deviation"), [(0, 0.02), (0.05, 0.1), (-0.1, 0.3)])
def test_counted_errors_give_back_their_quantiles(mean, deviation):
    errors = norm.ppf(np.arange(0.5, 20_000) / 20_000, mean, deviation)
    counts = np.bincount(points.bin_of(errors), minlength=points.BINS)
    found = points.error_quantiles(np.array([points.PRIOR, counts]))[:, 5:-5]
    assert found[1] == pytest.approx(norm.ppf(GRID[5:-5], mean, deviation), abs=deviation / 15)
    assert found[0] == pytest.approx(norm.ppf(GRID[5:-5], 0, points.PRIOR_DEVIATION), abs=0.005)


def test_borrowed_hours_weigh_as_many_whatever_the_lenders_history():
    assert points.lean_on(np.array([2.0, 0]), np.array([300.0, 900]), 8).tolist() == [4, 6]
