"""The key columns of a table, or of a chunk of it, and which rows are still in use."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stream_app.errors import InputError
from stream_app.files.columns.numbers import MISSING, as_text, to_numbers
from stream_app.files.columns.whole_table import Tally
from stream_app.files.grid import Batch, Table
from stream_app.files.notes import listed, quoted
from stream_app.files.vocabulary import ROLES, Heading, heading, is_unnamed
from stream_app.messages import limits
from stream_app.methods.arrays import Floats, Integers, Mask

STRAY = " \t\r\n\x00\xa0\u200b\ufeff\u202f\u3000"


class ElsewhereError(InputError):
    """The table is refused for a row that another chunk has, and will name."""


class Texts(NamedTuple):
    """A column as its distinct spellings, trimmed. An empty cell is ''."""

    codes: Integers
    values: "pd.Series[str]"

    def missing(self) -> Mask:
        return self.values.str.lower().isin(MISSING).to_numpy()[self.codes]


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
                held.append(column if pa.types.is_timestamp(column.type) else _coded(column))
        self.numbers = np.concatenate(numbers)
        self.keep, self._used = np.ones(len(self.numbers), bool), set[int]()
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

    def join(self, roles: Sequence[str], role: str) -> None:
        """Make one column of the year, the month and the day."""
        year, month, day = (np.nan_to_num(self.values(part)[0]).clip(0, 9999) for part in roles)
        codes, dates = pd.factorize((year * 10_000 + month * 100 + day).astype(np.int64))
        self._columns[role] = Texts(codes, pd.Series(dates).astype(str))

    def note_unused(self, values: Iterable[Heading], keys: Sequence[np.ndarray] = ()) -> None:
        """Name the columns that hold no values, and that no rule has looked at.

        With `keys`, refuse a table whose rows need one of those columns to be told apart.
        """
        used = self._used | {column.position for column in values}
        self.table.note_unused(used)
        spare = [column.text for column in self.table.headings() if column.position not in used]
        spare = [name for name in spare if not is_unnamed(name)]
        if spare and keys and len(self) >= 24:
            again = pd.DataFrame(dict(enumerate(keys)))[self.keep].duplicated()
            if again.mean() > 0.3:
                raise self.table.error(
                    f"many rows are of the same site and time, and may differ in {listed(spare)}: "
                    "pass --column NAME=site_id (or level, member, provider, revision or "
                    "reported_at), keep one kind of row, or pass --column NAME=ignore"
                )

    def typed(self, role: str) -> pa.ChunkedArray | None:
        """The column, if it is stored as timestamps."""
        self._used.add(self.roles[role].position)
        column = self._columns[role]
        return None if isinstance(column, Texts) else column

    def matches(self, role: str, pattern: str) -> Mask:
        codes, texts = self.texts(role)
        return texts.str.lower().str.fullmatch(pattern).to_numpy(bool)[codes]

    def texts(self, role: str) -> Texts:
        self._used.add(self.roles[role].position)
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
            self.table.notes.add(self.table.name, cause, pd.unique(self.numbers[rows]), subject)

    def drop(self, rows: Mask, role: str, cause: str, bearable: float = 0.5) -> None:
        """Leave rows out. Beyond a `bearable` share, the fault is the file's and stops us."""
        rows = rows & self.keep
        others = self.tally.any(f"not every {role} {cause}", self.keep & ~rows)
        if count := self.tally.count(f"{role} {cause}", rows):
            if not others or count > max(bearable > 0, bearable * self.tally.rows()):
                raise self.error(rows, role, cause)
            self.note(rows, role, f"{cause}; the row was left out")
            self.keep &= ~rows


def _joined(chunks: list[pa.Array]) -> Texts | pa.ChunkedArray:
    if len({chunk.type for chunk in chunks}) == 1 and pa.types.is_timestamp(chunks[0].type):
        return pa.chunked_array(chunks)
    return _encoded(chunks)


def _encoded(chunks: list[pa.Array]) -> Texts:
    coded = (c if pa.types.is_dictionary(c.type) else _coded(c) for c in chunks)
    cells = pa.chunked_array(coded, pa.dictionary(pa.int32(), pa.string())).combine_chunks()
    trimmed = pc.utf8_trim(cells.dictionary, STRAY)
    # ="007" is how exports make Excel keep the zeros.
    texts = pc.replace_substring_regex(trimmed, r'^="(.*)"$', r"\1")
    if not pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
        texts = pa.array([unicodedata.normalize("NFC", text) for text in texts.to_pylist()])
    distinct = texts.dictionary_encode()
    codes = distinct.indices.to_numpy()[cells.indices.to_numpy()]
    return Texts(codes, distinct.dictionary.to_pandas().astype(str))


def _coded(cells: pa.Array) -> pa.Array:
    return as_text(cells).fill_null("").dictionary_encode()


def read_revisions(rows: Rows) -> Integers:
    if "revision" not in rows:
        return np.zeros(len(rows), np.int32)
    values, bad = rows.values("revision")
    values = np.nan_to_num(values)
    bad = bad | (values < 0) | (values > limits.REVISION) | (values % 1 != 0)
    rows.drop(bad, "revision", "is no revision number")
    return np.where(bad, 0, values).astype(np.int32)
