"""Runs the examples of the manual."""

import re
import shlex
from pathlib import Path

from tests.client.service import engine_output
from tests.servers.deployment import QUICK, Deployment

DOCS = Path(__file__).parents[2] / "docs"


def run_examples(page):
    for code in re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL):
        exec(compile(code, page, "exec"), {})


def test_subscribing(service, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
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


def test_backtesting(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_examples("backtesting.md")
    assert "copula+cacp" in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_connecting(kafka, redis_server, prefix, tmp_path, monkeypatch):
    """The page's commands from the simulated folder on, against a worker on the test servers."""
    monkeypatch.chdir(tmp_path)
    lines = (DOCS / "connecting.md").read_text("utf-8").splitlines()
    exec(shlex.split(next(line for line in lines if line.startswith("python -c")))[2], {})
    values = QUICK | {"kafka": kafka.address, "redis": redis_server.url, "prefix": prefix}
    printed = {}
    with Deployment(tmp_path, **values, zones=False) as deployment:
        for words in (shlex.split(line)[1:] for line in lines if line.startswith("fleetband ")):
            if words == ["worker"]:
                deployment.await_ready(deployment.start_worker())
            else:
                printed[words[0]] = deployment.fleetband(*words).stdout
    assert (tmp_path / "results/report.html").exists()
    assert "north" in printed["status"]
    assert printed["subscribe"].index("warming_up") < printed["subscribe"].index("calibrated")
