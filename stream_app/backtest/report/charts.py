"""The numbers behind one node's charts, as plain lists. Axes run over methods, then coverages."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stream_app.backtest.findings import Findings
from stream_app.backtest.report.series import (
    DailyCounts,
    day_ahead,
    example_days,
    first_hour_of_day,
    trailing_windows,
)
from stream_app.engine.inputs.sites import Registry
from stream_app.files.timeline import seconds
from stream_app.messages.events import FLEET
from stream_app.messages.times import to_text
from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.catalog import DEFAULT_METHOD, METHODS
from stream_app.methods.grid import DAY, HOURS_A_DAY, Grid
from stream_app.methods.levels import LEVELS, MEDIAN, intervals_at
from stream_app.methods.scores import covered, winkler

_RANKING_COVERAGE = 0.9


class RunArrays:
    """The columns of `Findings.runs` as arrays, since pandas is slow at many small look-ups."""

    def __init__(self, runs: pd.DataFrame, grid: Grid) -> None:
        self.grid, self.steps = grid, seconds(runs["start"]) // grid.seconds
        self.issued_at = seconds(runs["issued_at"])
        self.scored, self.capacity = runs["scored"].to_numpy(bool), runs["capacity_mw"].to_numpy()
        self.actual = runs[["actual_mw"]].to_numpy(np.float32)
        self._levels = [runs[level].to_numpy() for level in LEVELS]

    def curves(self, rows: Integers) -> Floats:
        return np.stack([level[rows] for level in self._levels]).T


class NodeCharts:
    """`rows` gives each method's rows of `columns` for this node."""

    def __init__(
        self, result: Findings, columns: RunArrays, node: str, rows: dict[str, Integers]
    ) -> None:
        self._result, self._columns, self._node, self._rows = result, columns, node, rows
        self._metrics = result.metrics[result.metrics["node"] == node]
        self._coverages = np.array(sorted(result.settings.coverages, reverse=True))
        self._methods: list[str] = self._metrics["method"].unique().tolist()
        self._scored = {m: rows[m][columns.scored[rows[m]]] for m in self._methods}
        self._hours = {m: columns.grid.hour(columns.steps[own]) for m, own in self._scored.items()}
        self._focus = _focus(self._methods)
        self._first_hour = first_hour_of_day(self._hours[self._focus])

    def data(self) -> dict[str, Any]:
        first = min(int(hours.min()) for hours in self._hours.values()) // HOURS_A_DAY
        days = max(int(hours.max()) for hours in self._hours.values()) // HOURS_A_DAY + 1 - first
        ends, window = trailing_windows(days)
        tallies = [
            DailyCounts.of(
                *self._curves(m), self._hours[m] // HOURS_A_DAY - first, days, self._coverages
            )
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
                "days": [to_text((first + end) * DAY)[:10] for end in ends.tolist()],
                "picp": plain([t.trailing(ends, window) for t in tallies], 3),
            },
            "hourly": self._hourly(),
            "leads": self._leads(),
            "examples": self._examples(),
        }

    def _curves(self, method: str) -> tuple[Floats, Floats]:
        rows = self._scored[method]
        return self._columns.curves(rows), self._columns.actual[rows]

    def _grid(self, table: pd.DataFrame, column: str, labels: list[Any], score: str) -> Any:
        """`score` as (methods, coverages, labels)."""
        keys = zip(*(table[name].tolist() for name in ("method", "coverage", column)), strict=True)
        values = dict(zip(keys, table[score].tolist(), strict=True))
        cells = product(self._methods, self._coverages.tolist(), labels)
        grid = np.array([values.get(cell, np.nan) for cell in cells])
        return plain(grid.reshape(len(self._methods), -1, len(labels)))

    def _hourly(self) -> dict[str, Any]:
        table = self._result.metrics_by_hour
        table = table[table["node"] == self._node]
        hours = sorted(table["hour_of_day"].unique().tolist(), key=self._place_in_day)
        sites = self._result.site_coverage
        if self._node != FLEET:
            registered = Registry(self._result.played.state).histories.items()
            inside = [name for name, site in registered if site.periods[-1].site.zone == self._node]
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
        return (hour - self._first_hour) % HOURS_A_DAY

    def _leads(self) -> dict[str, Any] | None:
        table = self._result.metrics_by_lead
        table = table[table["node"] == self._node]
        names = sorted(
            table["lead"].unique(), key=list(self._result.runs["lead"].cat.categories).index
        )
        if len(names) < 2:
            return None
        grids = {score: self._grid(table, "lead", names, score) for score in ("picp", "aiw")}
        return {"names": names, **grids}

    def _examples(self) -> list[dict[str, Any]]:
        curves, outcome = self._curves(self._focus)
        bounds = intervals_at(curves, [_RANKING_COVERAGE])
        scores, held = winkler(outcome, *bounds, _RANKING_COVERAGE), covered(outcome, *bounds)[:, 0]
        shares = scores[:, 0] / self._columns.capacity[self._scored[self._focus]]
        days = example_days(self._hours[self._focus], shares, held, self._first_hour)
        return [{"name": name, **self._day(first)} for name, first in days.items()]

    def _day(self, first_hour: int) -> dict[str, Any]:
        columns, grid = self._columns, self._columns.grid
        first, actual = grid.hours(first_hour), np.full(grid.per_day, np.nan)
        curves = np.full((len(self._methods), grid.per_day, len(LEVELS)), np.nan)
        for day, method in zip(curves, self._methods, strict=True):
            rows = self._rows[method]
            rows = rows[day_ahead(columns.steps[rows], columns.issued_at[rows], first, grid)]
            day[columns.steps[rows] - first] = columns.curves(rows)
            actual[columns.steps[rows] - first] = columns.actual[rows, 0]
        lower, upper = intervals_at(curves, self._coverages)
        digits = max(4 - int(np.log10(columns.capacity[self._rows[self._focus][-1]])), 1)
        return {
            "start": to_text(grid.start(first)),
            "minutes": grid.minutes,
            "actual": plain(actual, digits),
            "median": plain(curves[..., MEDIAN], digits),
            "lower": plain(lower.transpose(0, 2, 1), digits),
            "upper": plain(upper.transpose(0, 2, 1), digits),
        }


def _focus(methods: list[str]) -> str:
    """The method that a worker runs by default, if it is there. Never the one that scored best."""
    if DEFAULT_METHOD in methods:
        return DEFAULT_METHOD
    return ([m for m in methods if m not in METHODS or METHODS[m].calibrator] or methods)[-1]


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
