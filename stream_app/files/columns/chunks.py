"""Interpret a table's key columns a chunk at a time, with the outcome of doing so all at once."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

from stream_app.errors import InputError
from stream_app.files.columns.rows import ElsewhereError, Rows
from stream_app.files.columns.whole_table import ChunkedError, Tally
from stream_app.files.grid import Batch, Table
from stream_app.files.notes import ROWS_NAMED, Notes, RowNumbers
from stream_app.files.vocabulary import Heading

CHUNK_ROWS = 1_500_000
_Result = TypeVar("_Result")


def by_chunk(
    table: Table, roles: dict[str, Heading], interpret: Callable[[Rows], _Result]
) -> list[_Result]:
    """Each chunk's result. Of the passes that `Tally` needs, only the last notes or refuses."""
    tally, positions = Tally(), [column.position for column in roles.values()]
    while True:
        draft, results, errors = _Draft(tally), [], []
        chunks = _chunks(table.read(positions))
        for batches in chunks:
            try:
                results.append(interpret(Rows(replace(table, notes=draft), roles, batches, tally)))
            except InputError as error:
                errors.append(error.with_traceback(None))  # which would hold on to the chunk
            except ChunkedError:
                for _ in chunks:  # a source repeats its notes until it has been read to the end
                    pass
                return [interpret(Rows(table, roles))]
        if tally.settled():
            break
        tally.begin_pass()
    if errors:
        raise next((e for e in errors if not isinstance(e, ElsewhereError)), errors[0])
    for note in sorted(draft.held, key=lambda note: note[0]):
        table.notes.add(*note[1:])
    return results


class _Draft(Notes):
    """One pass's notes, each with its step, so that they can come in the order of the rules."""

    def __init__(self, tally: Tally) -> None:
        super().__init__()
        self._tally, self.held = tally, list[tuple[int, str, str, list[int], str, int]]()

    def add(
        self, file: str, cause: str, rows: RowNumbers = (), subject: str = "", count: int = 0
    ) -> None:
        firsts = list(rows[:ROWS_NAMED])
        self.held.append((self._tally.step(), file, cause, firsts, subject, count or len(rows)))


def _chunks(batches: Iterable[Batch]) -> Iterator[list[Batch]]:
    """At least one, even of an empty table."""
    held: list[Batch] = []
    size = 0
    for rows, columns in batches:
        for first in range(0, len(rows), CHUNK_ROWS):
            if size >= CHUNK_ROWS:
                yield held
                held, size = [], 0
            part = slice(first, first + CHUNK_ROWS)
            held.append(Batch(rows[part], [column[part] for column in columns]))
            size += len(held[-1].rows)
    yield held
