"""The ledger: a row for each promise, beside what then happened.

A node has one row for each target and bucket of leads, and a calibration takes one row for each
target. So repeated forecasts of one target never count as independent samples.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stream_app.engine.learning.outcomes import OUTCOME, outcome_table
from stream_app.engine.state import State
from stream_app.engine.tables import Columns, Table, Where
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.calibration import History
from stream_app.methods.catalog import Method
from stream_app.methods.context import FEATURES
from stream_app.methods.levels import LEVELS
from stream_app.methods.scores import is_active

BUCKET_STARTS = np.array([0, 4, 7, 13, 25, 37, 49, 97])
BUCKET_NAMES = ("0-3", "4-6", "7-12", "13-24", "25-36", "37-48", "49-96", "97+")
LEAD_RATIO = 3
"""Rows stand in for a bucket only if their lead is at least a third of its shortest."""

PROMISE = Columns(
    lead=1,  # hours from the cycle in which the forecasts came
    learnable=1,  # little of it was estimated
    curve=len(LEVELS),  # before calibration
    context=len(FEATURES),
    capacity_mw=1,  # then in force: power is a share of it
    members=1,  # see `Node`
)
PUBLISHED = Columns(calibrated=1, curve=len(LEVELS))
"""What one method made of a promise. Its calibrator's notes follow."""
POINT = PROMISE["context"].start + FEATURES.index("point")
_SUMMARY = [
    PROMISE["lead"],
    PROMISE["learnable"],
    POINT,
    PROMISE["capacity_mw"],
    PROMISE["members"],
]


def bucket_of(leads: Floats | Integers) -> Integers:
    return BUCKET_STARTS.searchsorted(leads, side="right") - 1


def promise_name(source: str, bucket: int, node: str) -> str:
    return f"source/{source}/{bucket}/{node}"


def published_name(method: str, bucket: int, node: str) -> str:
    return f"method/{method}/{bucket}/{node}"


def _published(state: State, name: str, method: Method, bucket: int, node: str) -> Table:
    notes = method.calibrator.note_width if method.calibrator else 0
    return state.table(published_name(name, bucket, node), PUBLISHED.width + notes)


def record(
    state: State,
    source: str,
    node: str,
    steps: Integers,
    promises: Floats,
    published: Mapping[str, tuple[Method, Floats]],
) -> None:
    """Enter promises (steps, PROMISE), and beside them what each method published."""
    leads = promises[:, PROMISE["lead"]]
    buckets = bucket_of(leads)
    for bucket in sorted(set(buckets.tolist())):
        table = state.table(promise_name(source, bucket, node), PROMISE.width)
        rows = np.flatnonzero(buckets == bucket)
        held, members = table.take(steps[rows], [PROMISE["lead"], PROMISE["members"]]).T
        stays = _priority(steps[rows], held) < _priority(steps[rows], leads[rows])
        rows = rows[~(stays & (members == promises[rows, PROMISE["members"]]))]
        table.write(steps[rows], promises[rows])
        for name, (method, own) in published.items():
            _published(state, name, method, bucket, node).write(steps[rows], own[rows])


def strike_out(state: State, name: str, method: Method, nodes: list[str], steps: Integers) -> None:
    """A method that is switched off must not keep a row beside a later promise."""
    for node in nodes:
        for bucket in range(len(BUCKET_STARTS)):
            if state.has_table(published_name(name, bucket, node)):
                table = _published(state, name, method, bucket, node)
                table.write(steps, np.full((len(steps), table.width), np.nan))


def _priority(steps: Integers, leads: Floats) -> Integers:
    """A fixed shuffle, so that the row kept for a bucket is a fair sample of its leads."""
    mixed = (steps * 1009 + np.fmax(leads, 0).astype(np.int64)) * 2_654_435_761 % 2**31
    return (mixed ^ mixed >> 15) * 2_246_822_519 % 2**31


@dataclass(frozen=True)
class Selection:
    """The rows that calibrate some targets."""

    targets: Mask
    buckets: Integers  # for each row, the position of its bucket in the window
    rows: Integers  # positions among the window's steps


