"""Whole backtests, from the command's start to its report. It needs Linux.

python -m benchmarks.backtests FOLDER --against COMMIT
python -m benchmarks.backtests --sites 751 --days 365
"""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from benchmarks.large_fleet import HORIZONS
from benchmarks.measuring import Row, in_a_new_process
from stream_app.demo.simulate import simulate_fleet
from stream_app.files.results import parquet_writer

HOME = Path(__file__).parents[1]
SIMULATED_DAYS = 3
DECILES = [f"q{percent}" for percent in range(10, 100, 10)]


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float  # of the largest process


def _run(code: Path, folder: Path, out: Path, *options: str) -> Cost:
    arguments = ["backtest", str(folder.resolve()), "--out", str(out), *options]
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "stream_app", *arguments],
        cwd=code,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"fleetband {' '.join(arguments)} failed")
    return Cost(time.perf_counter() - began, sum(usage[:2]), usage.ru_maxrss / 1000)


def cost(code: Path, folder: Path, out: Path, *options: str) -> Cost:
    """Started from a fresh process, since a child's peak memory begins at its parent's."""
    return in_a_new_process(_run, code, folder, out, *options)


def against(folder: Path, commit: str) -> Iterator[Row]:
    """The default backtest, here and at an earlier commit."""
    with TemporaryDirectory() as name:
        earlier, out = Path(name), Path(name, "out")
        archive = subprocess.check_output(["git", "archive", commit], cwd=HOME)
        subprocess.run(["tar", "-x"], input=archive, cwd=earlier, check=True)
        ours = cost(HOME, folder, out).seconds
        theirs = cost(earlier, folder, out).seconds
        ours = (ours + cost(HOME, folder, out).seconds) / 2  # before and after, for a fair load
    measured = f"{theirs / ours:.1f} × as fast ({ours:.1f} s against {theirs:.1f} s)"
    yield Row(f"The default backtest of {folder.name}, against {commit}", measured)


def write_fleet(folder: Path, sites: int, days: int) -> None:
    """Hourly runs of a wind fleet. A few simulated days are repeated, which costs as much."""
    shape = {"horizons": HORIZONS, "wind_share": 1, "all_levels": True}
    tables = simulate_fleet(sites=sites, days=SIMULATED_DAYS, **shape)
    forecasts = tables.forecasts[["site_id", "issued_at", "start", *DECILES]]
    first, actuals = forecasts["issued_at"].min(), []
    with parquet_writer(folder / "forecasts.parquet") as append:
        for day in range(days):
            begin = first + pd.Timedelta(days=day % SIMULATED_DAYS)
            end, shift = begin + pd.Timedelta(days=1), pd.Timedelta(days=day) - (begin - first)
            runs = forecasts[forecasts["issued_at"].between(begin, end, "left")]
            runs = runs.assign(issued_at=runs["issued_at"] + shift, start=runs["start"] + shift)
            append(pa.Table.from_pandas(runs, preserve_index=False))
            readings = tables.actuals[tables.actuals["start"].between(begin, end, "left")]
            actuals.append(readings.assign(start=readings["start"] + shift))
    tables.sites.drop(columns="zone").to_parquet(folder / "sites.parquet")
    pd.concat(actuals).to_parquet(folder / "actuals.parquet", index=False)


def hourly_runs(sites: int, days: int) -> Cost:
    with TemporaryDirectory() as name:
        write_fleet(Path(name), sites, days)
        return cost(HOME, Path(name), Path(name, "out"), "--method", "adaptive")


def growth(sites: int, days: int) -> Iterator[Row]:
    """`adaptive` on hourly runs of 48 hours, and on a tenth of the days and of the sites."""
    whole, tenth = hourly_runs(sites, days), days // 10
    yield Row(
        f"{days} days of hourly runs at {sites} sites",
        f"{whole.cpu_seconds:,.0f} s of CPU time, {whole.peak_mb:,.0f} MB",
    )
    shorter, smaller = hourly_runs(sites, tenth), hourly_runs(sites // 10, tenth)
    for what, large, small in (
        (f"{days} days against {tenth}", whole, shorter),
        (f"{sites} sites against {sites // 10}, for {tenth} days", shorter, smaller),
    ):
        yield Row(what, f"{large.cpu_seconds / small.cpu_seconds:.1f} × the CPU time")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--against", default="HEAD")
    parser.add_argument("--sites", type=int, default=751)
    parser.add_argument("--days", type=int, default=365)
    given = parser.parse_args()
    rows = against(given.folder, given.against) if given.folder else growth(given.sites, given.days)
    for row in rows:
        print(row, flush=True)
