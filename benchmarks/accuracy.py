"""Compares all methods on fleet folders. It needs the `bench` extra.

    python -m benchmarks.accuracy FOLDER... [--reference CSV] [--ablation]

Scores are means over the 90, 80, 70 and 60% intervals, as a ratio to those of `copula+cacp`.
A reference table (`fleet`, `score_from`, `method`, `coverage`, `winkler`) gives each folder its
first scored hour, and replaces our `copula+cacp` as the yardstick of the Winkler scores.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.baselines import ABLATIONS, BASELINES
from benchmarks.measuring import print_table
from stream_app.backtest import backtest, read_fleet
from stream_app.messages.settings import FleetSettings
from stream_app.methods.arrays import Floats
from stream_app.methods.catalog import METHODS
from stream_app.methods.levels import LEVELS, intervals_at, quantiles_at
from stream_app.methods.scores import covered, crps, pinball, winkler

COVERAGES = np.array([0.9, 0.8, 0.7, 0.6])
YARDSTICK = "copula+cacp"
BLOCK_DAYS, RESAMPLES = 7, 4000


def judge(runs: pd.DataFrame) -> dict[str, object]:
    """One method's figures on one fleet, from its scored rows."""
    capacity = runs[["capacity_mw"]].to_numpy()
    curves, outcome = (runs[c].to_numpy("f4") / capacity for c in (list(LEVELS), ["actual_mw"]))
    lower, upper = intervals_at(curves, COVERAGES)
    hits = covered(outcome, lower, upper)
    by_hour = pd.Series(hits[:, 1]).groupby(runs["hour_of_day"].to_numpy()).agg(["mean", "size"])
    scores = pd.Series(winkler(outcome, lower, upper, COVERAGES).mean(axis=1))
    return {
        "winkler": scores.mean(),
        "days": scores.groupby(runs["start"].dt.floor("D").to_numpy()).sum(),
        "coverage": _worst(hits.mean(axis=0) - COVERAGES),
        "hour": _worst(by_hour.loc[by_hour["size"] >= 100, "mean"].to_numpy() - 0.8),
        "exceeded": 100 * (outcome >= quantiles_at(curves, [0.05])).mean(),
        "tail": 100 * covered(outcome, *intervals_at(curves, [0.99])).mean(),
        "pinball": pinball(outcome, curves, LEVELS).mean(),
        "crps": crps(outcome[:, 0], curves, LEVELS).mean(),
    }


def _worst(errors: Floats) -> float:
    return 100 * errors[np.abs(errors).argmax()] if len(errors) else np.nan


def gain(ours: pd.Series, theirs: pd.Series) -> str:
    """The difference of two daily sums in per cent, with a 95% block bootstrap interval."""
    days = pd.concat([ours, theirs], axis=1, join="inner").to_numpy()
    firsts = np.random.default_rng(0).integers(len(days), size=(RESAMPLES, len(days), 1))
    drawn = (firsts[:, : -(-len(days) // BLOCK_DAYS)] + np.arange(BLOCK_DAYS)) % len(days)
    sums = days[drawn.reshape(RESAMPLES, -1)[:, : len(days)]].sum(axis=1)
    low, high = 100 * (np.quantile(sums[:, 0] / sums[:, 1], [0.025, 0.975]) - 1)
    return f"{100 * (days[:, 0].sum() / days[:, 1].sum() - 1):+.1f} ({low:+.1f}, {high:+.1f})"


def measure(folder: Path, reference: pd.DataFrame | None, ablation: bool) -> pd.DataFrame:
    fleet = read_fleet(folder)
    others = ABLATIONS if ablation else BASELINES
    rows = None if reference is None else reference.loc[[folder.name]]
    runs = backtest(
        fleet,
        methods=[YARDSTICK, "adaptive"] if ablation else None,
        calibrators=others,
        settings=FleetSettings(zones=False),
        score_from=None if rows is None else rows["score_from"].iloc[0],
    ).runs
    groups = runs[runs["scored"]].groupby("method", observed=True)
    table = pd.DataFrame({method: judge(group) for method, group in groups}).T
    for name in ("pinball", "crps"):
        table[name] /= table.loc[YARDSTICK, name]
    theirs = table.loc[[YARDSTICK]] if rows is None else rows[rows["method"] == YARDSTICK]
    table["winkler"] /= theirs["winkler"].mean()
    return table.loc[[method for method in (*METHODS, *others) if method in table.index]]


def report(fleets: dict[str, pd.DataFrame], ablation: bool) -> None:
    figures = pd.concat(fleets, axis=1)
    winklers, coverage, hour, exceeded = (
        figures.xs(name, axis=1, level=1).astype(float)
        for name in ("winkler", "coverage", "hour", "exceeded")
    )
    summary = winklers.assign(mean=winklers.mean(axis=1, skipna=False)).map("{:.3f}".format)
    summary["worst coverage"] = coverage.abs().max(axis=1).map("{:.1f}".format)
    summary["worst hour of day"] = hour.abs().max(axis=1).map("{:.0f}".format)
    summary["worst 5% quantile"] = (exceeded - 95).abs().max(axis=1).map("{:.1f}".format)
    print_table("Winkler score, and the worst errors in points", summary.replace("nan", ""))
    if ablation:
        return
    gains = {
        name: {
            m: gain(t.loc["adaptive", "days"], t.loc[m, "days"]) for m in t.index.drop("adaptive")
        }
        for name, t in fleets.items()
    }
    print_table("`adaptive` against each, in per cent", pd.DataFrame(gains).fillna(""))
    names = {
        "coverage": "worst coverage error, points",
        "hour": "worst hour of day at 80%, points",
        "exceeded": "output reached the 5% quantile, %",
        "tail": "the 99% interval held, %",
        "pinball": "pinball loss",
        "crps": "CRPS",
    }
    own = pd.DataFrame({name: table.loc["adaptive", list(names)] for name, table in fleets.items()})
    print_table("`adaptive`", own.rename(index=names).map("{:.3g}".format).replace("nan", ""))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--reference", type=lambda path: pd.read_csv(path, index_col="fleet"))
    parser.add_argument("--ablation", action="store_true")
    given = parser.parse_args()
    measured = {f.name: measure(f, given.reference, given.ablation) for f in given.folders}
    report(measured, given.ablation)
