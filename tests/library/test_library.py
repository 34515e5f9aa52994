import re
import runpy
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import fleetband
from fleetband import CACP, CQR, Adaptive, Copula, InputError, SettingError, interval, score

ROOT = Path(__file__).parents[2]
LEVELS = [0.05, 0.5, 0.95]


def too_sure(days=20, seed=0):
    """A forecast with a third of the true spread."""
    rng, hours = (
        np.random.default_rng(seed),
        pd.date_range("2025-01-01", periods=24 * days, freq="h"),
    )
    median = rng.uniform(300, 700, len(hours))
    quantiles = median[:, None] + 20 * norm.ppf(LEVELS)
    forecast = pd.DataFrame(quantiles, hours, ["q05", "q50", "q95"])
    return forecast, pd.Series(rng.normal(median, 60), hours)


def test_importing_and_calibrating_load_no_server_code():
    code = (
        "import sys, fleetband\n"
        "fleetband.CQR(9, lead_hours=0).fit([[1, 2]] * 100, [3] * 100, levels=[.1, .9])\n"
        "print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split())
    assert "stream_app.methods.adaptive" in loaded
    assert not loaded & {"aiohttp", "aiokafka", "faust", "redis", "jinja2", "stream_app.engine"}


@pytest.mark.parametrize("package", ["stream_app.backtest", "stream_app.client"])
def test_every_public_name_is_offered(package):
    module = import_module(package)
    assert all(getattr(fleetband, name) is getattr(module, name) for name in module.__all__)
    assert {*module.__all__, "Copula"} < set(fleetband.__all__)
    assert all(hasattr(fleetband, name) for name in dir(fleetband))
    assert not hasattr(fleetband, "Engine")


def test_cqr_is_the_textbook_formula():
    forecast, actual = (x.to_numpy() for x in too_sure())
    model = CQR(1000, lead_hours=0).fit(forecast[:399], actual[:399], levels=LEVELS)
    found = interval(model.predict(forecast[399:], levels=LEVELS), 0.9).to_numpy()
    scores = np.maximum(forecast[:399, 0] - actual[:399], actual[:399] - forecast[:399, 2])
    assert found == pytest.approx(forecast[399:] + np.sort(scores)[359] * np.array([-1, 0, 1]))


@pytest.mark.parametrize("method", [CQR, CACP, Adaptive])
def test_fit_predict_and_update_give_what_one_walk_through_the_history_gives(method):
    forecast, actual = too_sure(24)
    walked = method(1000).fit_predict(forecast, actual)
    assert walked[:120].isna().all(axis=None) and walked[120:].notna().all(axis=None)
    assert score(forecast, actual, [0.9])["picp"].item() < 0.5
    assert score(walked, actual, [0.9])["picp"].item() == pytest.approx(0.9, abs=0.05)

    framed = method(1000).fit(forecast[:-72], actual)
    arrays = method(1000).fit(forecast[:-72].to_numpy(), actual[:-72].to_numpy(), levels=LEVELS)
    for day in np.split(np.arange(-72, 0), 3):
        pd.testing.assert_frame_equal(framed.predict(forecast.iloc[day]), walked.iloc[day])
        framed.update(actual.iloc[day] / 2).update(actual.iloc[day])
        found = arrays.predict(forecast.to_numpy()[day], levels=LEVELS)
        arrays.update(actual.to_numpy()[day])
        assert found.to_numpy() == pytest.approx(walked.to_numpy()[day], abs=1e-3)


@pytest.mark.parametrize("method", [CQR, CACP, Adaptive])
def test_a_run_sees_the_last_hour_before_its_issue_and_none_later(method):
    forecast, actual = too_sure(9)

    def last_day(changed):
        spoiled = actual.copy()
        spoiled.iloc[changed] = 1000
        return method(1000).fit_predict(forecast, spoiled)[-24:]

    assert last_day(slice(-36, None)).equals(last_day([]))
    assert not last_day([-37]).equals(last_day([]))


def test_nights_stay_dark_gaps_stay_gaps_and_old_hours_leave_the_window():
    forecast, actual = too_sure(30)
    day = (forecast.index.hour >= 6) & (forecast.index.hour < 18)
    forecast, actual = forecast.mul(day, axis=0), (actual * day).drop(actual.index[200:230])
    forecast.iloc[-10] = np.nan
    model = CQR(1000, window_days=14)
    found = model.fit_predict(forecast.to_period(), actual)[-24:]
    assert (found[~day[-24:]] == 0).all(axis=None)
    assert found.isna().any(axis=1).tolist() == [n == 14 for n in range(24)]
    actual.iloc[:200] *= 0.5
    assert found.equals(model.fit_predict(forecast.to_period(), actual)[-24:])


def test_scores_of_a_case_worked_by_hand():
    forecast = pd.DataFrame({0.9: [30, 30, 30], 0.1: 10, 0.5: 20})
    found = score(forecast, [20, 35, np.nan], [0.8]).loc[0.8]
    assert found[:5].tolist() == pytest.approx([2, 0.5, 20, 45, (2 + 14.5) / 6])


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_the_copula_finds_the_spread_of_a_normal_sum_from_arrays_and_frames(correlation):
    levels, rng = np.linspace(0.01, 0.99, 99), np.random.default_rng(0)
    quantiles = np.broadcast_to(50 + 8 * norm.ppf(levels), (1500, 3, 99))
    actuals = rng.multivariate_normal([50] * 3, 64 * np.where(np.eye(3), 1, correlation), 1500)
    found = Copula([100] * 3).fit(quantiles, actuals, levels=levels)
    found = found.aggregate(quantiles[:100], levels=levels)
    deviation = 8 * np.sqrt(3 + 6 * correlation)
    assert found[0.9].to_numpy() - 150 == pytest.approx(norm.ppf(0.9) * deviation, rel=0.05)

    hours = pd.date_range("2025-01-01", periods=1500, freq="h", tz="Europe/Brussels")
    keys = pd.MultiIndex.from_product([hours, list("abc")], names=["start", "site_id"])
    long = pd.DataFrame(quantiles.reshape(-1, 99), keys, levels.round(2))
    wide = pd.DataFrame(actuals, hours, list("abc")).iloc[::-1, ::-1]
    for table in (wide, pd.DataFrame({"power_mw": actuals.ravel()}, keys).reset_index()):
        copula = Copula(dict.fromkeys("abc", 100)).fit(long[::-1], table)
        assert copula.aggregate(long[:300]).to_numpy() == pytest.approx(found.to_numpy(), abs=0.01)
    with pytest.raises(InputError, match="site c has no forecast for 2024-12-31 23:00"):
        copula.aggregate(long[:2])
    with pytest.raises(InputError, match="site a has two rows"):
        copula.aggregate(long.iloc[[0, 0, 1, 2]])


def test_a_row_is_read_from_the_levels_that_it_has():
    forecast = pd.DataFrame({"p10": [10, 10], "p30": [12, np.nan], "p50": 20, "p90": 40})
    assert interval(forecast, 0.4)["lower"].tolist() == pytest.approx([12, 15])


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        (lambda f, a: CQR(1000).predict(f), "call fit first"),
        (lambda f, a: CQR(1).fit(f, a), "times the capacity"),
        (lambda f, a: CQR(0), "above zero"),
        (lambda f, a: CQR(1000, lead_hours=-1), "lead_hours"),
        (lambda f, a: CQR(1000).fit(f.to_numpy(), a), "needs their levels"),
        (lambda f, a: CQR(1000).fit(pd.DataFrame(f.to_numpy()), a), "two or more quantiles"),
        (lambda f, a: CQR(1000).fit(f, a, levels=[5, 50, 95]), "between 0 and 1"),
        (lambda f, a: CQR(1000).fit(f, a.to_numpy()[1:]), "480 hours need 480 actuals"),
        (lambda f, a: CQR(1000).fit(f, a.shift(999, "h")), "no time in common"),
        (lambda f, a: CQR(1000).fit(f[::-1], a), "must ascend"),
        (lambda f, a: CQR(1000).fit(f.iloc[[0, 0]], a), "comes twice"),
        (lambda f, a: CQR(1000).fit(f.asfreq("15min"), a), "whole hours"),
        (lambda f, a: CQR(1000).fit(f[:50], a).predict(f[99:]), "needs 100 hours.* 50 were"),
        (lambda f, a: CQR(1000).fit(f, a).predict(f.to_numpy(), levels=LEVELS), "or to neither"),
        (lambda f, a: CQR(1000).fit(f[:200], a).update(a[200:]), "hour that was predicted"),
        (lambda f, a: interval(f, 0.99), "needs the levels 0.005 and 0.995"),
        (lambda f, a: score(f, a, [90]), "between 0 and 1"),
    ],
)
def test_a_mistake_is_named(mistake, said):
    with pytest.raises((InputError, SettingError), match=said):
        mistake(*too_sure())


def test_the_manuals_code_runs_and_its_own_calibrator_covers():
    names = {}
    for code in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/library.md").read_text("utf-8"), re.S
    ):
        exec(code, names)
    walked = names["model"].fit_predict(names["forecast"], names["actual"])
    assert score(walked, names["actual"], [0.8])["picp"].item() == pytest.approx(0.8, abs=0.05)


def test_the_example_goes_from_frames_to_a_plot_in_under_20_lines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    example = ROOT / "examples/calibrate.py"
    made = runpy.run_path(str(example))
    assert len(example.read_text("utf-8").splitlines()) < 20
    assert (tmp_path / "interval.png").read_bytes().startswith(b"\x89PNG")
    assert score(made["calibrated"], made["actual"], [0.9])["picp"].item() > 0.85
