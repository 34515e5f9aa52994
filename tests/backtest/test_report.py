# ruff: noqa: F811
import csv
import json
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from stream_app.backtest import FleetSettings, backtest, fleet_from_frames
from stream_app.backtest.report.series import (
    DailyCounts,
    day_ahead,
    example_days,
    first_hour_of_day,
)
from stream_app.cli.backtest import _print
from stream_app.demo.simulate import Drift, simulate_fleet
from stream_app.methods.grid import Grid
from tests.browser import NARROW, browser, page  # noqa: F401

SCRIPT = "</script><script>alert(1)</script><img src=x onerror=alert(2)>{{7*7}}"
FORMULA = "=1+1"
METHOD = "copula+cacp"


def run(folder, tables, methods=("copula", METHOD), fleet_id="fleet", score_from=None, **settings):
    result = backtest(
        fleet_from_frames(**tables),
        methods=methods,
        settings=FleetSettings(samples=256, min_history=50, **settings),
        score_from=score_from,
        fleet_id=fleet_id,
        out=folder,
    )
    return result, folder / "report.html"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Of a simulated fleet with awkward names, and with faults in its readings."""
    tables = vars(simulate_fleet(sites=4, days=12, every_hours=24))
    names = {"site-01": SCRIPT, "site-02": FORMULA, "zone-1": SCRIPT, "zone-2": FORMULA}
    tables = {name: table.replace(names) for name, table in tables.items()}
    actuals = tables["actuals"]
    actuals.loc[actuals.query("site_id == @SCRIPT").index[[40, 41, 42]], "power_mw"] = 99_999
    tables["actuals"] = pd.concat([actuals, actuals[:7]], ignore_index=True)
    return run(tmp_path_factory.mktemp("report"), tables, fleet_id=SCRIPT)


def embedded(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text("utf-8"))[1])


def drawn(page, chart):
    code = "box => echarts.getInstanceByDom(box).getOption().series.map(s => [s.name, s.data])"
    return page.eval_on_selector(f"#{chart} .chart", code)


def test_the_page_shows_the_metrics_and_follows_its_controls(page, report):
    result, path = report
    page.goto(path.as_uri())
    assert page.locator("figure:visible svg").count() == 7
    for node, label in (("fleet", "Whole fleet"), (FORMULA, FORMULA)):
        page.select_option("#node", label=label)
        page.select_option("#coverage", label="80%")
        chosen = f"node == {node!r} and method == {METHOD!r}"
        rows = result.metrics.query(chosen).set_index("coverage")
        expected = [
            text
            for row in rows.loc[[0.9, 0.8, 0.7, 0.6]].itertuples()
            for text in (f"{row.picp:.1%}", f"{row.aiw:.4f}", f"{row.winkler:.4f}")
        ]
        assert page.locator(".scores tr.chosen td:visible").all_inner_texts() == expected
        assert page.inner_text("#tile-winkler strong") == expected[5]
        assert page.locator("#zones tr.chosen td").all_inner_texts()[2:] == expected[4:6]
        points = np.array(dict(drawn(page, "tradeoff"))[METHOD])
        assert points == pytest.approx(rows.reset_index()[["picp", "aiw", "coverage"]], abs=1e-5)
        hours = result.metrics_by_hour.query(f"{chosen} and coverage == 0.8")
        order = page.evaluate("readView().node.hourly.hours")
        wanted = hours.set_index("hour_of_day")["picp"][order].tolist()
        assert dict(drawn(page, "hourly"))[METHOD] == pytest.approx(wanted, abs=1e-4)
    typical = drawn(page, "example")
    page.select_option("#day", "Worst")
    assert drawn(page, "example") != typical
    page.select_option("#method", "copula")
    assert "Uncalibrated" not in page.inner_text("#tiles")
    page.locator("#example .chart").hover()
    page.get_by_text(re.compile(r"copula: .* MW to .* MW")).wait_for()
    assert page.requests == [path.as_uri()]


def test_names_stay_text_faults_are_told_and_a_phone_fits_it(page, report):
    page.set_viewport_size(NARROW)
    page.goto(report[1].as_uri())
    assert page.inner_text("h1") == SCRIPT
    assert page.title().startswith(SCRIPT)
    for names in ("#node option", "#zones tbody th", "#sites tbody th"):
        assert {SCRIPT, FORMULA} < set(page.locator(names).all_text_contents())
    page.select_option("#node", label=SCRIPT)
    page.eval_on_selector_all("details", "all => all.forEach(one => one.open = true)")
    assert SCRIPT in page.inner_text(".reasons")
    told = " ".join(page.inner_text("#input").split())
    assert "3 readings far outside the site's capacity" in told
    assert "7 readings that were repeats" in told
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == NARROW["width"]


def test_names_stay_text_in_every_csv(report):
    paths = list(report[1].parent.glob("*.csv"))
    assert len(paths) == 4
    for path in paths:
        nodes = {row["node"] for row in csv.DictReader(path.read_text("utf-8").splitlines())}
        assert nodes == {"fleet", SCRIPT, "'" + FORMULA}


def test_the_charts_agree_with_the_tables(report):
    result, path = report
    data = embedded(path)
    assert path.stat().st_size < 1.4e6
    for node in data["nodes"]:
        picp = np.array(node["picp"])
        kept = [data["keptCoverages"].index(coverage) for coverage in data["coverages"]]
        assert np.array(node["reliability"])[:, kept] == pytest.approx(picp, abs=1e-4)
        assert 1 - np.add(node["below"], node["above"]) == pytest.approx(picp, abs=2e-4)
    day = data["nodes"][0]["examples"][0]
    rows = result.intervals.query("node == 'fleet' and method == @METHOD and coverage == 0.9")
    lower = rows[~rows["repeat"]].set_index("start")["lower_mw"]
    lower = lower.reindex(pd.date_range(day["start"], periods=24, freq="h")).tolist()
    assert day["lower"][1][1] == pytest.approx(lower, abs=0.01)
    sites = result.site_coverage.query("coverage == 0.9 and site_id in (@SCRIPT, @FORMULA)")
    hourly = data["nodes"][1]["hourly"]  # the zone of those two sites
    noon = sites.query("hour_of_day == 18")
    bar = hourly["sites"][1][hourly["hours"].index(18)]
    assert bar == pytest.approx(np.average(noon["picp"], weights=noon["hours"]), abs=1e-4)


def test_quarter_hours_and_providers_show_in_the_report_and_the_terminal(page, tmp_path):
    simulated = simulate_fleet(
        sites=2,
        days=6,
        every_hours=24,
        wind_share=1,
        two_providers=["site-01"],
        incidents=[Drift("second", 0, bias=3)],
    )
    tables = {name: t.replace({"narrow": SCRIPT}) for name, t in vars(simulated).items()}
    result, path = run(tmp_path, tables, ["copula"], step=15, zones=False)
    page.goto(path.as_uri())
    assert "15-minute targets" in page.inner_text(".facts")
    assert f"{result.metrics['hours'].max()} hours scored" in page.inner_text(".facts")
    start = embedded(path)["nodes"][0]["examples"][0]["start"]
    lower = result.intervals.query("coverage == 0.9 and not repeat").set_index("start")["lower_mw"]
    lower = lower.reindex(pd.date_range(start, periods=96, freq="15min")).tolist()
    shown = np.array(drawn(page, "example")[0][1], float)
    assert shown == pytest.approx(lower, abs=0.01, nan_ok=True)
    assert page.locator("#ranking tbody th").all_inner_texts() == [f"1. {SCRIPT}", "2. second"]
    assert f"{SCRIPT} (100%), second (0%)" in page.inner_text("#ranked")
    best = result.providers.iloc[0]
    told = f"{abs(1 - best.combined_loss_mw / best.loss_mw):.1%} higher than that of the best"
    assert told in page.inner_text("#ranking")
    with CliRunner().isolation(env={"COLUMNS": "200"}) as (printed, *_):
        _print(result, tmp_path)
        assert told in printed.getvalue().decode()


def test_the_smallest_backtest_has_no_zones_or_leads(page, tmp_path):
    tables = vars(simulate_fleet(sites=1, days=1, every_hours=24, horizons=1, wind_share=1))
    _, path = run(tmp_path, tables, ["independent"], zones=False, coverages=(0.975,))
    page.goto(path.as_uri())
    assert page.locator("figure:visible svg").count() == 5
    assert not page.is_visible("#node")
    assert "97.5% interval" in page.inner_text("#scores")
    assert not re.search("nan|undefined|null", page.inner_text("body"), re.IGNORECASE)


@pytest.mark.parametrize(
    ("readings", "score_from", "cause"),
    [(3, None, "48 hours lacked readings"), (None, "2030-01-01", "48 hours came before")],
)
def test_it_says_why_nothing_was_scored(page, tmp_path, readings, score_from, cause):
    tables = vars(simulate_fleet(sites=2, days=2, every_hours=24, zones=1, wind_share=1))
    tables = tables | {"actuals": tables["actuals"][:readings]}
    result, path = run(tmp_path, tables, score_from=score_from)
    page.goto(path.as_uri())
    assert result.metrics.empty
    assert cause in page.inner_text("#empty")
    assert page.locator("figure, table, script").count() == 0


def test_the_sampling_error_allows_for_misses_that_come_in_runs():
    rng, held = np.random.default_rng(0), []
    for _ in range(400):
        misses = 12 * np.repeat(rng.random(120) < 0.2, 3)[:, None]  # three whole days at a time
        tally = DailyCounts(np.full(360, 12), misses, 0 * misses, np.empty(0))
        held.append(abs(misses.mean() / 12 - 0.2) <= tally.margin()[0])
    assert 0.88 < np.mean(held) < 0.98


def test_trailing_coverage_weighs_rows_and_leaves_gaps_empty():
    misses = np.array([[1], [0], [0], [0], [3]])
    tally = DailyCounts(np.array([2, 8, 0, 0, 4]), misses, 0 * misses, np.empty(0))
    assert tally.trailing(np.array([1, 3, 4]), 2)[0] == pytest.approx(
        [0.9, np.nan, 0.25], nan_ok=True
    )
    assert np.isnan(tally.margin()).all()


def test_example_days_keep_daylight_whole_and_pass_over_short_days():
    hours = np.concatenate([24 * day + np.arange(13, 26) for day in range(3)] + [[24 * 3 + 15]])
    assert first_hour_of_day(hours) in (7, 8)
    assert first_hour_of_day(np.arange(100)) == 0
    scores = np.repeat([2.0, 3, 1, 9], [13, 13, 13, 1])
    assert example_days(hours, scores, scores > 0, 7) == {"Typical": 7, "Worst": 31, "Best": 55}


def test_the_typical_day_is_typical_in_coverage_too():
    hours = np.arange(9 * 24)
    held = (hours // 24 == 5) | ((hours % 4 > 0) & ~np.isin(hours // 24, [3, 4]))
    assert example_days(hours, hours / 24, held, 0) == {"Typical": 120, "Worst": 192, "Best": 0}


def test_an_example_day_shows_what_stood_when_it_began():
    hours, issued = np.array([[30, 20], [30, 23], [30, 25], [47, 27], [47, 26], [48, 23]]).T
    assert day_ahead(hours, 3600 * issued, 24, Grid()).tolist() == [1, 4]
