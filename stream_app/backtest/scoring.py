"""Joins the promises to their outcomes and scores them, as shares of capacity."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from stream_app.engine.inputs.sites import Registry
from stream_app.engine.learning.ledger import BUCKET_NAMES, BUCKET_STARTS, bucket_of
from stream_app.engine.learning.outcomes import OUTCOME, outcome_table, site_scores
from stream_app.engine.learning.scoring import counts, judge, true_output
from stream_app.engine.state import State
from stream_app.files.timeline import seconds
from stream_app.messages.events import FLEET
from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.catalog import METHODS
from stream_app.methods.grid import HOUR, HOURS_A_DAY
from stream_app.methods.levels import LEVELS
from stream_app.methods.scores import crps, pinball

SCORES = ["coverage", "hours", "picp", "aiw", "winkler", "picp_unflagged", "pinball", "crps"]
GROUPINGS = (None, "hour_of_day", "lead")


def with_outcomes(runs: pd.DataFrame, state: State, score_from: pd.Timestamp) -> pd.DataFrame:
    """With `actual_mw`, `unflagged_mw`, `estimated`, `lead`, `hour_of_day` (UTC) and `scored`."""
    starts = seconds(runs["start"])
    steps = starts // state.grid.seconds
    (actual, unflagged), estimated = np.full((2, len(runs)), np.nan), np.zeros(len(runs), bool)
    for node, rows in runs.groupby("node", observed=True).indices.items():
        first = int(steps[rows].min())
        happened = outcome_table(state, str(node)).read(first, int(steps[rows].max()) + 1)
        outputs, own = true_output(happened, state.settings), steps[rows] - first
        actual[rows], unflagged[rows] = (outputs * happened[:, OUTCOME["capacity_mw"]])[:, own]
        estimated[rows] = (np.isnan(outputs[0]) & np.isfinite(happened[:, OUTCOME["output"]]))[own]
    capacity = runs["capacity_mw"].to_numpy()
    counted = counts(actual / capacity, _site_medians(runs) / capacity)
    return runs.assign(
        actual_mw=actual,
        unflagged_mw=unflagged,
        estimated=estimated,
        lead=_leads(runs["lead_hours"].to_numpy(), state.settings.refresh),
        hour_of_day=(starts // HOUR % HOURS_A_DAY).astype(np.int8),
        scored=counted & (runs["start"] >= score_from).to_numpy(),
    )


def _leads(hours: Integers, refreshed: bool) -> "pd.Categorical[str]":
    """Their buckets. With refresh, each hour of the first bucket stands apart."""
    if not refreshed:
        return pd.Categorical.from_codes(bucket_of(hours), pd.Index(BUCKET_NAMES))
    apart = BUCKET_STARTS[1]
    codes = np.where(hours < apart, np.maximum(hours, 0), bucket_of(hours) + apart - 1)
    return pd.Categorical.from_codes(codes, pd.Index([*map(str, range(apart)), *BUCKET_NAMES[1:]]))


def _site_medians(runs: pd.DataFrame) -> np.ndarray:
    """The sites decide which hours are dark for the system methods too, so that rows compare."""
    medians = runs["site_medians_mw"].to_numpy(copy=True)
    system = runs["method"].isin([n for n, m in METHODS.items() if m.source == "system"]).to_numpy()
    if system.any() and not system.all():
        sites = runs.loc[~system & (runs["node"] == FLEET), ["start", "site_medians_mw"]]
        found = runs.loc[system, "start"].map(sites.groupby("start")["site_medians_mw"].last())
        medians[system] = np.where(found.isna(), medians[system], found)
    return medians


def warm_up_end(runs: pd.DataFrame) -> pd.Timestamp:
    """The first target that was calibrated; the very first if none was."""
    calibrated = runs["status"].isin(["calibrated", "degraded"])
    start: pd.Timestamp = runs.loc[calibrated | (not calibrated.any()), "start"].min()
    return start


def score(runs: pd.DataFrame, coverages: Sequence[float]) -> dict[str | None, pd.DataFrame]:
    """For each of `GROUPINGS`, one row for each method, node, value of that column, and coverage.

    Every scored row weighs the same; `hours` counts distinct target hours. `pinball` and `crps`
    judge the whole quantile curve, so they are the same at every coverage.
    """
    widest_first = np.array(sorted(coverages, reverse=True))
    scored, hours = runs["scored"].to_numpy(bool), seconds(runs["start"]) // HOUR
    levels = [runs[level].to_numpy() for level in LEVELS]
    capacity, actual, free = runs[["capacity_mw", "actual_mw", "unflagged_mw"]].to_numpy().T
    codes = {None: np.zeros(len(runs), np.int8), "hour_of_day": runs["hour_of_day"].to_numpy()}
    codes["lead"] = runs["lead"].cat.codes.to_numpy()
    groups: dict[Any, Any] = runs.groupby(["node", "method"], observed=True).indices
    place = {method: number for number, method in enumerate(METHODS)}
    found: dict[str | None, list[tuple[Any, ...]]] = {by: [] for by in GROUPINGS}
    for node, method in sorted(
        groups, key=lambda k: (k[0] != FLEET, k[0], place.get(k[1], len(place)), k[1])
    ):
        if not len(rows := groups[node, method][scored[groups[node, method]]]):
            continue
        curves = np.stack([level[rows] for level in levels], axis=1)
        values = _of_rows(curves, capacity[rows], actual[rows], free[rows], widest_first)
        for by in GROUPINGS:
            for code, *scores in _means(values, codes[by][rows], hours[rows], widest_first):
                label = (
                    []
                    if by is None
                    else [runs["lead"].cat.categories[code] if by == "lead" else code]
                )
                found[by].append((method, node, *label, *scores))
    return {
        by: pd.DataFrame(rows, columns=["method", "node", *[by] * bool(by), *SCORES])
        for by, rows in found.items()
    }


def _of_rows(
    curves_mw: Floats, capacity: Floats, actual_mw: Floats, unflagged_mw: Floats, coverages: Floats
) -> Floats:
    """By coverage: hits, widths, Winkler and unflagged hits. Then: unflagged, pinball and CRPS."""
    hits, widths, winklers = judge(curves_mw, actual_mw, coverages)
    free, share = np.isfinite(unflagged_mw)[:, None], 1 / capacity[:, None]
    actual = actual_mw.astype(np.float32)
    whole = (
        pinball(actual[:, None], curves_mw, LEVELS).mean(axis=1),
        crps(actual, curves_mw, LEVELS),
    )
    return np.hstack(
        [hits, widths * share, winklers * share, hits & free, free, np.column_stack(whole) * share]
    )


def _means(
    values: Floats, codes: Integers, hours: Integers, coverages: Floats
) -> list[tuple[Any, ...]]:
    """For each code and coverage: the code, and then `SCORES`."""
    found = []
    for code in np.flatnonzero(np.bincount(codes)).tolist():
        rows = codes == code
        means, count = values[rows].mean(axis=0), len(np.unique(hours[rows]))
        (picp, aiw, winkler, held), (free, *whole) = means[:-3].reshape(4, -1), means[-3:]
        columns = zip(coverages, picp, aiw, winkler, held / (free or np.nan), strict=True)
        found += [(code, coverage, count, *scores, *whole) for coverage, *scores in columns]
    return found


def site_coverage(state: State, runs: pd.DataFrame, coverages: Sequence[float]) -> pd.DataFrame:
    """How often the sites' own intervals held, by site, hour of day and coverage."""
    columns = ["site_id", "hour_of_day", "coverage", "hours", "picp"]
    grid, registry = state.grid, Registry(state)
    steps = np.unique(seconds(runs.loc[runs["scored"], "start"]) // grid.seconds)
    hours_of_day, names, rows = grid.hour(steps) % HOURS_A_DAY, list(registry.columns), []
    for hour in np.unique(hours_of_day).tolist():
        z = np.abs(site_scores(registry).take(steps[hours_of_day == hour]).astype(np.float32))
        seen = np.isfinite(z).sum(axis=0)
        hours = -(-seen // grid.per_hour)
        for coverage in coverages:
            held = (z <= ndtri((1 + coverage) / 2)).sum(axis=0)
            rows += [
                (names[s], hour, coverage, hours[s], held[s] / seen[s]) for s in seen.nonzero()[0]
            ]
    return pd.DataFrame(rows, columns=columns)
