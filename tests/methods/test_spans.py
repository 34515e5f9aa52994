import numpy as np
import pytest
from scipy.special import ndtri

from stream_app.methods import spans
from stream_app.methods.levels import COVERAGES, LEVELS, intervals_at
from stream_app.methods.reserves import reserves

NORMAL_HALF_WIDTHS = ndtri((1 + COVERAGES) / 2)


def online_hits(errors):
    hits = np.zeros((len(errors), len(COVERAGES)))
    for day, error in enumerate(errors):
        known = max(day - 1, 0)
        half_widths = spans.learn_half_widths(
            errors[:known], hits[:known], day - np.arange(known), np.ones(known)
        )
        assert (np.diff(half_widths) <= 0).all()
        hits[day] = error <= half_widths
    return hits


def test_the_centre_and_deviation_of_a_normal_sample():
    values = 0.3 + 0.05 * ndtri((np.arange(1000)[::-1, None] + 0.5) / 1000)
    found = np.ravel(spans.centre_and_deviation(values))
    np.testing.assert_allclose(found, [0.3, 0.05 + spans.LEAST_DEVIATION], atol=1e-4)


@pytest.mark.parametrize("scale", [0.3, 1, 5])
@pytest.mark.parametrize("freedom", [2, 100])
def test_intervals_come_to_cover_whatever_the_size_and_tails_of_the_errors(scale, freedom):
    errors = scale * np.abs(np.random.default_rng(0).standard_t(freedom, 500))
    assert np.abs(online_hits(errors)[30:].mean(axis=0) - COVERAGES).max() < 0.03


def test_coverage_returns_after_errors_double():
    errors = np.abs(np.random.default_rng(1).standard_normal(400)) * np.repeat([1, 2], 200)
    assert online_hits(errors)[230:, COVERAGES == 0.9].mean() > 0.87


def test_one_wild_error_early_on_does_not_blow_the_intervals_up():
    errors = np.append(ndtri(np.linspace(0.52, 0.98, 19)), 500)
    half_widths = spans.learn_half_widths(
        errors, errors[:, None] <= NORMAL_HALF_WIDTHS, np.zeros(20), np.ones(20)
    )
    assert (half_widths / NORMAL_HALF_WIDTHS)[COVERAGES <= 0.9].max() < 1.4


def test_curves_are_symmetric_until_they_meet_what_is_possible():
    one = np.ones(1)
    curves = spans.span_curves(0.1 * one, 0.1 * one, NORMAL_HALF_WIDTHS[None], 0 * one, one)
    found = np.ravel(intervals_at(curves, [0.5, 0.9]))
    np.testing.assert_allclose(found, [0.03255, 0, 0.16745, 0.26449], atol=1e-5)


def test_reserves_count_a_target_once_however_often_it_was_forecast():
    curves = np.array([100 * LEVELS, 100 * LEVELS, 200 * LEVELS])
    found = reserves(
        curves, np.array([50.0, 8, 8]), np.array([0, 1, 1]), np.array([0.9, 0.95]), 0.5
    )
    np.testing.assert_allclose(found.held_mw, [50, 56.25])
    np.testing.assert_allclose(found.short_share, [0.5, 0.25])
    np.testing.assert_allclose(found.short_mwh, [3.5, 0.5])
    np.testing.assert_allclose(found.worst_mw, [12, 2])
