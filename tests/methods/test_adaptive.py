import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

from stream_app.methods.adaptive import ADAPTIVE, feedback, weighing
from stream_app.methods.adaptive.analogues import (
    ANALOGUES,
    Analogues,
    find_analogues,
    local_fit,
    residual_quantiles,
)
from stream_app.methods.adaptive.narrowing import find_narrowing
from stream_app.methods.adaptive.track_record import JUDGED, Tally, track_records
from stream_app.methods.calibration import History, Targets
from stream_app.methods.context import FEATURES
from stream_app.methods.levels import COVERAGES, LEVELS, MEDIAN, intervals_at
from stream_app.methods.scores import covered, winkler


def stream(median, deviation, outcomes, lead=24.0, format_1_days=0):
    """Calibrates a day at a time, with feedback a day late. NaN for the first six days."""
    count = len(outcomes)
    curves = np.clip(median[:, None] + np.outer(deviation, norm.ppf(LEVELS)), 0, 1)
    context = np.zeros((count, len(FEATURES)))
    context[:, [FEATURES.index(name) for name in FEATURES if "point" in name]] = median[:, None]
    columns = np.arange(count), np.full(count, lead), curves, context
    published = np.full((count, len(LEVELS)), np.nan, np.float32)
    notes = np.full((count, ADAPTIVE.note_width), np.nan, np.float32)
    for first in range(6 * 24, count, 24):
        past, day = slice(first - 24), slice(first, first + 24)
        notes[: 24 * format_1_days, -len(JUDGED) :] = np.nan
        history = History(*(c[past] for c in (*columns, outcomes, published, notes)))
        found = ADAPTIVE.calibrate(history, Targets(*(c[day] for c in columns)))
        published[day], notes[day] = found.curves, found.notes
    return published, notes


def held(published, outcomes, days, coverages=(0.8,)):
    hours = slice(24 * days[0], 24 * days[1])
    return covered(outcomes[hours, None], *intervals_at(published[hours], coverages)).mean(axis=0)


def widening(used, published, outcomes, age_days):
    count = len(used)
    notes = np.hstack([used, np.zeros((count, ADAPTIVE.note_width - MEDIAN))])
    history = History(np.arange(count), None, None, None, outcomes, published, notes)
    latest = track_records(history, age_days)[0]
    return feedback.widening(latest.widening, latest.misses)


def weather(seed, days):
    """Medians, and standard normal errors that last for hours."""
    white = np.random.default_rng(seed).standard_normal((2, 24 * days))
    level, errors = (
        lfilter([np.sqrt(1 - m**2)], [1, -m], w) for m, w in zip((0.97, 0.8), white, strict=True)
    )
    return 0.5 + 0.25 * np.tanh(level), errors


def everything(count):
    return Analogues(np.arange(count)[None], np.full((1, count), 1 / count))


def test_analogues_are_the_nearest_hours_weighted_by_distance_and_age():
    past = np.arange(1000.0)[:, None]
    found = find_analogues([past.T**2], age_days=np.where(past[:, 0] == 0, 240, 0))
    assert found.rows[0].tolist() == list(range(ANALOGUES))
    assert found.weights[0, -1] / found.weights[0, 0] == pytest.approx(2 * np.exp(-2))


def test_without_a_penalty_the_local_fit_is_least_squares_with_honest_residuals(monkeypatch):
    monkeypatch.setattr("stream_app.methods.adaptive.analogues.SLOPE_VARIANCE", 1e9)
    monkeypatch.setattr("stream_app.methods.adaptive.analogues.LEAST_PENALTY", 0)
    rng = np.random.default_rng(0)
    x = np.c_[np.ones(40), rng.random((40, 2))]
    y = x @ [0, 0.3, -0.1] + rng.normal(0, 0.02, 40)
    slopes = np.linalg.lstsq(x, y)[0]
    expected, residuals = local_fit(y, x.T[1:], np.array([[2.0], [1.0]]), everything(40))
    assert expected[0] == pytest.approx(slopes @ [1, 2, 1])
    assert residuals[0] == pytest.approx((y - x @ slopes) * 40 / 37, abs=1e-7)


def test_residuals_are_rescaled_by_the_spread_on_their_own_side():
    residuals = norm.ppf((np.arange(1000) + 0.5) / 1000)[None] * 0.1
    past, target = np.full((2, 1000), 0.1), np.array([[0.05], [0.3]])
    found = residual_quantiles(residuals, past, target, everything(1000))[0]
    assert found == pytest.approx(norm.ppf(LEVELS) * np.where(LEVELS < 0.5, 0.05, 0.3), rel=0.01)


