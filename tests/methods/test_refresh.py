"""Errors that follow a normal autoregression have a known best forecast, to hold refresh to."""

import functools

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import ndtri

from stream_app.methods import refresh as r
from stream_app.methods.levels import LEVELS, MEDIAN, intervals_at
from stream_app.methods.refresh.curves import HIGH, LOW, MEMORY, SHAPE
from stream_app.methods.scores import covered, winkler

Z, SIGMA, STEPS, LEARNED = ndtri(LEVELS), 0.05, 4000, 2000


class World:
    """A provider who knows the signal, and every `nowcast` steps the latest error too."""

    def __init__(self, memory=0.9, day=24, nowcast=0, size=1.0):
        self.day, self.refreshed_steps = (
            day,
            min(r.refreshed_steps(day), r.fitted_horizons(day)[-1] + 4),
        )
        steps, noise = np.arange(STEPS), np.random.default_rng(1).standard_normal(STEPS + day)
        error = lfilter([SIGMA * np.sqrt(1 - memory**2)], [1, -memory], size * noise)
        signal = 0.5 + 0.1 * np.sin(np.arange(STEPS + day) / 17)
        self.outcome = signal + error
        self.targets = steps + 1 + np.arange(self.refreshed_steps + 1)[:, None]
        seen = steps - steps % (nowcast or 1)
        kept = memory ** (self.targets - seen) * bool(nowcast)
        point = signal[self.targets] + kept * error[seen]
        self.curves = (point[..., None] + SIGMA * np.sqrt(1 - kept**2)[..., None] * Z)[:-1]
        judged = np.moveaxis(self.curves[..., [LOW, MEDIAN, HIGH]], 2, 0)
        revision = point[:-1] - np.roll(point[1:], 1, axis=1)
        self.standing = np.array([point[:-1], point[1:], revision, *judged])
        began = np.roll(self.standing[[0, 3, 4, 5], 0], 1, axis=1)
        self.observed = np.array([self.outcome[:STEPS], *np.full((3, STEPS), np.nan), *began])

    def fit(self, steps=LEARNED):
        standing = self.standing[:, r.fitted_horizons(self.day), :steps]
        return r.fit(r.Observed(*self.observed[:, :steps]), r.StandingForecast(*standing), self.day)

    def refreshed(self, model=None, unmetered=0.0):
        origins, sky = np.arange(LEARNED, STEPS), r.clear_sky(self.outcome, self.day)
        return r.refresh(
            (self.fit() if model is None else model)[: self.refreshed_steps, None],
            np.zeros((self.refreshed_steps, 1)),
            r.Observed(*self.observed[:, origins[:, None] - np.arange(r.LAGS)]),
            r.StandingForecast(*self.standing[..., LEARNED:]),
            (sky[origins], sky[self.targets[:-1, LEARNED:]]),
            self.curves[:, LEARNED:],
            np.full(len(origins), unmetered),
        )

    def scores(self, curves):
        """By horizon: the 80% interval's score over the standing one's, and its coverage."""
        y = self.outcome[self.targets[:-1, LEARNED:], None]
        new, old = (intervals_at(c, [0.8]) for c in (curves, self.curves[:, LEARNED:]))
        ratio = winkler(y, *new, 0.8).mean(axis=(1, 2)) / winkler(y, *old, 0.8).mean(axis=(1, 2))
        return ratio, covered(y, *new).mean(axis=(1, 2))


usual = functools.cache(World)


def width(curves):
    return (curves[..., HIGH] - curves[..., LOW]).mean(axis=-1)


@pytest.mark.parametrize("day", [24, 96])
def test_it_comes_close_to_the_best_forecast_at_every_step_length(day):
    world = World(0.85, day)
    ratio, coverage = world.scores(world.refreshed())
    best = np.sqrt(1 - 0.85 ** (2 * np.arange(1, 5)))
    assert ratio[:4] == pytest.approx(best, abs=0.04)
    assert coverage[:4] == pytest.approx(0.8, abs=0.035)
    assert ratio.max() < 1.01


def test_a_model_of_memory_alone_gives_the_conditional_normal():
    world, model = usual(), np.zeros((12, SHAPE.stop))
    model[0, MEMORY] = 0.72
    curves = world.refreshed(model)
    error = (world.observed[0] - world.observed[6])[LEARNED:]
    memory, inner = 0.72 / 1.2, np.abs(error) < SIGMA
    shift = memory * error * SIGMA / (SIGMA + 0.002)
    expected = (world.standing[0, 0, LEARNED:] + shift)[:, None] + 0.8 * SIGMA * Z
    assert curves[0, inner, 2:-2] == pytest.approx(expected[inner, 2:-2])
    assert (curves[1:] == world.curves[1:, LEARNED:]).all()


def test_it_fades_into_the_standing_curve():
    world = usual()
    moved = np.abs(world.refreshed() - world.curves[:, LEARNED:]).mean(axis=(1, 2))
    assert (np.diff(moved) < 0).all()
    assert moved[-1] < 0.15 * moved[0]


