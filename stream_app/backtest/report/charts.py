"""The numbers behind one node's charts, as plain lists. Axes run over methods, then coverages."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stream_app.backtest.report.series import (
    Tally,
    day_ahead,
    example_days,
    first_hour_of_day,
    trailing_windows,
)
from stream_app.files.timeline import seconds
from stream_app.messages.events import FLEET
from stream_app.messages.times import HOUR, to_text
from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.catalog import DEFAULT_METHOD, METHODS
from stream_app.methods.levels import LEVELS, MEDIAN, intervals_at
from stream_app.methods.scores import winkler

if TYPE_CHECKING:
    from stream_app.backtest.result import Backtest

_RANKING_COVERAGE = 0.9


class NodeCharts:
    """`positions` gives each method's rows of `result.runs` for this node."""

    def __init__(self, result: "Backtest", node: str, positions: dict[str, Integers]) -> None:
        self._result, self._node, self._positions = result, node, positions
        self._metrics = result.metrics[result.metrics["node"] == node]
        self._coverages = np.array(sorted(result.settings.coverages, reverse=True))
        self._methods: list[str] = self._metrics["method"].unique().tolist()
        starts, scored = result.runs["start"], result.runs["scored"].to_numpy(bool)
        self._scored = {m: positions[m][scored[positions[m]]] for m in self._methods}
        self._hours = {m: seconds(starts.take(rows)) // HOUR for m, rows in self._scored.items()}
        self._focus = _focus(self._methods)
        self._first_hour = first_hour_of_day(self._hours[self._focus])

    def data(self) -> dict[str, Any]:
        first = min(int(hours.min()) for hours in self._hours.values()) // 24
        days = max(int(hours.max()) for hours in self._hours.values()) // 24 + 1 - first
        ends, window = trailing_windows(days)
        tallies = [
            Tally.of(*self._curves(m), self._hours[m] // 24 - first, days, self._coverages)
            for m in self._methods
        ]
        scores = self._metrics[["picp", "aiw", "winkler"]].to_numpy(float)
        picp, aiw, score = scores.T.reshape(3, len(self._methods), -1)
        return {
            "methods": self._methods,
            "focus": self._focus,
            "hours": self._metrics.groupby("method", sort=False)["hours"].max().tolist(),
            "picp": plain(picp, 6),
            "aiw": plain(aiw, 6),
            "winkler": plain(score, 6),
            "margin": plain([t.margin() for t in tallies], 6),
            "below": plain([t.below.sum(axis=0) / t.rows.sum() for t in tallies]),
            "above": plain([t.above.sum(axis=0) / t.rows.sum() for t in tallies]),
            "reliability": plain([t.reliability for t in tallies]),
            "time": {
                "window": window,
                "days": [to_text((first + end) * 24 * HOUR)[:10] for end in ends.tolist()],
                "picp": plain([t.trailing(ends, window) for t in tallies], 3),
            },
            "hourly": self._hourly(),
            "leads": self._leads(),
            "examples": self._examples(),
        }

    def _curves(self, method: str) -> tuple[Floats, Floats]:
        runs, rows = self._result.runs, self._scored[method]
        curves = np.stack([runs[level].to_numpy()[rows] for level in LEVELS]).T
        return curves, runs["actual_mw"].to_numpy()[rows, None].astype(np.float32)

    def _grid(self, table: pd.DataFrame, column: str, labels: list[Any], score: str) -> Any:
        """`score` as (methods, coverages, labels)."""
        index = pd.MultiIndex.from_product([self._methods, self._coverages.tolist(), labels])
        values = table.set_index(["method", "coverage", column])[score].reindex(index)
        return plain(values.to_numpy(float).reshape(len(self._methods), -1, len(labels)))

    def _hourly(self) -> dict[str, Any]:
        table = self._result.metrics_by_hour
        table = table[table["node"] == self._node]
        hours = sorted(table["hour_of_day"].unique().tolist(), key=self._place_in_day)
        sites = self._result.site_coverage
        if self._node != FLEET:
            registered = self._result.played.archive.sites.items()
            inside = [name for name, site in registered if site.periods[-1].zone == self._node]
            sites = sites[sites["site_id"].isin(inside)]
        bars = pooled(sites, ["coverage", "hour_of_day"])["picp"]
        bars = bars.reindex(pd.MultiIndex.from_product([self._coverages.tolist(), hours]))
        return {
            "hours": hours,
            "counts": table.groupby("hour_of_day")["hours"].max()[hours].tolist(),
            "picp": self._grid(table, "hour_of_day", hours, "picp"),
            "sites": plain(bars.to_numpy(float).reshape(-1, len(hours))),
        }

    def _place_in_day(self, hour: int) -> int:
        return (hour - self._first_hour) % 24

    def _leads(self) -> dict[str, Any] | None:
        table = self._result.metrics_by_lead
        table = table[table["node"] == self._node]
        names = sorted(table["lead"].unique(), key=lambda name: int(name.split("-")[0].strip("+")))
        if len(names) < 2:
            return None
        grids = {score: self._grid(table, "lead", names, score) for score in ("picp", "aiw")}
        return {"names": names, **grids}

    def _examples(self) -> list[dict[str, Any]]:
        runs = self._result.runs
        curves, outcome = self._curves(self._focus)
        scores = winkler(outcome, *intervals_at(curves, [_RANKING_COVERAGE]), _RANKING_COVERAGE)
        shares = scores[:, 0] / runs["capacity_mw"].to_numpy()[self._scored[self._focus]]
        targets = [
            (rows, seconds(runs["start"].take(rows)) // HOUR)
            for rows in map(self._positions.__getitem__, self._methods)
        ]
        examples = []
        for name, first in example_days(self._hours[self._focus], shares, self._first_hour).items():
            days = [
                day_ahead(runs.take(rows[(hours >= first) & (hours < first + 24)]), first)
                for rows, hours in targets
            ]
            tables = np.array([day.to_numpy(float) for day in days])
            lower, upper = intervals_at(tables[..., 1:], self._coverages)
            examples.append(
                {
                    "name": name,
                    "start": to_text(first * HOUR),
                    "actual": plain(np.fmax.reduce(tables[..., 0]), 3),
                    "median": plain(tables[..., 1 + MEDIAN], 3),
                    "lower": plain(lower.transpose(0, 2, 1), 3),
                    "upper": plain(upper.transpose(0, 2, 1), 3),
                }
            )
        return examples


def _focus(methods: list[str]) -> str:
    """The method that a worker runs by default, if it is there. Never the one that scored best."""
    if DEFAULT_METHOD in methods:
        return DEFAULT_METHOD
    return ([m for m in methods if METHODS[m].calibrator] or methods)[-1]


def pooled(site_coverage: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """`hours` and `picp`, with every site-hour weighing the same."""
    counts = site_coverage.astype({"hours": float, "picp": float})
    totals = (
        counts.assign(picp=counts["picp"] * counts["hours"]).groupby(by)[["hours", "picp"]].sum()
    )
    return totals.assign(picp=totals["picp"] / totals["hours"])


def plain(values: ArrayLike, digits: int = 4) -> Any:
    """Nested lists. The JSON writer turns NaN into null."""
    return np.round(np.asarray(values, float), digits).tolist()
