"""The book: the latest value for each site, provider and target.

A run replaces only the targets that it names, and only those for which it is the newer run.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from stream_app.engine.inputs.rows import Form, usable_rows
from stream_app.engine.inputs.runs import Run, last_rows
from stream_app.engine.inputs.sites import Registry
from stream_app.engine.inputs.sources import SourceId, Sources
from stream_app.engine.state import Cells, State
from stream_app.messages import limits
from stream_app.messages.events import SYSTEM, Forecast
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.marginals import GRID, GRID_MEDIAN

_BATCH = 32
"""Runs that are put on the grid together: few enough to stay in the processor's cache."""
_REVISIONS = limits.REVISION + 1
_SPOILED = -1
_NO_RANK = np.iinfo(np.int64).min


class BookEntry(Struct):
    """One target. The arrays have a row for each source."""

    values: np.ndarray  # (sources, GRID) float32: see `rows`
    forms: np.ndarray
    ranks: np.ndarray  # issued_at and revision as one number
    spoiled: np.ndarray  # a newer run named the target, with a value past repair
    known_at: int = 0  # when a value last changed


class Book:
    def __init__(self, state: State, scope: str, registry: Registry, sources: Sources) -> None:
        self._state, self._registry, self._sources = state, registry, sources
        self._entries: Cells[int, BookEntry] = state.cells(f"{scope}/book", int, BookEntry)
        self._ensembles: Cells[SourceId, Forecast] = state.cells(
            f"{scope}/ensembles", SourceId, Forecast
        )

    @property
    def steps(self) -> Integers:
        return np.array(sorted(self._entries), np.int64)

    @property
    def width(self) -> int:
        return len(self._sources.all)

    def clear(self) -> None:
        self._entries.clear()

    def labels(self, steps: Integers, columns: Integers) -> tuple[Integers, Mask]:
        """The forms (sources, steps) of the sources in these columns, and `Entry.spoiled`."""
        entries = [self._entry(step) for step in steps.tolist()]
        spoiled = np.array([entry.spoiled for entry in entries]).T[columns]
        return np.array([entry.forms for entry in entries]).T[columns], spoiled

    def values(self, steps: Integers, columns: Integers) -> Floats:
        """(sources, steps, GRID)."""
        table = np.empty((len(steps), len(columns), len(GRID)), np.float32)
        for position, step in enumerate(steps.tolist()):
            self._entry(step).values.take(columns, 0, table[position], "clip")
        return table.transpose(1, 0, 2)

    def known_at(self, steps: Integers) -> Integers:
        return np.array([self._entries[step].known_at for step in steps.tolist()], np.int64)

    def enter(self, runs: list[Run], first_open: int) -> set[int]:
        """Write runs in, and drop the targets before `first_open`. Returns those that changed."""
        for step in [step for step in self._entries if step < first_open]:
            del self._entries[step]
        changed: set[int] = set()
        for some in _rounds(self._whole_ensembles(runs)):
            changed |= self._enter(some, first_open)
        return changed

    def _whole_ensembles(self, runs: list[Run]) -> list[Run]:
        """Join members that came in messages of their own, also to those that came earlier."""
        whole: dict[object, Run] = {}
        for number, run in enumerate(runs):
            new, held = run.forecast, self._ensembles.get(run.source)
            if new.members is None or np.ptp(new.members):
                whole[number] = run
                continue
            label = new.issued_at, new.minutes, new.levels
            if held and (held.issued_at, held.minutes, held.levels) == label:
                new = _joined(held, new)
            if not held or new.issued_at >= held.issued_at:
                self._ensembles[run.source] = new
            whole[run.source, label] = replace(run, forecast=new)
        return list(whole.values())

    def _enter(self, runs: list[Run], first_open: int) -> set[int]:
        """Each run is from another source."""
        steps, values, forms = self._on_grid([run.forecast for run in runs], first_open)
        columns = np.array([self._sources.all[run.source].column for run in runs])
        known_at = np.array([run.known_at for run in runs])
        ranks = np.array([r.forecast.issued_at * _REVISIONS + r.forecast.revision for r in runs])
        changed = set()
        for position in np.flatnonzero(forms.any(axis=1)).tolist():
            entry = self._entry(step := int(steps[position]))
            named = (forms[position] != Form.NONE) & (ranks >= entry.ranks[columns])
            spoiled = forms[position] == _SPOILED
            if (entry.spoiled[columns] != spoiled)[named].any():
                changed.add(step)
                entry.spoiled[columns[named]] = spoiled[named]
            taken = named & ~spoiled
            rows = slice(None) if taken.all() else taken
            new, where = values[position, rows], columns[rows]
            if (
                (entry.values[where, GRID_MEDIAN] != new[:, GRID_MEDIAN]).any()
                or (entry.forms[where] != forms[position, rows]).any()
                or not np.array_equal(entry.values[where], new)
            ):
                changed.add(step)
                entry.values[where], entry.forms[where] = new, forms[position, rows]
            if step in changed and named.any():
                entry.known_at = max(entry.known_at, int(known_at[named].max()))
            entry.ranks[where] = ranks[rows]
            self._entries.touch(step)
        return changed

    def _on_grid(self, runs: list[Forecast], first_open: int) -> tuple[Integers, Floats, Integers]:
        """The open steps that the runs span, with values (steps, runs, GRID) and forms."""
        grid = self._state.grid
        first = max(first_open, grid.step_at(min(int(run.starts[0]) for run in runs)))
        steps = np.arange(
            first, grid.step_at(max(int(run.starts[-1]) for run in runs)) + grid.per_hour
        )
        values = np.empty((len(steps), len(runs), len(GRID)), np.float32)
        forms = np.zeros((len(steps), len(runs)), np.int8)
        if not len(steps):
            return steps, values, forms
        capacity, faults = self._capacity(steps, runs), Counter[str]()
        for batch in _batches(runs):

            def capacity_at(run: Integers, starts: Integers, batch: Integers = batch) -> Floats:
                return capacity[np.maximum(starts // grid.seconds - first, 0), batch[run]]

            rows, (run, starts) = usable_rows([runs[k] for k in batch], grid, capacity_at, faults)
            is_open = starts >= grid.start(first)
            forms[starts[is_open] // grid.seconds - first, batch[run[is_open]]] = _SPOILED
            is_open = rows.starts >= grid.start(first)
            rows = rows if is_open.all() else rows.where(is_open)
            place = rows.starts // grid.seconds - first, batch[rows.runs]
            values[place], forms[place] = rows.values, rows.forms
        for counter, count in faults.items():
            self._state.count(counter, count)
        return steps, values, forms

    def _capacity(self, steps: Integers, runs: list[Forecast]) -> Floats:
        """MW (steps, runs)."""
        registry = self._registry
        if runs[0].site_id != SYSTEM:
            return registry.capacities(steps)[:, [registry.columns[run.site_id] for run in runs]]
        capacity = np.full((len(steps), len(runs)), sum(registry.peak_mw.values()), float)
        for layout, part in registry.spans(steps):
            capacity[part] = layout.capacity.sum()
        return capacity

    def _entry(self, step: int) -> BookEntry:
        """With a row for every source."""
        held = self._entries.get(step)
        if held and len(held.forms) == self.width:
            return held
        entry = self._entries[step] = BookEntry(
            np.zeros((self.width, len(GRID)), np.float32),
            np.zeros(self.width, np.int8),
            np.full(self.width, _NO_RANK),
            np.zeros(self.width, bool),
        )
        if held:
            entry.known_at = held.known_at
            for name in ("values", "forms", "ranks", "spoiled"):
                getattr(entry, name)[: len(held.forms)] = getattr(held, name)
        return entry


def _rounds(runs: list[Run]) -> list[list[Run]]:
    """Each source's first run, then each one's second, and so on."""
    rounds: dict[int, list[Run]] = defaultdict(list)
    seen = Counter[SourceId]()
    for run in runs:
        rounds[seen[run.source]].append(run)
        seen[run.source] += 1
    return list(rounds.values())


def _batches(runs: list[Forecast]) -> Iterator[Integers]:
    """Positions of runs that can be cleaned together."""
    alike: dict[object, list[int]] = defaultdict(list)
    for position, run in enumerate(runs):
        alike[(run.levels, run.minutes) if run.members is None else position].append(position)
    for positions in alike.values():
        for first in range(0, len(positions), _BATCH):
            yield np.array(positions[first : first + _BATCH])


def _joined(held: Forecast, new: Forecast) -> Forecast:
    names = ("starts", "quantiles", "points", "members")
    both = replace(new, **{n: np.concatenate([getattr(held, n), getattr(new, n)]) for n in names})
    return last_rows(
        replace(both, revision=max(held.revision, new.revision)), np.arange(len(both.starts))
    )
