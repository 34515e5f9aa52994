"""The key columns of a table, or of a chunk of it, and which rows are still in use."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from stream_app.errors import InputError
from stream_app.files.headings import ROLES, Heading, candidates, heading
from stream_app.files.notes import listed, quoted
from stream_app.files.numbers import MISSING, as_text, to_numbers
from stream_app.files.table import Batch, Table
from stream_app.files.tally import Tally
from stream_app.methods.arrays import Floats, Integers, Mask

_INDEX = re.compile(r"|Unnamed: \d+|__index_level_\d+__|index")
STRAY = " \t\r\n\x00\xa0\u200b\ufeff\u202f\u3000"


class ElsewhereError(InputError):
    """The table is refused for a row that another chunk has, and will name."""


class Texts(NamedTuple):
    """A column as its distinct spellings, trimmed. An empty cell is ''."""

    codes: Integers
    values: "pd.Series[str]"

    def missing(self) -> Mask:
        return self.values.str.lower().isin(MISSING).to_numpy()[self.codes]


def assign_roles(
    table: Table, roles: Iterable[str], taken: Iterable[int] = ()
) -> dict[str, Heading]:
    """The column for each of the roles that has one."""
    free = {i: heading(i, text) for i, text in enumerate(table.columns)}
    for position in taken:
        del free[position]
    found = {}
    for role in roles:
        match candidates(free.values(), role):
            case [column]:
                found[role] = free.pop(column.position)
            case [_, *_] as columns:
                names = listed(column.text for column in columns)
                raise table.error(f"the columns {names} mean the same: keep one")
    return found


def lacking(table: Table, what: str, remedy: str = "") -> InputError:
    return table.error(f"there is no column {what} among {listed(table.columns, 8)}{remedy}")


def note_unused(table: Table, used: Iterable[int]) -> None:
    unused = (table.columns[i] for i in sorted(set(range(len(table.columns))) - set(used)))
    if names := [name for name in unused if not _INDEX.fullmatch(name.strip())]:
        table.notes.add(table.name, f"the columns {listed(names)} are not used")


def is_unnamed(name: str) -> bool:
    return bool(_INDEX.fullmatch(name.strip()))


class Rows:
    """Reads the columns of `roles` once. Text is held as codes, so a row takes a few bytes.

    With `batches`, these are one chunk of the table. A rule must therefore ask `tally` whatever
    depends on other rows. The spellings in `texts` are the whole table's.
    """

    def __init__(
        self,
        table: Table,
        roles: dict[str, Heading],
        batches: Iterable[Batch] | None = None,
        tally: Tally | None = None,
    ) -> None:
        self.table, self.roles, self.options = table, dict(roles), table.options
        if batches is None:
            batches = table.read([column.position for column in roles.values()])
        numbers, chunks = [np.empty(0, np.int32)], [[] for _ in roles]  # type: ignore[var-annotated]
        for rows, columns in batches:
            numbers.append(rows.astype(np.int32))
            for held, column in zip(chunks, columns, strict=True):
                timed = pa.types.is_timestamp(column.type)
                held.append(column if timed else as_text(column).dictionary_encode("encode"))
        self.numbers = np.concatenate(numbers)
        self.keep = np.ones(len(self.numbers), bool)
        self._columns = {role: _joined(held) for role, held in zip(roles, chunks, strict=True)}
        self.tally = tally or Tally()
        self.tally.begin_chunk(len(self))
        for role, column in self._columns.items():
            if tally and isinstance(column, Texts):
                every = tally.spellings(role, column.values)
                codes = pd.Index(every).get_indexer(pd.Index(column.values)).astype(np.int32)
                self._columns[role] = Texts(codes[column.codes], every)
        for role, cell in table.constants.items():
            if role in ROLES:
                self.supply(role, cell)

    def __len__(self) -> int:
        return len(self.numbers)

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def supply(self, role: str, cell: str | None) -> None:
        """Give every row this cell, unless the table has the column."""
        if cell is not None and role not in self:
            self.roles[role] = heading(-1, role)
            self._columns[role] = Texts(np.zeros(len(self), np.int8), pd.Series([cell.strip()]))

    def reassign(self, role: str, to: str) -> None:
        self.roles[to], self._columns[to] = self.roles.pop(role), self._columns.pop(role)

    def typed(self, role: str) -> pa.ChunkedArray | None:
        """The column, if it is stored as timestamps."""
        column = self._columns[role]
        return None if isinstance(column, Texts) else column

    def texts(self, role: str) -> Texts:
        column = self._columns[role]
        return column if isinstance(column, Texts) else _encoded(column.chunks)

    def values(self, role: str, mark: str = ".") -> tuple[Floats, Mask]:
        """The column as numbers, and which cells are unreadable."""
        codes, texts = self.texts(role)
        values, bad = to_numbers(pa.array(texts.tolist(), pa.string()), mark)
        return values[codes], (np.zeros(len(values), bool) if bad is None else bad)[codes]

    def subject(self, role: str, row: int) -> str:
        column = self._columns[role]
        if isinstance(column, Texts):
            cell = column.values.iloc[column.codes[row]]
        else:
            cell = as_text(column.slice(row, 1))[0].as_py()
        label = self.table.label(self.roles[role].text)
        return f"{quoted(cell) if cell else 'the empty cell'} in {label}"

    def error(self, rows: Mask, role: str, cause: str) -> InputError:
        first = int(rows.argmax())
        error = self.table.error(f"{self.subject(role, first)} {cause}", self.numbers[first])
        return error if rows[first] else ElsewhereError(str(error))

    def note(self, rows: Mask, role: str, cause: str) -> None:
        if (rows := rows & self.keep).any():
            subject = self.subject(role, int(rows.argmax()))
            self.table.notes.add(self.table.name, cause, self.numbers[rows], subject)

    def drop(self, rows: Mask, role: str, cause: str, bearable: float = 0.5) -> None:
        """Leave rows out. Beyond a `bearable` share, the fault is the file's and stops us."""
        rows = rows & self.keep
        others = self.tally.any(f"not every {role} {cause}", self.keep & ~rows)
        if count := self.tally.count(f"{role} {cause}", rows):
            if not others or count > max(1, bearable * self.tally.rows()):
                raise self.error(rows, role, cause)
            self.note(rows, role, f"{cause}; the row was left out")
            self.keep &= ~rows