class Window:
    """One source's promises for one node in a range of steps, and their outcomes.

    The arrays are (buckets, steps), for the buckets that hold anything.
    """

    def __init__(self, state: State, source: str, node: str, steps: range) -> None:
        self._state, self._node, self.steps = state, node, steps
        names = (promise_name(source, bucket, node) for bucket in range(len(BUCKET_STARTS)))
        tables = {
            bucket: state.table(name, PROMISE.width)
            for bucket, name in enumerate(names)
            if state.has_table(name)
        }
        self._tables = {b: t for b, t in tables.items() if t.exists(steps.start, steps.stop)}
        self._tables = self._tables or {0: Table(state.grid.per_day, PROMISE.width, np.float32, 1)}
        self.buckets = list(self._tables)
        self.happened = outcome_table(state, node).read(steps.start, steps.stop, every=steps.step)
        self.leads, learnable, self.points, self.capacity_mw, members = np.moveaxis(
            self.promised(_SUMMARY), 2, 0
        )
        # A promise is judged as a share of its own capacity, and only against the same sites.
        ratio = self.happened[:, OUTCOME["capacity_mw"]] / self.capacity_mw
        self._ratio = np.where(np.abs(ratio - 1) > 1e-6, ratio, 1)
        self._ratio[np.abs(members - self.happened[:, OUTCOME["members"]]) > 0] = np.nan
        self._learnable = (learnable == 1) & np.isfinite(self._ratio)

    def promised(self, columns: Where, latest: int = 0) -> Floats:
        """(buckets, steps, columns) of `PROMISE`, for all steps or only the latest."""
        steps = self.steps[-latest:]
        tables = self._tables.values()
        return np.stack(
            [table.read(steps.start, steps.stop, columns, steps.step) for table in tables]
        )

    def published(self, name: str, method: Method) -> Floats:
        """(buckets, steps, PUBLISHED)."""
        steps, columns = self.steps, slice(PUBLISHED.width)
        tables = (_published(self._state, name, method, b, self._node) for b in self.buckets)
        return np.stack(
            [table.read(steps.start, steps.stop, columns, steps.step) for table in tables]
        )

    def against_promises(self, outcomes: Floats) -> Floats:
        """Outcomes (steps,) as each promise must be judged by them (buckets, steps)."""
        return outcomes * self._ratio

    def usable_steps(self, outcomes: Floats) -> int:
        return int((self._learnable.any(axis=0) & np.isfinite(outcomes)).sum())

    def latest_error(self, outcomes: Floats) -> float:
        """Outcome minus the shortest-lead point forecast, in the last day's latest known step."""
        day = slice(-self._state.grid.per_day // self.steps.step, None)
        errors = (outcomes[day] * self._ratio[:, day] - self.points[:, day]).T[::-1].ravel()
        errors = errors[np.isfinite(errors)]
        return float(errors[0]) if len(errors) else 0.0

    def select(self, leads: Floats, outcomes: Floats) -> list[Selection]:
        """For each group of targets, the row from the nearest bucket of each step that counts."""
        usable = self._learnable & np.isfinite(outcomes)
        counts = is_active(outcomes, self.points)
        wanted, positions = bucket_of(leads), np.arange(len(outcomes))
        found: dict[bytes, Selection] = {}
        for bucket in sorted(set(wanted.tolist())):
            fits = usable & (self.leads >= BUCKET_STARTS[bucket] // LEAD_RATIO)
            nearest = np.zeros(len(outcomes), np.intp)
            # Between two buckets equally near, the longer lead is the cautious choice.
            for position in np.argsort(-np.abs(np.array(self.buckets) - bucket - 0.25)).tolist():
                nearest[fits[position]] = position
            rows = np.flatnonzero((fits & counts)[nearest, positions])
            selection = Selection(np.zeros(len(leads), bool), nearest[rows], rows)
            selection = found.setdefault(rows.tobytes() + selection.buckets.tobytes(), selection)
            selection.targets[wanted == bucket] = True
        return list(found.values())

    def histories(
        self, selection: Selection, outcomes: Floats, methods: Mapping[str, Method]
    ) -> dict[str, History]:
        """What each method's calibrator may learn from."""
        steps = self.steps.start + selection.rows * self.steps.step
        parts = [(b, np.flatnonzero(selection.buckets == k)) for k, b in enumerate(self.buckets)]
        order = np.empty(len(steps), np.intp)  # from bucket by bucket to oldest first
        order[np.concatenate([positions for _, positions in parts])] = np.arange(len(steps))
        wanted = [(bucket, steps[positions]) for bucket, positions in parts if len(positions)]

        def gather(tables: Mapping[int, Table]) -> Floats:
            rows = [tables[bucket].take(own) for bucket, own in wanted]
            return rows[0] if len(rows) == 1 else np.concatenate(rows).take(order, axis=0)

        promises, found = gather(self._tables), {}
        outcomes = outcomes[selection.rows] * self._ratio[selection.buckets, selection.rows]
        for name, method in methods.items():
            own = gather(
                {b: _published(self._state, name, method, b, self._node) for b in self.buckets}
            )
            own[own[:, PUBLISHED["calibrated"]] != 1, PUBLISHED["curve"]] = np.nan
            found[name] = History(
                self._state.grid.hour(steps),
                promises[:, PROMISE["lead"]],
                promises[:, PROMISE["curve"]],
                promises[:, PROMISE["context"]],
                outcomes.astype(np.float32),
                own[:, PUBLISHED["curve"]],
                own[:, PUBLISHED.width :],
            )
        return found
