from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from stream_app.methods.calibration import History, Targets
from stream_app.methods.conformal import cacp
from stream_app.methods.conformal.cqr import cqr
from stream_app.methods.conformal.quantiles import conformal_quantiles, weighted_conformal_quantiles
from stream_app.methods.context import FEATURES
from stream_app.methods.levels import COVERAGES, LEVELS, MEDIAN, intervals_at
from tests.methods import plain


def conformal_quantile(scores, coverage):
    return conformal_quantiles(scores[None], np.array([coverage]))[0]


def weighted_conformal_quantile(scores, weights, coverage):
    return weighted_conformal_quantiles(scores[None], weights[None], np.array([coverage]))[0]


def targets_at(hours, deviation=0.02):
    curves = np.tile(0.5 + deviation * norm.ppf(LEVELS), (len(hours), 1))
    context = np.full((len(hours), len(FEATURES)), 0.5)
    return Targets(np.asarray(hours), np.full(len(hours), 24.0), curves, context)


def history_of(outcomes):
    count = len(outcomes)
    return History(
        **vars(targets_at(np.arange(count))),
        outcomes=outcomes,
        published=np.full((count, len(LEVELS)), np.nan),
        notes=np.full((count, cacp.CACP.note_width), np.nan),
    )


def test_the_conformal_rank():
    scores = np.arange(19.0, 0, -1)
    assert conformal_quantile(scores, 0.9) == 18
    assert conformal_quantile(scores, 0.95) == 19
    assert conformal_quantile(scores, 0.96) == np.inf


@pytest.mark.parametrize("count", [9, 19, 64, 65, 999])
@pytest.mark.parametrize("coverage", [0.5, 0.8, 0.9, 0.99])
def test_uniform_weights_reduce_to_cqr(count, coverage):
    scores = np.random.default_rng(count).standard_normal(count)
    weighted = weighted_conformal_quantile(scores, np.ones((count, 1), np.float32), coverage)
    assert weighted[0] == conformal_quantile(scores, coverage)


def test_cacp_with_a_flat_kernel_is_cqr(monkeypatch):
    monkeypatch.setattr(cacp, "GAMMAS", (0.0,) * len(cacp.GAMMAS))
    history = history_of(np.random.default_rng(0).normal(0.5, 0.05, 500))
    targets = targets_at([520, 530])
    flat = cacp.cacp(history, targets)
    assert flat.curves == pytest.approx(cqr(history, targets).curves)
    assert flat.effective_size == pytest.approx(500)


@pytest.mark.parametrize("seed", range(20))
def test_the_weighted_quantile_equals_the_plain_walk(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 300))
    scores, weights = rng.standard_normal(count).round(1), rng.uniform(size=(count, 3)) ** 3
    expected = [plain.weighted_conformal_quantile(scores, column, 0.8) for column in weights.T]
    assert weighted_conformal_quantile(scores, weights, 0.8).tolist() == expected


@pytest.mark.parametrize(("count", "coverage"), [(9, 0.9), (14, 0.8), (30, 0.6)])
def test_finite_sample_coverage_on_exchangeable_scores(count, coverage):
    trials = np.random.default_rng(count).standard_cauchy((5000, count + 1))
    held = np.mean([row[0] <= conformal_quantile(row[1:], coverage) for row in trials])
    exact = np.ceil(round((count + 1) * coverage, 9)) / (count + 1)
    assert exact >= coverage
    assert held == pytest.approx(exact, abs=0.015)


def test_weighted_coverage_holds_thanks_to_the_test_points_weight():
    rng = np.random.default_rng(5)
    weights = 0.9 ** np.arange(25)[:, None]
    trials = rng.standard_normal((1500, 26))
    held = [row[0] <= weighted_conformal_quantile(row[1:], weights, 0.8)[0] for row in trials]
    assert 0.8 <= np.mean(held) < 0.9


def test_cqr_finds_the_true_spread_of_an_overconfident_forecast():
    history = history_of(np.random.default_rng(1).normal(0.5, 0.1, 8000))
    lower, upper = intervals_at(cqr(history, targets_at([8010])).curves[0], [0.9, 0.6])
    assert upper - 0.5 == pytest.approx(0.1 * norm.ppf([0.95, 0.8]), rel=0.04)
    assert 0.5 - lower == pytest.approx(upper - 0.5)


def test_cacp_is_wider_at_the_hour_of_day_that_errs_more():
    deviation = np.where(np.arange(2400) % 24 < 12, 0.02, 0.15)
    history = history_of(np.random.default_rng(2).normal(0.5, deviation))
    lower, upper = intervals_at(cacp.cacp(history, targets_at([2406, 2418])).curves, [0.8])
    assert (upper - lower)[1] > 1.2 * (upper - lower)[0]


def test_gamma_is_chosen_on_the_latest_week_alone():
    history = history_of(np.full(1000, 0.7))
    notes = np.zeros((1000, len(cacp.GAMMAS), 4))
    notes[:-168, 1] = notes[-168:, 3] = 0.19  # just enough to reach the outcome
    assert cacp.choose_gamma(replace(history, notes=notes.reshape(1000, -1))) == 3


def test_a_target_unlike_anything_seen_keeps_its_effective_size():
    distances = np.linspace([0, 0.5, 50], [1, 2, 90], 500, dtype=np.float32)
    weights = cacp.kernel_weights(distances)[-1]
    assert weights == pytest.approx(np.exp(-distances * [8, 2, 1 / 32]), rel=1e-4)
    assert (weights.sum(axis=0) >= 40).all()


def test_cacp_equals_the_papers_equations_at_every_coverage():
    rng = np.random.default_rng(3)
    history = history_of(rng.normal(0.5, 0.05, 700))
    history = replace(history, context=rng.random(history.context.shape))
    targets = targets_at([710, 722])
    found = cacp.cacp(history, targets).curves
    past, ahead = (cacp.embed(x.hours, x.context).T for x in (history, targets))
    for curve, raw, context in zip(found, targets.curves, ahead, strict=True):
        weights = np.exp(-0.5 * ((past - context) ** 2).sum(axis=1))
        for k, coverage in enumerate(COVERAGES):
            scores = np.maximum(raw[k] - history.outcomes, history.outcomes - raw[-1 - k])
            correction = plain.weighted_conformal_quantile(scores, weights, coverage)
            assert curve[[k, -1 - k]] == pytest.approx(raw[[k, -1 - k]] + [-correction, correction])
        assert curve[MEDIAN] == raw[MEDIAN]