def _joined(chunks: list[pa.Array]) -> Texts | pa.ChunkedArray:
    if len({chunk.type for chunk in chunks}) == 1 and pa.types.is_timestamp(chunks[0].type):
        return pa.chunked_array(chunks)
    return _encoded(chunks)


def _encoded(chunks: list[pa.Array]) -> Texts:
    chunks = [
        chunk if pa.types.is_dictionary(chunk.type) else as_text(chunk).dictionary_encode("encode")
        for chunk in chunks
    ]
    spellings = [chunk.dictionary for chunk in chunks]
    every = pa.chunked_array(spellings, pa.string()).fill_null("").combine_chunks()
    trimmed = every.to_pandas().astype(str).str.strip(STRAY)
    # ="007" is how exports make Excel keep the zeros.
    codes, distinct = pd.factorize(trimmed.str.replace(r'^="(.*)"$', r"\1", regex=True))
    values = pd.Series(distinct)
    if not "".join(values[:100_000]).isascii():
        again, distinct = pd.factorize(values.map(lambda v: unicodedata.normalize("NFC", v)))
        codes, values = again[codes], pd.Series(distinct)
    codes = codes.astype(np.int32)
    firsts = np.cumsum([0, *map(len, spellings)])
    parts = [
        codes[first + chunk.indices.to_numpy()]
        for first, chunk in zip(firsts, chunks, strict=False)
    ]
    return Texts(np.concatenate([np.empty(0, np.int32), *parts]), values.astype(str))
