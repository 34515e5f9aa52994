"""The rolling calibration window of one node.

It keeps one row for each target hour and lead bucket. A calibration set takes one row for each
hour, so hourly re-forecasts of the same hour never count as independent samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stream_app.engine.state import State
from stream_app.engine.table import HourTable
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.calibration import History, Targets
from stream_app.methods.catalog import METHODS
from stream_app.methods.context import FEATURES
from stream_app.methods.levels import LEVELS
from stream_app.methods.scores import is_lit

BUCKET_STARTS = np.array([0, 4, 7, 13, 25, 37, 49, 97])
BUCKET_NAMES = ("0-3", "4-6", "7-12", "13-24", "25-36", "37-48", "49-96", "97+")
LEAD_RATIO = 3
"""Rows stand in for a bucket only if their lead is at least a third of its shortest."""

# The stored columns of a source's row, and of a method's.
LEAD, LEARNABLE = 0, 1
CURVE = slice(2, 2 + len(LEVELS))
CONTEXT = slice(CURVE.stop, CURVE.stop + len(FEATURES))
POINT = CONTEXT.start + FEATURES.index("point")
CALIBRATED = 0
PUBLISHED = slice(1, 1 + len(LEVELS))
MEMO = slice(PUBLISHED.stop, None)


def bucket_of(leads: Floats | Integers) -> Integers:
    return np.searchsorted(BUCKET_STARTS, leads, side="right") - 1


def source_table(state: State, source: str, bucket: int, node: str) -> HourTable:
    return HourTable(state, f"source/{source}/{bucket}/{node}", CONTEXT.stop)


def method_table(state: State, method: str, bucket: int, node: str) -> HourTable:
    calibrator = METHODS[method].calibrator
    width = PUBLISHED.stop + (calibrator.memo_width if calibrator else 0)
    return HourTable(state, f"method/{method}/{bucket}/{node}", width)


def _priority(hours: Integers, leads: Floats) -> Integers:
    """A fixed shuffle, so that the row kept for a bucket is a fair sample of its leads."""
    mixed = (hours * 1009 + np.nan_to_num(leads).astype(np.int64)) * 2_654_435_761 % 2**31
    return (mixed ^ mixed >> 15) * 2_246_822_519 % 2**31


@dataclass(frozen=True)
class Selection:
    """The rows that calibrate some target hours."""

    targets: Mask
    buckets: Integers  # for each row, the position of its bucket
    rows: Integers  # hours from the window's first


class Window:
    """One source's rows for one node, in the hours from `first` up to `end`."""

    def __init__(self, state: State, source: str, node: str, first: int, end: int) -> None:
        self._state, self._source, self._node = state, source, node
        self._first, self._end = first, max(end, first)
        tables = [source_table(state, source, b, node) for b in range(len(BUCKET_STARTS))]
        self.buckets = [b for b, table in enumerate(tables) if table.exists(first, end)] or [0]
        self.rows = np.stack([tables[bucket].read(first, end) for bucket in self.buckets])
        self._methods: dict[str, Floats] = {}

    def method_rows(self, method: str) -> Floats:
        """(buckets, hours, columns), beside `rows`."""
        if method not in self._methods:
            tables = (method_table(self._state, method, b, self._node) for b in self.buckets)
            self._methods[method] = np.stack([t.read(self._first, self._end) for t in tables])
        return self._methods[method]

    def latest_error(self, outcomes: Floats) -> float:
        """Outcome minus the shortest-lead point forecast, in the last day's latest known hour."""
        errors = (outcomes[-24:] - self.rows[:, -24:, POINT]).T[::-1].ravel()
        errors = errors[np.isfinite(errors)]
        return float(errors[0]) if len(errors) else 0.0

    def select(self, leads: Floats, outcomes: Floats) -> list[Selection]:
        """For each group of targets, each known lit hour's row from the nearest bucket."""
        usable = (self.rows[:, :, LEARNABLE] == 1) & np.isfinite(outcomes)
        lit = is_lit(outcomes, self.rows[:, :, POINT])
        wanted = bucket_of(leads)
        found: dict[bytes, Selection] = {}
        for bucket in np.unique(wanted):
            # Between two buckets equally near, the longer lead is the cautious choice.
            distance = np.abs(np.array(self.buckets) - bucket - 0.25)[:, None]
            fits = usable & (self.rows[:, :, LEAD] >= BUCKET_STARTS[bucket] // LEAD_RATIO)
            nearest = np.where(fits, distance, np.inf).argmin(axis=0)
            rows = np.flatnonzero((fits & lit)[nearest, np.arange(len(nearest))])
            selection = Selection(np.zeros(len(leads), bool), nearest[rows], rows)
            selection = found.setdefault(rows.tobytes() + selection.buckets.tobytes(), selection)
            selection.targets[wanted == bucket] = True
        return list(found.values())

    def history(self, method: str, selection: Selection, outcomes: Floats) -> History:
        rows = self.rows[selection.buckets, selection.rows]
        own = self.method_rows(method)[selection.buckets, selection.rows]
        return History(
            hours=selection.rows + self._first,
            leads=rows[:, LEAD],
            curves=rows[:, CURVE],
            context=rows[:, CONTEXT],
            outcomes=outcomes[selection.rows].astype(np.float32),
            published=np.where(own[:, [CALIBRATED]] == 1, own[:, PUBLISHED], np.nan),
            memos=own[:, MEMO],
        )

    def add(self, run: Targets, learnable: Mask, methods: dict[str, Floats]) -> None:
        """Store a run's rows, and beside them each method's (its stored columns)."""
        rows = np.column_stack([run.leads, learnable, run.curves, run.context])
        for bucket, hours, keep in self._kept(run):
            source_table(self._state, self._source, bucket, self._node).write(hours, rows[keep])
            for method, own in methods.items():
                method_table(self._state, method, bucket, self._node).write(hours, own[keep])
            for method in METHODS.keys() - methods.keys():
                self._blank(method, bucket, hours)

    def _kept(self, run: Targets) -> Iterator[tuple[int, Integers, Integers]]:
        buckets = bucket_of(run.leads)
        for bucket in np.unique(buckets).tolist():
            keep = np.flatnonzero(buckets == bucket)
            hours = run.hours[keep]
            held = source_table(self._state, self._source, bucket, self._node).rows(hours)[:, LEAD]
            wins = np.isnan(held) | (_priority(hours, run.leads[keep]) <= _priority(hours, held))
            if wins.any():
                yield bucket, hours[wins], keep[wins]

    def _blank(self, method: str, bucket: int, hours: Integers) -> None:
        """A method that was switched off must not keep a row beside another run's."""
        if METHODS[method].source == self._source:
            table = method_table(self._state, method, bucket, self._node)
            if table.exists(int(hours[0]), int(hours[-1]) + 1):
                table.write(hours, np.full((len(hours), table.width), np.nan))
