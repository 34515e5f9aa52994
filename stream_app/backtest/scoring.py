"""Joins published hours to their outcomes and scores them, as shares of capacity."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from stream_app.backtest.run import Played
from stream_app.engine.outcomes import Outcomes, site_scores
from stream_app.engine.window import BUCKET_NAMES, bucket_of
from stream_app.files.timeline import seconds
from stream_app.messages.times import HOUR
from stream_app.methods.catalog import METHODS
from stream_app.methods.levels import LEVELS, intervals_at
from stream_app.methods.scores import covered, crps, is_lit, pinball, winkler

SCORES = ["coverage", "hours", "picp", "aiw", "winkler", "picp_unflagged", "pinball", "crps"]


def with_outcomes(played: Played, score_from: pd.Timestamp) -> pd.DataFrame:
    """The runs, with `actual_mw`, `unflagged_mw`, `lead`, `hour_of_day` (UTC) and `scored`."""
    runs = played.runs
    hours = seconds(runs["start"]) // HOUR
    metered, unflagged = np.full((2, len(runs)), np.nan)
    for node, rows in runs.groupby("node").indices.items():
        first = int(hours[rows].min())
        outcomes = Outcomes.read(played.archive, str(node), first, int(hours[rows].max()) + 1)
        metered[rows] = (outcomes.metered * outcomes.capacity_mw)[hours[rows] - first]
        unflagged[rows] = (outcomes.unflagged * outcomes.capacity_mw)[hours[rows] - first]
    capacity = runs["capacity_mw"].to_numpy()
    lit = is_lit(metered / capacity, _site_medians(runs) / capacity)
    return runs.assign(
        actual_mw=metered,
        unflagged_mw=unflagged,
        lead=pd.Categorical.from_codes(
            bucket_of(runs["lead_hours"].to_numpy()), pd.Index(BUCKET_NAMES)
        ),
        hour_of_day=(hours % 24).astype(np.int8),
        scored=lit & np.isfinite(metered) & (runs["start"] >= score_from).to_numpy(),
    )


def _site_medians(runs: pd.DataFrame) -> np.ndarray:
    """The sites decide which hours are dark for the system methods too, so that rows compare."""
    medians = runs["site_medians_mw"].to_numpy(copy=True)
    system = runs["method"].str.startswith("system").to_numpy(bool)
    if system.any() and not system.all():
        sites = runs.loc[~system & (runs["node"] == "fleet"), ["start", "site_medians_mw"]]
        found = runs.loc[system, "start"].map(sites.groupby("start")["site_medians_mw"].last())
        medians[system] = np.where(found.isna(), medians[system], found)
    return medians


def warm_up_end(runs: pd.DataFrame) -> pd.Timestamp:
    """The first target hour that was calibrated; the very first if none was."""
    calibrated = runs["status"].isin(["calibrated", "degraded"])
    start: pd.Timestamp = runs.loc[calibrated | (not calibrated.any()), "start"].min()
    return start


def score(runs: pd.DataFrame, coverages: Sequence[float], by: Sequence[str] = ()) -> pd.DataFrame:
    """One row for each method, node, value of the columns `by`, and coverage.

    Every scored row weighs the same; `hours` counts distinct target hours. `pinball` and `crps`
    judge the whole quantile curve, so they are the same at every coverage.
    """
    keys = ["method", "node", *by]
    widest_first = np.array(sorted(coverages, reverse=True))
    scored = runs["scored"].to_numpy(bool)
    rows = []
    for key, positions in runs.groupby(keys, sort=False, observed=True).indices.items():
        group = runs.take(np.asarray(positions)[scored[positions]])
        if len(group):
            rows += [(*key, *row) for row in _score_group(group, widest_first)]  # type: ignore[misc]
    table = pd.DataFrame(rows, columns=[*keys, *SCORES])
    order = {
        "method": {method: n for n, method in enumerate(METHODS)},
        "node": {node: n for n, node in enumerate(runs["node"].unique())},
        "lead": {lead: n for n, lead in enumerate(BUCKET_NAMES)},
    }
    return table.sort_values(
        ["node", "method", *by],
        key=lambda column: column.map(order[str(column.name)]) if column.name in order else column,
        ignore_index=True,
        kind="stable",
    )


def _score_group(group: pd.DataFrame, coverages: np.ndarray) -> list[tuple[float, ...]]:
    capacity = group["capacity_mw"].to_numpy()[:, None]
    curves = group[list(LEVELS)].to_numpy(float) / capacity
    # The curves are float32, and an outcome on a bound must stay on it.
    outcome, unflagged = (
        group[[name]].to_numpy(np.float32) / capacity for name in ("actual_mw", "unflagged_mw")
    )
    lower, upper = intervals_at(curves, coverages)
    free = np.isfinite(unflagged[:, 0])
    whole = pinball(outcome, curves, LEVELS).mean(), crps(outcome[:, 0], curves, LEVELS).mean()
    columns = (
        covered(outcome, lower, upper).mean(axis=0),
        (upper - lower).mean(axis=0),
        winkler(outcome, lower, upper, coverages).mean(axis=0),
        covered(unflagged, lower, upper).sum(axis=0) / (free.sum() or np.nan),
    )
    hours = group["start"].nunique()
    return [(c, hours, *row, *whole) for c, *row in zip(coverages, *columns, strict=True)]


def site_coverage(played: Played, runs: pd.DataFrame, coverages: Sequence[float]) -> pd.DataFrame:
    """How often the sites' own intervals held, by site, hour of day and coverage."""
    columns = ["site_id", "hour_of_day", "coverage", "hours", "picp"]
    hours = np.unique(seconds(runs.loc[runs["scored"], "start"]) // HOUR)
    if not len(hours):
        return pd.DataFrame(columns=columns)
    z = np.abs(site_scores(played.archive).rows(hours))
    names = sorted(played.archive.sites, key=lambda name: played.archive.sites[name].column)
    rows = []
    for hour in np.unique(hours % 24).tolist():
        some = z[hours % 24 == hour].astype(np.float32)
        seen = np.isfinite(some).sum(axis=0)
        for coverage in coverages:
            held = (some <= ndtri((1 + coverage) / 2)).sum(axis=0)
            rows += [
                (names[s], hour, coverage, seen[s], held[s] / seen[s]) for s in seen.nonzero()[0]
            ]
    return pd.DataFrame(rows, columns=columns)
