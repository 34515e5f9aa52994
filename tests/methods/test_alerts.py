import numpy as np
import pytest

from benchmarks.alerts import COVERAGES, WINDOW, binomial, ours, simulate
from stream_app.engine.outputs.monitor import checks
from stream_app.methods import alerts

NINETY = np.array([0.9])


def column(values):
    return np.asarray(values, float)[:, None]


def test_the_design_effect_is_that_of_the_process():
    rng = np.random.default_rng(0)
    independent = column(rng.random(200_000) < 0.9)
    assert alerts.design_effect(independent, 24) == pytest.approx(1, abs=0.1)
    # In blocks of six equal hours it is 6, less the 4% that Bartlett's weights lose.
    assert alerts.design_effect(independent.repeat(6, axis=0), 24) == pytest.approx(5.76, rel=0.05)


@pytest.mark.parametrize("hits", [np.ones(720), np.zeros(720), np.arange(30) % 2])
def test_with_nothing_to_learn_from_it_is_the_prior(hits):
    assert alerts.design_effect(column(hits), 13) == pytest.approx(1 + 12 * 0.25)


def test_with_many_trials_the_band_is_the_normal_one():
    lower = alerts.share_quantile(np.array([1e6]), NINETY, 0.001)
    assert 0.9 - lower == pytest.approx(3.09 * np.sqrt(0.09 / 1e6), rel=0.01)


def test_a_span_needs_a_days_worth_of_hours():
    hits = np.full((WINDOW, 1), np.nan)
    assert alerts.bands(hits, NINETY) == []
    hits[:24] = 1
    assert [(band.days, band.hours) for band in alerts.bands(hits, NINETY)] == [(30, 24)]
    assert [band.days for band in alerts.bands(np.ones((72, 1)), NINETY)] == [3]


def test_a_shift_does_not_widen_the_band_that_judges_it():
    hits = simulate(np.random.default_rng(1), WINDOW, 24, 0.9)
    before = alerts.bands(hits, COVERAGES)[0]
    hits[-72:] = 0
    assert alerts.bands(hits, COVERAGES)[0].lower.tolist() == before.lower.tolist()


@pytest.mark.parametrize(
    ("missed_days", "verdict"), [(0.5, "ok"), (1.4, "doubtful"), (3, "low"), (7, "low")]
)
def test_the_verdict_worsens_as_days_are_missed(missed_days, verdict):
    hits = column(np.arange(WINDOW) % 10 > 0)
    hits[-168:] = 1
    hits[-int(24 * missed_days) :] = 0
    assert checks(hits, NINETY)[0].verdict == verdict


def test_a_month_without_a_miss_is_too_wide():
    assert checks(np.ones((WINDOW, 1)), NINETY)[1].verdict == "high"


@pytest.mark.parametrize(("active", "phi"), [(12, 0.8), (24, 0.9)])
def test_it_is_quiet_where_a_binomial_band_cries_wolf_and_still_finds_a_shift(active, phi):
    rng = np.random.default_rng(2)
    months = [simulate(rng, WINDOW, active, phi) for _ in range(400)]
    assert np.mean([ours(hits) for hits in months]) < 0.02
    assert np.mean([binomial(hits) for hits in months]) > 0.08
    doubled = np.where(np.arange(WINDOW) < WINDOW - 168, 1, 2.4)
    assert np.mean([ours(simulate(rng, WINDOW, active, phi, doubled)) for _ in range(100)]) > 0.9
