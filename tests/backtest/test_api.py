import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from stream_app.backtest import FleetSettings, backtest, fleet_from_frames
from stream_app.demo.simulate import simulate_fleet
from stream_app.errors import InputError, SettingError

TABLES = simulate_fleet(sites=4, days=9, every_hours=24)
METHODS = ["copula", "copula+cqr"]
FILES = {"intervals.parquet", "report.html", "reserves.csv"}
FILES |= {"metrics.csv", "metrics_by_hour.csv", "metrics_by_lead.csv"}


def run(tables=None, methods=METHODS, curve=False, **options):
    fleet = fleet_from_frames(**vars(TABLES) | (tables or {}))
    settings = FleetSettings(samples=256, min_history=50, curve=curve)
    return backtest(fleet, methods=methods, settings=settings, **options)


@pytest.fixture(scope="module")
def result():
    return run()


def test_a_folder_and_frames_give_the_same_files_and_frames(result, tmp_path):
    out = tmp_path / "new" / "out"
    folder = TABLES.write(tmp_path / "fleet")
    written = backtest(folder, methods=METHODS, settings=result.settings, out=out, fleet_id="x")
    assert {path.name for path in out.iterdir()} == FILES
    pd.testing.assert_frame_equal(written.intervals, result.intervals)
    pd.testing.assert_frame_equal(pd.read_csv(out / "metrics.csv"), result.metrics, atol=1e-6)
    assert pq.read_schema(out / "intervals.parquet").metadata[b"fleetband_result_version"] == b"1"


def test_the_metrics_follow_from_the_intervals_and_the_actuals(result):
    actual = TABLES.actuals.groupby("start")["power_mw"].sum().rename("actual")
    medians = TABLES.forecasts.groupby("start")["q50"].sum().rename("medians")
    rows = result.intervals.query("node == 'fleet' and method == 'copula+cqr' and coverage == 0.8")
    rows = rows[~rows["repeat"]].join(actual, on="start").join(medians, on="start")
    capacity = TABLES.sites["capacity_mw"].sum()
    active = rows[["actual", "medians"]].max(axis=1) > 0.001 * capacity
    rows = rows[active & (rows["start"] >= result.score_from)]
    miss = np.maximum(rows["lower_mw"] - rows["actual"], rows["actual"] - rows["upper_mw"]).clip(0)
    width = rows["upper_mw"] - rows["lower_mw"]
    expected = [len(rows), (miss == 0).mean(), width.mean() / capacity]
    expected.append((width + 10 * miss).mean() / capacity)
    found = result.metrics.set_index(["node", "method", "coverage"]).loc["fleet", "copula+cqr", 0.8]
    assert found[["hours", "picp", "aiw", "winkler"]].tolist() == pytest.approx(expected, rel=1e-4)
    assert 0 < expected[1] < 1


def test_scoring_starts_at_the_first_calibrated_hour_or_where_asked(result):
    calibrated = result.intervals.query("status == 'calibrated' and not repeat")
    assert result.score_from == calibrated["start"].min()
    early = run(score_from="2025-05-01T02:00+02:00")
    assert early.score_from == pd.Timestamp("2025-05-01", tz="UTC")
    assert early.metrics["hours"].min() > result.metrics["hours"].max()
    assert "still warming up" in early.notes[-1]


def test_a_second_backtest_leaves_nothing_of_the_first(tmp_path):
    run(methods="copula", curve=True, out=tmp_path)
    assert {"q0.5", "q50", "q99.5"} < set(pd.read_parquet(tmp_path / "quantiles.parquet"))
    run(methods="independent", out=tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == FILES
    assert set(pd.read_csv(tmp_path / "metrics.csv")["method"]) == {"independent"}


def test_the_manual_names_every_column(result):
    page = (Path(__file__).parents[2] / "docs" / "reference" / "results.md").read_text("utf-8")
    tables = ("intervals", "metrics", "metrics_by_hour", "metrics_by_lead", "site_coverage")
    columns = {column for name in tables for column in getattr(result, name)}
    assert columns <= set(re.findall(r"`(\w+)`", page))


def test_expected_failures_name_their_cause(result, tmp_path):
    with pytest.raises(SettingError, match="unknown method 'best'"):
        run(methods=["best"])
    with pytest.raises(SettingError, match="needs system_forecasts"):
        run(methods=["system"])
    with pytest.raises(SettingError, match="score_from"):
        run(score_from="July")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"):
        run(out=tmp_path / "file")
    with pytest.raises(InputError, match="cannot write"):
        result.write_report(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"refresh": True, "spans": True}])
def test_the_result_does_not_depend_on_the_number_of_processes(more):
    fleet = fleet_from_frames(**vars(TABLES))
    settings = FleetSettings(samples=256, min_history=50, **more)
    one, three = (backtest(fleet, settings=settings, processes=n) for n in (1, 3))
    assert len(three.played.spools) == 3 and one.intervals["node"].nunique() > 1
    pd.testing.assert_frame_equal(one.intervals, three.intervals, check_exact=True)
    pd.testing.assert_frame_equal(one.metrics, three.metrics, check_exact=True)
    assert one.counters == three.counters