def test_weight_goes_to_the_expert_that_is_best_at_each_hour_of_day():
    morning = np.arange(24) < 12
    losses = 100 * np.column_stack([1.0 + morning, 2.0 - morning, np.full(24, 3.0)])
    tallies = Tally(losses.sum(axis=0), np.array([2400])), Tally(losses, np.full((24, 1), 100))
    weights = weighing.expert_weights(*tallies, np.array([3, 15, 3]), np.array([[1], [1], [0]]))
    assert weights[0, 1] > 0.99 and weights[1, 0] > 0.99
    assert weights[2] == pytest.approx(1 / 3)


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


def test_coverage_recovers_within_two_weeks_of_a_new_bias():
    rng = np.random.default_rng(1)
    truth = rng.uniform(0.25, 0.65, 24 * 88)
    outcomes, after = rng.normal(truth, 0.06), np.arange(len(truth)) >= 24 * 60
    published, _ = stream(truth + 0.1 * after, np.full(len(truth), 0.06), outcomes)
    assert held(published, outcomes, (60, 62)) < 0.7
    assert 0.75 < held(published, outcomes, (74, 88)) < 0.87  # it lets go a little late


@pytest.mark.parametrize("seed", range(2))
def test_a_forecast_that_is_calibrated_already_comes_to_no_harm(seed):
    median, errors = weather(seed, 110)
    outcomes, coverages = median + 0.06 * errors, np.array([0.9, 0.8, 0.7, 0.6])
    published, _ = stream(median, np.full(len(median), 0.06), outcomes)
    ours, theirs = (
        winkler(outcomes[960:, None], *intervals_at(curves[960:], coverages), coverages).mean()
        for curves in (published, median[:, None] + 0.06 * norm.ppf(LEVELS))
    )
    assert ours < 1.012 * theirs


@pytest.mark.parametrize("earned", [False, True])
def test_a_halved_spread_is_undone_at_once_and_believed_only_as_errors_shrink(earned):
    median, errors = weather(3, 65)
    deviation = np.where(np.arange(len(median)) < 24 * 35, 0.06, 0.03)
    published, _ = stream(median, deviation, median + errors * (deviation if earned else 0.06))
    lower, upper = intervals_at(published, [0.8])
    daily = (upper - lower).reshape(-1, 24).mean(axis=1) / (2 * 1.2816 * 0.06)
    assert daily[35:37].mean() == pytest.approx(1, abs=0.15)
    assert daily[58:].mean() == pytest.approx(0.5 if earned else 1, abs=0.15)


def test_a_spread_that_follows_the_level_or_the_weather_or_grows_is_no_narrowing():
    hours, (median, errors) = np.arange(24 * 60), weather(4, 60)
    late, daily = hours >= 24 * 50, np.random.default_rng(4).lognormal(0, 0.3, 60).repeat(24)

    def found(median, spread):
        return find_narrowing(hours, median, spread, 0 * median, 0.05 * errors[:-24])

    calm = np.where(late, median / 3, median)
    assert found(calm, 0.4 * calm) is None
    assert found(median, 0.2 * daily) is None
    assert found(median, np.where(late, 0.4, 0.2)) is None
    assert found(median, np.where(late, 0.1, 0.2)).first_hour == 24 * 50


def test_a_spell_of_weather_moves_a_week_ahead_forecast_less_than_a_day_ahead_one():
    median, errors = weather(5, 40)
    outcomes = median + 0.06 * errors + 0.08 * (np.arange(len(median)) >= 24 * 34)
    day, week = (
        (stream(median, np.full(len(median), 0.06), outcomes, lead)[0][:, MEDIAN] - median)[-24:]
        for lead in (24.0, 144.0)
    )
    assert 0 < week.mean() < 0.6 * day.mean()


def test_what_format_1_remembered_still_shows_that_a_correction_is_needed():
    median, errors = weather(6, 30)
    forecast = median, np.full(len(median), 0.02), median + 0.1 + 0.04 * errors
    upgraded, _ = stream(*forecast, format_1_days=29)
    assert upgraded[-24:] == pytest.approx(stream(*forecast)[0][-24:], abs=0.02)


def test_outcomes_that_no_interval_can_hold_saturate_the_controller_and_no_more():
    median = np.random.default_rng(2).uniform(0.3, 0.7, 24 * 40)
    published, notes = stream(median, np.full(len(median), 0.05), np.full(len(median), 1.05))
    assert ((published[144:] >= 0) & (published[144:] <= 1)).all()
    assert notes[-1, :MEDIAN] == pytest.approx(feedback.WIDENING_LIMITS[1])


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
    fresh, half, whole, old = (feedback.start_wide(learned, d) for d in days)
    assert fresh[COVERAGES == 0.9] == pytest.approx(0.3 * 1.645, abs=1e-3)
    np.testing.assert_allclose(half, (fresh + learned) / 2)
    assert whole.tolist() == old.tolist() == learned.tolist()
