"""Spoils a fleet's rows in every way that the engine knows, and compares with the clean run.

    python -m benchmarks.spoiled FOLDER...

Both runs are scored on the same hours, against the clean readings.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from stream_app.backtest import backtest, read_fleet
from stream_app.files.fleet import Fleet
from stream_app.methods.catalog import DEFAULT_METHOD
from stream_app.methods.levels import LEVELS, intervals_at
from stream_app.methods.scores import covered, winkler

SHARE = 0.005
"""Of the rows, for each of the nine or so faults of a table."""
COVERAGES = np.array([0.9, 0.8, 0.7, 0.6])
_FAR = pd.Timedelta(days=75 * 365)


def spoil_forecasts(clean: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    levels = [column for column in clean if isinstance(column, float)]
    fault = (rng.random(len(clean)) / SHARE).astype(int)
    table = clean[levels].to_numpy(copy=True)
    table[fault == 0] = table[fault == 0, ::-1]
    table[fault == 1, rng.integers(len(levels), size=(fault == 1).sum())] = np.nan
    table[fault == 2] = np.nan
    table[fault == 3, -1] = 1e6
    rows = pd.concat([clean.drop(columns=levels), pd.DataFrame(table, columns=levels)], axis=1)
    run = clean.groupby(["site_id", "issued_at"]).ngroup().to_numpy()
    silent = (rng.random(run.max() + 1) < SHARE)[run]
    future = rows[fault == 6].assign(issued_at=lambda f: f["issued_at"] + _FAR)
    stranger = rows[fault == 7].assign(site_id="stranger")
    parts = [rows[(fault != 4) & ~silent], rows[fault == 5], future.head(20), stranger]
    shuffled = pd.concat(parts).sample(frac=1, random_state=rng)
    return shuffled.sort_values("issued_at", kind="stable", ignore_index=True)


def spoil_actuals(clean: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    rows = clean.sort_values(["site_id", "start"], ignore_index=True)
    fault = (rng.random(len(rows)) / SHARE).astype(int)
    power = rows["power_mw"].to_numpy(copy=True)
    for first in rng.integers(len(rows), size=int(SHARE * len(rows) / 12)):
        power[first : first + 12] = power[first]  # stuck, and for solar into the night
    power[fault == 0], power[fault == 1], power[fault == 2] = np.nan, 1e6, -9999
    power[fault == 3] *= 0.2
    rows = rows.assign(power_mw=power, flag=np.where(fault == 3, "curtailed", rows["flag"]))
    rows.loc[fault == 4, "reported_at"] += pd.Timedelta(days=2)
    revised = rows[fault == 5].assign(revision=1)
    revised["reported_at"] += pd.Timedelta(days=3)
    rows.loc[fault == 5, "power_mw"] *= 0.5
    halves = rows[fault == 6].assign(minutes=30)
    later = halves.assign(start=halves["start"] + pd.Timedelta(minutes=30))
    future = rows[fault == 9].assign(start=lambda f: f["start"] + _FAR).head(20)
    parts = [rows[~np.isin(fault, (6, 7))], revised, halves, later, rows[fault == 8], future]
    return pd.concat(parts).sample(frac=1, random_state=rng, ignore_index=True)


def spoil(fleet: Fleet, seed: int = 0) -> Fleet:
    rng = np.random.default_rng(seed)
    forecasts = spoil_forecasts(pd.concat(fleet.forecasts(), ignore_index=True), rng)
    actuals = spoil_actuals(fleet.actuals, rng)
    return replace(fleet, forecasts=lambda: iter([forecasts]), actuals=actuals)


def compare(fleet: Fleet) -> tuple[int, float, float, float]:
    """Hours without a sane interval, the ratio of Winkler scores, and both 90% coverages."""
    clean, dirty = (
        backtest(some, methods=[DEFAULT_METHOD])
        .runs.query("node == 'fleet'")
        .set_index(["issued_at", "start"])
        for some in (fleet, spoil(fleet))
    )
    dirty = dirty.reindex(clean.index)
    capacity, bounds = clean[["capacity_mw"]].to_numpy(), dirty[list(LEVELS)].to_numpy()
    sane = np.diff(np.hstack([0 * capacity, bounds, capacity * (1 + 1e-6)])) >= 0
    scored = (clean["scored"] & (clean["status"] != "warming_up")).to_numpy()
    actual = clean.loc[scored, ["actual_mw"]].to_numpy()
    scores, held = [], []
    for runs in (clean, dirty):
        lower, upper = intervals_at(runs.loc[scored, list(LEVELS)].to_numpy(), COVERAGES)
        scores.append(winkler(actual, lower, upper, COVERAGES).mean())
        held.append(covered(actual, lower, upper)[:, 0].mean())
    return int((~sane.all(axis=1)).sum()), scores[1] / scores[0], *held


if __name__ == "__main__":
    print("| Fleet | Hours without a sane interval | Winkler against clean | 90% covers |")
    print("|---|---|---|---|")
    for folder in map(Path, sys.argv[1:]):
        insane, ratio, clean, dirty = compare(read_fleet(folder))
        print(f"| {folder.name} | {insane} | {ratio:.3f} | {dirty:.1%} (clean {clean:.1%}) |")
