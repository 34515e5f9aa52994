"""From the spooled issues to the tables of a backtest, in the order of issue."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stream_app.backtest.playing import Columns
from stream_app.backtest.processes import Recording
from stream_app.engine.forecasting.picture import STATUSES, fleet_first
from stream_app.engine.outputs.intervals import CURVE_LEVELS, bounds_mw, full_curves_mw
from stream_app.methods.arrays import Integers
from stream_app.methods.grid import HOUR
from stream_app.methods.levels import LEVELS, MEDIAN

_MICROSECONDS = 10**6


@dataclass(frozen=True)
class Rows:
    """One table's rows from a stretch of time."""

    labels: list[tuple[str, str]]  # node and method, for the column `label`
    columns: Columns

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def keys(self, rows: Integers | slice = slice(None)) -> dict[str, Any]:
        """The columns `method`, `node` and `issued_at` of a result file."""
        nodes, methods = zip(*self.labels, strict=True)
        label, issued_at = self["label"][rows], self["issued_at"][rows]
        return {
            "method": texts(methods, label),
            "node": texts(nodes, label),
            "issued_at": times(issued_at),
        }


def rows_of(recording: Recording, table: str) -> Iterator[Rows]:
    for blocks in recording.blocks():
        if not (blocks := [block for block in blocks if table in block.tables]):
            continue
        labels = sorted({label for block in blocks for label in block.labels}, key=fleet_first)
        parts = [block.tables[table] for block in blocks]
        for block, part in zip(blocks, parts, strict=True):
            part["label"] = np.array([labels.index(label) for label in block.labels])[part["label"]]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        order = np.lexsort([columns[name] for name in ("label", "issued_at", "order")])
        yield Rows(labels, {name: values[order] for name, values in columns.items()})


def texts(names: Any, positions: Integers) -> pa.Array:
    distinct, codes = np.unique(np.array(names, object), return_inverse=True)
    return pa.DictionaryArray.from_arrays(
        codes.astype(np.int32)[positions], pa.array(distinct, pa.string())
    )


def times(seconds: Integers) -> pa.Array:
    return pa.array(seconds * _MICROSECONDS, pa.timestamp("us", "UTC"))


def _leads(rows: Rows) -> Integers:
    leads: Integers = (rows["start"] // HOUR - rows["issued_at"] // HOUR).astype(np.int16)
    return leads


def _targets(rows: Rows, some: Integers | slice, between: dict[str, Any]) -> dict[str, Any]:
    return {
        **rows.keys(some),
        "start": times(rows["start"][some]),
        **between,
        "median_mw": rows["curves_mw"][:, MEDIAN][some],
        "capacity_mw": rows["capacity_mw"][some],
        "lead_hours": _leads(rows)[some],
        "status": texts(STATUSES, rows["standing"][some]),
        "repeat": rows["repeat"][some],
    }


def intervals_table(rows: Rows, coverages: list[float]) -> pa.Table:
    """As `intervals_frame` gives it for the messages."""
    lower, upper = bounds_mw(rows["curves_mw"], rows["capacity_mw"], coverages)
    bounds = {
        "coverage": np.tile(coverages, len(lower)),
        "lower_mw": lower.ravel(),
        "upper_mw": upper.ravel(),
    }
    return pa.table(_targets(rows, np.arange(len(lower)).repeat(len(coverages)), bounds))


def quantiles_table(rows: Rows) -> pa.Table:
    curves = full_curves_mw(rows["curves_mw"], rows["capacity_mw"]).T
    levels = {
        f"q{100 * level:g}": values for level, values in zip(CURVE_LEVELS, curves, strict=True)
    }
    return pa.table(_targets(rows, slice(None), {}) | levels)


class Promises:
    """Gathers the rows that are scored: a repeat of one is no further sample."""

    def __init__(self) -> None:
        self._parts: list[Columns] = []
        self._codes: dict[str, dict[str, int]] = {"node": {}, "method": {}}

    def add(self, rows: Rows) -> None:
        new = ~rows["repeat"]
        part = {
            name: rows[name][new]
            for name in ("issued_at", "start", "capacity_mw", "site_medians_mw", "standing")
        }
        for (name, codes), names in zip(
            self._codes.items(), zip(*rows.labels, strict=True), strict=True
        ):
            coded = np.array([codes.setdefault(one, len(codes)) for one in names], np.int16)
            part[name] = coded[rows["label"][new]]
        self._parts.append(
            part
            | {"lead_hours": _leads(rows)[new], "curves": rows["curves_mw"][new].astype(np.float32)}
        )

    def frame(self) -> pd.DataFrame:
        """With a column of MW for each of `LEVELS`. Empty if nothing was issued."""
        if not self._parts:
            return pd.DataFrame()
        columns: dict[Any, Any] = {
            name: np.concatenate([part.pop(name) for part in self._parts])
            for name in list(self._parts[0])
        }
        for name, codes in self._codes.items():
            columns[name] = pd.Categorical.from_codes(columns[name], pd.Index(list(codes)))
        columns["status"] = pd.Categorical.from_codes(columns.pop("standing"), pd.Index(STATUSES))
        for name in ("issued_at", "start"):
            columns[name] = times(columns[name]).to_pandas()
        levels = dict(zip(LEVELS.tolist(), columns.pop("curves").T, strict=True))
        return pd.DataFrame(columns | levels, copy=False)
