"""A table as its source holds it, before any cell is interpreted."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from stream_app.errors import InputError
from stream_app.files.notes import Notes, listed, quoted
from stream_app.files.options import ReadOptions
from stream_app.files.vocabulary import ROLES, Heading, heading, is_unnamed, key_of, role_named
from stream_app.methods.arrays import Integers

BATCH_ROWS = 32_768
_IGNORED = "ignore: "
_PLAIN = ("floating", "integer", "mixed-integer-float", "string", "empty")


class Batch(NamedTuple):
    rows: Integers  # as the user's editor numbers them
    columns: list[pa.Array]


@dataclass(frozen=True)
class Table:
    """A file, a sheet or a frame, with the conventions under which to read it.

    Attributes:
        read: Yields the columns at these positions. Each call gives the same rows.
        numeric: The positions of the columns that are stored as numbers.
        constants: Cells that hold for every row, by role, where the table has no such column.
        title: The sheet's name, or the key under which a JSON document holds the rows.
        labels: What the file calls the columns that an adapter or the user renamed.
        ahead_only: The provider repeats hours that are past, which are no forecast.
    """

    name: str
    columns: list[str]
    read: Callable[[Sequence[int]], Iterator[Batch]]
    options: ReadOptions
    notes: Notes
    numeric: frozenset[int] = frozenset()
    delimiter: str = ""
    constants: dict[str, str] = field(default_factory=dict)
    title: str = ""
    labels: dict[str, str] = field(default_factory=dict)
    ahead_only: bool = False

    def label(self, column: str) -> str:
        """A column's name for a message."""
        return quoted(self.labels.get(column, column))

    def error(self, cause: str, row: int | None = None) -> InputError:
        return InputError(f"{self.name}{'' if row is None else f', row {row}'}: {cause}")

    def lacking(self, what: str, remedy: str = "") -> InputError:
        """With the --column that would supply `what`, which begins with our name for it."""
        names = [self.labels.get(name, name) for name in self.columns]
        option = f"; if one of them is that, pass --column 'NAME={what.split()[0]}'"
        return self.error(f"there is no column {what} among {listed(names, 12)}{option}{remedy}")

    def note_unused(self, used: Iterable[int]) -> None:
        unused = (self.columns[i] for i in sorted(set(range(len(self.columns))) - set(used)))
        if names := [self.labels.get(name, name) for name in unused if not is_unnamed(name)]:
            self.notes.add(self.name, f"the columns {listed(names, len(names))} are not used")

    def headings(self) -> list[Heading]:
        named = (heading(i, text) for i, text in enumerate(self.columns))
        return [column for column in named if not column.text.startswith(_IGNORED)]

    def positions(self, names: Mapping[str, str]) -> dict[str, int]:
        """The position of each of our columns that the table has under one of the given names."""
        keys = [key_of(column) for column in self.columns]
        found = {ours: [k for k in theirs.split() if k in keys] for ours, theirs in names.items()}
        return {ours: keys.index(given[0]) for ours, given in found.items() if given}

    def view(self, positions: Mapping[str, int], **constants: str) -> "Table":
        """Some of the columns, under our names."""
        theirs, labels = list(positions.values()), [self.labels.get(c, c) for c in self.columns]
        return replace(
            self,
            columns=list(positions),
            read=lambda ours: self.read([theirs[i] for i in ours]),
            numeric=frozenset(i for i, position in enumerate(theirs) if position in self.numeric),
            constants=self.constants | constants,
            labels={ours: labels[at] for ours, at in positions.items()},
        )

    def frame(self, positions: Mapping[str, int]) -> pd.DataFrame:
        """Some of the columns under our names, indexed by row number."""
        batches, names = self.read(list(positions.values())), list(positions)
        parts = [pa.table(columns, names).to_pandas().set_axis(rows) for rows, columns in batches]
        return pd.concat(parts) if parts else pd.DataFrame(columns=names)


@dataclass
class Tables:
    """Each kind of table may come in several parts, or none."""

    sites: list[Table] = field(default_factory=list)
    forecasts: list[Table] = field(default_factory=list)
    actuals: list[Table] = field(default_factory=list)
    system_forecasts: list[Table] = field(default_factory=list)
    system_actuals: list[Table] = field(default_factory=list)
    tidy_actuals: Callable[[pd.DataFrame], pd.DataFrame] | None = None


def renamed(table: Table) -> Table:
    """With the names that the user gave. A column that has such a name already gives way."""
    names, given = list(table.columns), table.options.columns or {}
    for theirs, ours in given.items():
        pattern = theirs.strip().lower()
        found = [i for i, name in enumerate(table.columns) if name.strip().lower() == pattern]
        found = found or [i for i, n in enumerate(table.columns) if fnmatchcase(n.lower(), pattern)]
        role = role_named(ours, ROLES) if found else None
        for i, name in enumerate(table.columns):
            if i in found:
                label = {"ignore": f"{_IGNORED}{name}", "member": f"member {i}"}.get(ours, ours)
                names[i] = ours if ours == "member" and len(found) == 1 else label
            elif role and names[i] == name and heading(i, name).key in ROLES[role]:
                names[i] = _IGNORED + name
    labels = {new: old for new, old in zip(names, table.columns, strict=True) if new != old}
    return replace(table, columns=names, labels=labels)


def is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind))


def to_arrow(cells: "pd.Series[Any]") -> pa.Array:
    """Numbers and times keep their type, unless the column mixes types: then all is text."""
    if cells.dtype == object and pd.api.types.infer_dtype(cells) not in _PLAIN:
        cells = cells.map(lambda c: c.decode(errors="replace") if isinstance(c, bytes) else c)
        cells = cells.map(str, na_action="ignore")
    try:
        array = pa.array(cells, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        array = pa.array(cells.map(str, na_action="ignore"), from_pandas=True)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def frame_batches(frame: pd.DataFrame, positions: Sequence[int]) -> Iterator[Batch]:
    """The frame's index holds the row numbers."""
    arrays = [to_arrow(frame.iloc[:, position]) for position in positions]
    rows = frame.index.to_numpy(np.int64)
    for first in range(0, len(frame), BATCH_ROWS):
        part = slice(first, first + BATCH_ROWS)
        yield Batch(rows[part], [array[part] for array in arrays])


def frame_table(name: str, frame: pd.DataFrame, options: ReadOptions, notes: Notes) -> Table:
    """A table of a frame whose index holds the row numbers."""
    numeric = frozenset(i for i, kind in enumerate(frame.dtypes) if kind.kind in "fiu")
    names = [str(column) for column in frame.columns]
    return Table(name, names, lambda at: frame_batches(frame, at), options, notes, numeric)
