"""Runs the Python examples of the pages on subscribing and backtesting."""

import re
from pathlib import Path

from tests.client.service import engine_output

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
    assert str(engine_output()[0].hours[0].intervals) in printed
    assert "3 runs sent" in printed


def test_backtesting(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_examples("backtesting.md")
    assert "copula+cacp" in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
