"""Whole backtests, and the engine's cost as the fleet and its age grow."""

import resource
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa

from benchmarks.aggregation import problem
from benchmarks.backtests import HOME, Cost, cost
from benchmarks.large_fleet import FIRST_HOUR, USUAL_SITES, LargeFleet, play
from benchmarks.measuring import Row, in_a_new_process, seconds
from stream_app.demo.simulate import simulate_fleet
from stream_app.engine.engine import Engine
from stream_app.engine.state import State
from stream_app.files.results import parquet_writer
from stream_app.messages.events import Configure
from stream_app.messages.settings import FleetSettings


def _write_fleet(folder: Path, days: int) -> None:
    """Day-ahead runs, simulated ten days at a time so that writing them needs little memory."""
    actuals = []
    with parquet_writer(folder / "forecasts.parquet") as append:
        for first in range(0, days, 10):
            start = pd.Timestamp("2025-01-01 12:00", tz="UTC") + pd.Timedelta(days=first)
            shape = {"every_hours": 24, "first_lead": 12, "wind_share": 1, "all_levels": True}
            length = min(10, days - first)
            part = simulate_fleet(sites=USUAL_SITES, days=length, start=str(start), **shape)
            append(pa.Table.from_pandas(part.forecasts, preserve_index=False))
            actuals.append(part.actuals[part.actuals["start"].isin(part.forecasts["start"])])
    part.sites.drop(columns="zone").to_parquet(folder / "sites.parquet")
    pd.concat(actuals).to_parquet(folder / "actuals.parquet", index=False)


def _backtest(folder: Path, method: str) -> Cost:
    return cost(HOME, folder, folder / "out", "--method", method)


def backtest_rows() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        _write_fleet(Path(folder), 60)
        cacp, adaptive = (
            min(_backtest(Path(folder), method).seconds for _ in range(2))
            for method in ("copula+cacp", "adaptive")
        )
        plain = 60 * seconds(lambda: problem().plain(hours=24))
        yield Row(
            "A `copula+cacp` backtest of 60 day-ahead runs, against 60 times the plain loop",
            f"{plain / cacp:.0f} × ({cacp:.1f} s against {plain:.0f} s)",
        )
        ratio = adaptive / cacp
        yield Row("The same with `adaptive`", f"{ratio:.2f} × as long")
        _write_fleet(Path(folder), 365)
        took, _, memory = _backtest(Path(folder), "adaptive")
        measured = f"{memory:,.0f} MB ({took:.0f} s)"
        yield Row("Peak memory of a year's backtest", measured)


def _hour_and_refresh(sites: int) -> tuple[float, float, float]:
    fleet = LargeFleet(sites)
    engine, times = fleet.engine(settings=FleetSettings(zones=False)), []
    for hour in (*range(FIRST_HOUR, FIRST_HOUR + 5), FIRST_HOUR + 24):
        events, began = fleet.hour(hour), time.perf_counter()
        play(engine, hour, events)
        engine.state.take_changes()
        times.append(time.perf_counter() - began)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return float(np.median(times[1:-1])), times[-1], peak


def scale_rows() -> Iterator[Row]:
    usual, large = (in_a_new_process(_hour_and_refresh, n * USUAL_SITES) for n in (1, 10))
    kinds = (("an hour", "s", 2), ("an hour with the monthly refresh", "s", 2), ("memory", "MB", 0))
    for (name, unit, digits), small, big in zip(kinds, usual, large, strict=True):
        measured = f"{big / small:.1f} × ({big:,.{digits}f} against {small:,.{digits}f} {unit})"
        yield Row(f"7,510 sites against 751: {name}", measured)


def _day(engine: Engine, fleet: LargeFleet, day: int) -> float:
    """CPU seconds for each of the day's four cycles, with the readings between them."""
    spent = 0.0
    for hour in range(FIRST_HOUR + 24 * day, FIRST_HOUR + 24 * (day + 1)):
        events = fleet.hour(hour) if hour % 6 == 0 else [fleet.actuals(hour - 1)]
        began = time.process_time()
        play(engine, hour, events)
        engine.state.take_changes()
        spent += time.process_time() - began
    return spent / 4


def age_rows() -> Iterator[Row]:
    """Really played, with few sites: only the window's cost depends on age.

    Copies of the engine at each age then take turns, so that the machine's load cancels out.
    """
    fleet, ages = LargeFleet(20), (182, 385, 730)
    for window_days in (365, 150):
        engine, aged = Engine("old"), []
        settings = FleetSettings(zones=False, window_days=window_days)
        play(engine, 0, [Configure(settings), fleet.sites])
        for day in range(max(ages)):
            _day(engine, fleet, day)
            if day + 1 in ages:
                aged.append((day + 1, Engine("old", State.load(engine.state.dump()))))
        costs = [[_day(copy, fleet, age + day) for age, copy in aged] for day in range(20)]
        half, full, old = np.median(costs, axis=0)
        base, name = (half, "six months") if window_days < 182 else (full, "when it is full")
        yield Row(
            f"A cycle after two years with a {window_days}-day window, against {name}",
            f"{old / base:.2f} × ({1000 * half:.0f}, {1000 * full:.0f} and {1000 * old:.0f} ms "
            "after 6, 12½ and 24 months)",
        )
