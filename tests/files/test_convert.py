"""`fleetband convert`, and the examples in the manual."""

import re
from pathlib import Path

import pandas as pd
from click.testing import CliRunner

from stream_app.cli.main import fleetband
from stream_app.files.folder import read_fleet
from tests.files.samples import assert_is, save, small_fleet, spelled

TABLES = small_fleet("2025-03-04")


def convert(*arguments):
    return CliRunner().invoke(fleetband, ["convert", *map(str, arguments)])


def test_the_flags_settle_a_folder_and_the_result_needs_none(tmp_path):
    hour = pd.Timedelta(hours=1)
    ends = {n: t.assign(start=t["start"] + hour) if "start" in t else t for n, t in TABLES.items()}
    source = save(tmp_path / "in", spelled(ends, "%m/%d/%Y %H:%M", "Asia/Tokyo"), sep=";")
    flags = ["--timezone", "Asia/Tokyo", "--month-first", "--interval-ending"]
    result = convert(source, "--out", tmp_path / "out", *flags)
    assert "forecasts.parquet (96 rows)" in result.output
    fleet = read_fleet(tmp_path / "out")
    assert_is(fleet, TABLES)
    assert fleet.notes == []
    for name, table in TABLES.items():
        assert list(pd.read_parquet(tmp_path / "out" / f"{name}.parquet")) == list(table)


def test_optional_columns_survive(tmp_path):
    actuals = small_fleet(minutes=30)["actuals"].assign(revision=1, flag="=x")
    source = save(tmp_path, {"actuals": actuals.assign(reported_at="2025-04-01T00:00Z")})
    result = convert(source / "actuals.csv", "--out", tmp_path / "out")
    assert "has no sites or forecasts" in result.output
    before, after = (read_fleet(path, partial=True) for path in (source, tmp_path / "out"))
    pd.testing.assert_frame_equal(before.actuals, after.actuals)


def test_nothing_is_overwritten_unasked(tmp_path):
    source, out = save(tmp_path / "in", TABLES), tmp_path / "out"
    assert "already has" in str(convert(source, "--out", source, "--replace").exception)
    assert convert(source, "--out", out).exit_code == 0
    assert "--replace" in str(convert(source, "--out", out).exception)
    assert convert(out, "--out", out, "--replace").exit_code == 0
    assert_is(read_fleet(out), TABLES)


def test_the_manuals_example(capsys):
    page = (Path(__file__).parents[2] / "docs" / "files.md").read_text(encoding="utf-8")
    code, printed = re.search(r"```python\n(.*?)```\s*```text\n(.*?)```", page, re.DOTALL).groups()
    exec(code, {})
    assert capsys.readouterr().out == printed
