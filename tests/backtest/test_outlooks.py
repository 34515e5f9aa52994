# ruff: noqa: F811
"""Spans, paths and reserves in a backtest's files and report."""

import pandas as pd
import pytest
from playwright.sync_api import expect

from stream_app.backtest import FleetSettings, backtest, fleet_from_frames
from stream_app.demo.simulate import simulate_fleet
from stream_app.errors import SettingError
from tests.browser import browser, page  # noqa: F401


@pytest.fixture(scope="module")
def tables():
    return simulate_fleet(
        sites=4, days=12, every_hours=24, first_lead=12, horizons=36, wind_share=0.5
    )


@pytest.fixture(scope="module")
def tested(tables, tmp_path_factory):
    out, settings = tmp_path_factory.mktemp("out"), FleetSettings(spans=True, paths=4, samples=256)
    fleet = fleet_from_frames(*vars(tables).values())
    return backtest(fleet, methods=["copula", "adaptive"], settings=settings, out=out), out


def test_the_scores_follow_from_the_files(tables, tested):
    result, out = tested
    pd.testing.assert_frame_equal(pd.read_parquet(out / "paths.parquet"), result.paths)
    power = tables.actuals.groupby("start")["power_mw"].sum()
    own = "method == 'adaptive' and node == 'fleet' and coverage == 0.8"
    spans = pd.read_parquet(out / "spans.parquet").query(own + " and start >= @result.score_from")
    ramp = spans["end"].map(power) - spans["start"].map(power)
    outcome = ramp.where(spans["kind"] == "ramp", spans["start"].map(power.resample("D").sum()))
    hits = outcome.between(spans["lower"], spans["upper"])
    expected = hits.groupby((spans["end"] - spans["start"]) // pd.Timedelta("1h")).mean()
    assert result.span_metrics.query(own).set_index("hours")["picp"].to_dict() == pytest.approx(
        expected.to_dict()
    )

    hours = result.intervals.query(own + " and not repeat and start >= @result.score_from")
    short = (hours["lower_mw"] - hours["start"].map(power)).clip(lower=0)
    [reserve] = result.reserves.query(
        own.replace("coverage == 0.8", "reliability == 0.9")
    ).itertuples()
    assert reserve.short_mwh == pytest.approx(short.groupby(hours["start"]).mean().sum(), abs=0.01)


def test_without_them_an_earlier_backtests_files_go(tmp_path):
    (tmp_path / "spans.parquet").touch()
    fleet = fleet_from_frames(*vars(simulate_fleet(sites=1, days=0.1)).values())
    result = backtest(fleet, methods=["copula"], out=tmp_path)
    assert not (tmp_path / "spans.parquet").exists()
    with pytest.raises(SettingError, match="no paths"):
        _ = result.paths


def test_the_report_shows_them(page, tested):
    result, out = tested
    page.goto((out / "report.html").as_uri())
    page.select_option("#reliability-wanted", "0.9")
    [reserve] = result.reserves.query(
        "method == 'adaptive' & node == 'fleet' & reliability == .9"
    ).itertuples()
    expect(page.locator("#reserves .chosen td").nth(1)).to_have_text(f"{reserve.short_share:.1%}")
    expect(page.locator("#span-scores tbody tr")).to_have_count(2)
    page.select_option("#ramp", "3")
    for chart in ("paths", "ramps", "energy"):
        page.locator(f"#{chart} .chart").hover()
        expect(page.locator(f"#{chart} .chart b")).to_be_visible()
    script = "box => echarts.getInstanceByDom(box).getOption().series[0].data"
    days = result.spans.query("method == 'adaptive' & node == 'fleet' & kind == 'energy'")
    ahead = days[(days["coverage"] == 0.9) & (days["start"] >= days["issued_at"])]
    shown = page.locator("#energy .chart").evaluate(script)
    assert shown == pytest.approx(ahead.groupby("start")["lower"].last().tolist(), abs=1)
