import numpy as np
import pytest
from scipy.stats import norm

from stream_app.methods.adaptive import ADAPTIVE, feedback
from stream_app.methods.adaptive.analogues import (
    Analogues,
    find_analogues,
    local_fit,
    residual_quantiles,
)
from stream_app.methods.calibration import History, Targets
from stream_app.methods.context import FEATURES
from stream_app.methods.levels import COVERAGES, LEVELS, MEDIAN, intervals_at
from stream_app.methods.scores import covered


def stream(median, deviation, outcomes):
    """Calibrates a day at a time, with feedback a day late. NaN for the first six days."""
    count = len(outcomes)
    curves = np.clip(median[:, None] + np.outer(deviation, norm.ppf(LEVELS)), 0, 1)
    context = np.zeros((count, len(FEATURES)))
    context[:, [FEATURES.index(name) for name in FEATURES if "point" in name]] = median[:, None]
    columns = np.arange(count), np.full(count, 24.0), curves, context
    published = np.full((count, len(LEVELS)), np.nan, np.float32)
    memos = np.full((count, ADAPTIVE.memo_width), np.nan, np.float32)
    for first in range(6 * 24, count, 24):
        past, day = slice(first - 24), slice(first, first + 24)
        history = History(*(c[past] for c in (*columns, outcomes, published, memos)))
        found = ADAPTIVE.calibrate(history, Targets(*(c[day] for c in columns)))
        published[day], memos[day] = found.curves, found.memos
    return published, memos


def held(published, outcomes, days, coverages=(0.8,)):
    hours = slice(24 * days[0], 24 * days[1])
    return covered(outcomes[hours, None], *intervals_at(published[hours], coverages)).mean(axis=0)


def widening(used, published, outcomes, age_days):
    past = feedback.Past(np.arange(len(used)), age_days)
    return feedback.widening(past, used, feedback.misses(published, outcomes))


def everything(count):
    return Analogues(np.arange(count)[None], np.full((1, count), 1 / count))


def test_analogues_are_the_nearest_hours_weighted_by_distance_and_age():
    past = np.arange(1000.0)[:, None]
    found = find_analogues([past.T**2], age_days=np.where(past[:, 0] == 0, 240, 0))
    assert found.rows[0].tolist() == list(range(300))
    assert found.weights[0, -1] / found.weights[0, 0] == pytest.approx(2 * np.exp(-2))


def test_leave_one_out_residuals_equal_those_of_fits_without_each_point(monkeypatch):
    monkeypatch.setattr("stream_app.methods.adaptive.analogues.SLOPE_VARIANCE", 1e9)
    monkeypatch.setattr("stream_app.methods.adaptive.analogues.LEAST_PENALTY", 0)
    rng = np.random.default_rng(0)
    x = rng.random((40, 2))
    y = x @ [0.3, -0.1] + rng.normal(0, 0.02, 40)

    def predict(rows, point):
        return np.linalg.lstsq(np.c_[np.ones(40), x][rows], y[rows])[0] @ [1, *point]

    expected, residuals = local_fit(y, x.T, np.array([[2.0], [1.0]]), everything(40))
    assert expected[0] == pytest.approx(predict(slice(None), [2, 1]))
    left_out = [y[k] - predict(np.arange(40) != k, x[k]) for k in range(40)]
    assert residuals[0] == pytest.approx(left_out, abs=1e-7)


def test_residuals_are_rescaled_by_the_spread_on_their_own_side():
    residuals = norm.ppf((np.arange(1000) + 0.5) / 1000)[None] * 0.1
    past, target = np.full((2, 1000), 0.1), np.array([[0.05], [0.3]])
    found = residual_quantiles(residuals, past, target, everything(1000))[0]
    assert found == pytest.approx(norm.ppf(LEVELS) * np.where(LEVELS < 0.5, 0.05, 0.3), rel=0.01)


def test_weight_goes_to_the_expert_that_is_best_at_each_hour_of_day():
    hours = np.arange(2400)
    morning = hours % 24 < 12
    losses = np.column_stack([1.0 + morning, 2.0 - morning, np.full(2400, 3.0)])
    weights = feedback.expert_weights(feedback.Past(hours, (2399 - hours) / 24), losses)
    assert weights[3, 1] > 0.99 and weights[15, 0] > 0.99
    nothing = feedback.Past(hours[:0], np.zeros(0))
    assert feedback.expert_weights(nothing, losses[:0]) == pytest.approx(1 / 3)