@pytest.mark.parametrize("settings", [{"memory": 0.0}, {"nowcast": 1}])
def test_it_does_no_harm_where_there_is_nothing_to_learn(settings):
    world = World(**settings)
    assert world.scores(world.refreshed())[0].max() < 1.005


def test_a_provider_who_nowcasts_now_and_then_is_corrected_only_in_between():
    world = World(nowcast=4)
    curves = world.refreshed()
    moved = np.abs(curves - world.curves[:, LEARNED:])[0, :, MEDIAN].reshape(-1, 4).mean(axis=0)
    assert moved[0] < 0.2 * moved[3]
    assert world.scores(curves)[0][0] < 0.8


def test_a_calm_spell_gets_a_narrower_band_than_a_gusty_one():
    gusty = np.arange(STEPS + 24) // 100 % 2 == 1
    curves = World(size=np.where(gusty, 1.35, 0.45)).refreshed()[0]
    assert width(curves[gusty[LEARNED:STEPS]]) > 1.8 * width(curves[~gusty[LEARNED:STEPS]])


def test_the_last_reading_within_the_step_is_used():
    world = World()
    surprise = np.diff(world.outcome)[:STEPS]
    world.observed[1] = surprise + 0.02 * np.random.default_rng(2).standard_normal(STEPS)
    plain = usual().scores(usual().refreshed())[0][0]
    assert world.scores(world.refreshed())[0][0] < 0.8 * plain


def test_unmetered_capacity_puts_its_share_of_the_variance_back():
    world = usual()
    none, half, whole = (width(world.refreshed(unmetered=u))[0] for u in (0, 0.5, 1))
    assert whole == pytest.approx(width(world.curves)[0], rel=0.06)
    assert half**2 == pytest.approx((none**2 + whole**2) / 2, rel=0.02)


def test_without_history_or_a_reading_or_daylight_nothing_changes():
    world = World()
    assert not world.fit(steps=40).any()
    model = world.fit()
    world.observed[0, LEARNED + 5] = np.nan
    world.standing[0, :, LEARNED + 9] = 0
    same = (world.refreshed(model) == world.curves[:, LEARNED:]).all(axis=(0, 2))
    assert np.flatnonzero(same).tolist() == [5, 9]


@pytest.mark.parametrize("seed", [0, 1, 3, 5])
def test_curves_are_finite_nested_and_within_capacity_whatever_the_history(seed):
    world, rng = World(), np.random.default_rng(seed)
    world.observed[0] = [rng.random(STEPS), rng.integers(0, 2, STEPS), 0.0][seed % 3]
    world.observed[0, rng.random(STEPS) < 0.2] = np.nan
    world.standing[:, :, rng.random(STEPS) < 0.1] = np.nan
    if seed >= 3:
        world.curves[:] = world.curves[..., [MEDIAN]]
        world.standing[[3, 5]], world.observed[[5, 7]] = world.standing[4], world.observed[6]
    curves = world.refreshed(world.fit(300))
    assert ((curves >= 0) & (curves <= 1)).all()
    assert (np.diff(curves) >= 0).all()


def test_a_bare_median_borrows_the_spread_of_curves_at_its_level_once_there_are_enough():
    medians = np.array([0.25, 0.95, np.nan, 0.001, *np.linspace(0.8, 0.1, 8)])
    quantiles = (np.array([[0.8], [1], [1.1]]) * medians)[:, None]
    quantiles[::2, 0, :2] = np.nan
    lent = r.lend_spread(quantiles, medians[None])[:, 0]
    np.testing.assert_allclose(lent[:, :2].T, [[0.2, 0.25, 0.275], [0.79, 0.95, 1.03]])
    np.testing.assert_array_equal(lent[:, 2:], quantiles[:, 0, 2:])
    assert np.isnan(r.lend_spread(quantiles[..., :-1], medians[None, :-1])[:, 0, :3]).all()


def test_the_stretch_finds_the_factor_that_covers():
    y = np.random.default_rng(3).standard_normal(2400)
    used = np.zeros((len(r.fitted_horizons(24)), len(y)))
    for day in range(24, len(y), 24):
        high = 0.7 * Z[HIGH] * np.exp(used[:, :day])
        used[:, day:] = r.stretch(y[:day], -high, high, used[:, :day], 24)[0]
    assert np.exp(used[0, -500:]).mean() == pytest.approx(1 / 0.7, rel=0.15)


def test_sites_are_described_by_their_power_and_their_moves():
    capacity, before = np.array([10.0, 10.0, 20.0]), np.array([3.0, 2.0, np.nan])
    power, groups = np.array([5.0, 0.0, 7.0]), [slice(3), slice(2, 3)]
    (exposure, churn), unknown = r.describe_sites(power, before, capacity, groups)
    assert np.isnan(unknown).all()
    assert exposure == pytest.approx((np.sqrt(26) + 1) / 20)
    assert churn == pytest.approx(4 / 20)


def test_the_clear_sky_is_the_best_of_earlier_days_only():
    sky = r.clear_sky(np.array([0.1, 0.5, 0.3, np.nan, 0.2, 0.4]), 2)
    assert sky.tolist() == [0, 0, 0.1, 0.5, 0.3, 0.5, 0.3, 0.5]
