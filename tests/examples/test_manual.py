"""Runs the examples of the manual."""

import re
from pathlib import Path

import pytest

from tests.client.service import engine_output
from tests.examples.pages import blocks, commands
from tests.servers.deployment import QUICK, Deployment

NUMBER = r"\d+\.\d+"


def run_examples(page):
    for code in blocks(page, "python"):
        exec(compile(code, page, "exec"), {})


def assert_shown(page, printed):
    """The page's last block of text was printed, though the figures may differ a little."""
    shown = " ".join(blocks(page, "text")[-1].split())
    pattern = f"({NUMBER})".join(map(re.escape, re.split(NUMBER, shown)))
    found = re.search(pattern, " ".join(printed.split()))
    assert found, printed
    expected = [float(number) for number in re.findall(NUMBER, shown)]
    assert [float(number) for number in found.groups()] == pytest.approx(expected, rel=0.1)


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_subscribing(service, monkeypatch, capsys):
    for name, value in service.environment.items():
        monkeypatch.setenv(name, value)
    service.create()
    service.publish(engine_output())
    service.beat()
    run_examples("subscribing.md")
    printed = capsys.readouterr().out
    assert f"{engine_output()[0].id} uncalibrated stale" in printed
    assert "The service is alive" in printed
    assert "3 runs sent" in printed


def test_backtesting(tmp_path, capsys):
    run_examples("backtesting.md")
    assert "copula+cacp" in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_tutorial(tmp_path):
    run_examples("tutorial.md")
    [words] = commands("tutorial.md")
    assert_shown("tutorial.md", Deployment(tmp_path).fleetband(*words).stdout)


def test_readme_and_connecting(kafka, redis_server, prefix, tmp_path, monkeypatch, capsys):
    """From the tutorial's two files to a subscriber, with a worker on the test servers."""
    run_examples("tutorial.md")
    headers = [Path(f"my-fleet/{n}.csv").read_text().split()[0] for n in ("forecasts", "actuals")]
    assert blocks("README.md", "text")[0].split()[2:4] == headers
    values = QUICK | {"kafka": kafka.address, "redis": redis_server.url, "prefix": prefix}
    with Deployment(tmp_path, refresh=True, **values) as deployment:
        backtest, worker, publish = commands("README.md")
        deployment.fleetband(*backtest)
        assert Path("results/report.html").exists()
        Path("my-fleet/sites.csv").write_text(*blocks("README.md", "csv"))
        assert worker == ["worker", "--refresh"]
        deployment.await_ready(deployment.start_worker())
        deployment.fleetband(*publish)

        monkeypatch.setenv("FLEETBAND_KAFKA", kafka.address)
        monkeypatch.setenv("FLEETBAND_PREFIX", prefix)
        run_examples("README.md")
        assert_shown("README.md", capsys.readouterr().out)

        further = [words for words in commands("connecting.md") if words not in (worker, publish)]
        printed = {words[0]: deployment.fleetband(*words).stdout for words in further}
    assert "north" in printed["status"]
    assert printed["subscribe"].index("warming_up") < printed["subscribe"].index("calibrated")