def test_one_step_of_the_controller_is_a_newton_step():
    """Intervals for σ = 1 meet outcomes with σ = 1.1, so each bound should move by 0.1·z."""
    outcomes = 1.1 * norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    published = np.tile(norm.ppf(LEVELS), (20_000, 1))
    found = widening(np.zeros((20_000, MEDIAN)), published, outcomes, np.zeros(20_000))
    central = COVERAGES <= 0.8
    assert found[central] == pytest.approx(0.1 * norm.ppf((1 + COVERAGES) / 2)[central], rel=0.17)


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_forecast_with_a_bias_that_depends_on_its_level_is_mended(seed):
    rng = np.random.default_rng(seed)
    median = rng.uniform(0.2, 0.8, 24 * 90)
    truth = 0.5 + 0.7 * (median - 0.5) + 0.03
    outcomes = rng.normal(truth, 0.04)
    published, _ = stream(median, np.full(len(median), 0.015), outcomes)
    coverages = [0.9, 0.8, 0.7, 0.6]
    assert held(published, outcomes, (30, 90), coverages) == pytest.approx(coverages, abs=0.015)
    lower, upper = intervals_at(published[720:], [0.8])
    assert (upper - lower).mean() == pytest.approx(2 * 1.2816 * 0.04, rel=0.1)
    assert np.abs(published[720:, MEDIAN] - truth[720:]).mean() < 0.008


@pytest.mark.parametrize(("spread", "bias"), [(0.5, 0), (1, 0.1)])
def test_coverage_recovers_within_two_weeks_of_a_drift(spread, bias):
    rng = np.random.default_rng(1)
    truth = rng.uniform(0.25, 0.65, 24 * 88)
    outcomes, after = rng.normal(truth, 0.06), np.arange(len(truth)) >= 24 * 60
    published, _ = stream(truth + bias * after, np.where(after, 0.06 * spread, 0.06), outcomes)
    assert held(published, outcomes, (60, 62)) < 0.7
    assert held(published, outcomes, (74, 88)) == pytest.approx(0.8, abs=0.05)


def test_outcomes_that_no_interval_can_hold_saturate_the_controller_and_no_more():
    median = np.random.default_rng(2).uniform(0.3, 0.7, 24 * 40)
    published, memos = stream(median, np.full(len(median), 0.05), np.full(len(median), 1.05))
    assert ((published[144:] >= 0) & (published[144:] <= 1)).all()
    assert memos[-1, :MEDIAN] == pytest.approx(feedback.WIDENING_LIMITS[1])


def test_the_controller_lets_go_as_fast_after_a_year_of_misses_as_after_two_months():
    def after(days_missed):
        count, limit = 24 * (days_missed + 14), feedback.WIDENING_LIMITS[1]
        outcomes = np.where(np.arange(count) < 24 * days_missed, 2, 0.5)
        used, published = np.tile(limit, (count, 1)), np.tile(LEVELS, (count, 1))
        return widening(used, published, outcomes, np.arange(count)[::-1] / 24) / limit

    assert after(365) == pytest.approx(after(60), abs=0.01)
    assert (after(365)[COVERAGES <= 0.6] < 0.8).all()


@pytest.mark.parametrize("level", [0.0, 0.5, 1.0])
def test_a_constant_fleet_with_no_spread_gets_a_tight_finite_interval(level):
    same = np.full(24 * 12, level)
    published, _ = stream(same, 0 * same, same)
    assert published[144:] == pytest.approx(level, abs=0.005)
    assert (np.diff(published[144:]) >= 0).all()


def test_a_young_history_starts_wide_and_hands_over_to_the_controller():
    learned = np.full(len(COVERAGES), -0.1)
    days = (0, 10, 20, 300)
    fresh, half, whole, old = (feedback.start_wide(learned, np.arange(24 * d)) for d in days)
    assert fresh[COVERAGES == 0.9] == pytest.approx(0.3 * 1.645, abs=1e-3)
    np.testing.assert_allclose(half, (fresh + learned) / 2)
    assert whole.tolist() == old.tolist() == learned.tolist()
