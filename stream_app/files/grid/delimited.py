"""CSV and its relatives. Arrow parses; a line that it would choke on is mended or set aside."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from stream_app.errors import InputError
from stream_app.files.bytes import line_blocks, reading
from stream_app.files.grid.header import SEARCHED_ROWS, Header, find_header
from stream_app.files.grid.table import Batch, Table
from stream_app.files.notes import Notes
from stream_app.files.options import ReadOptions

_LINES_IN_A_CELL = 10


def split(line: str, delimiter: str) -> list[str] | None:
    """A record's cells, or None if its quotes do not close."""
    try:
        records = list(csv.reader([line, "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None
    return records[0] if len(records) == 2 else None


def delimited_table(path: Path, name: str, options: ReadOptions, notes: Notes) -> Table:
    head: list[str] = []
    for lines in line_blocks(path, name, options.encoding, Notes(), size=2**16):
        head += lines
        if len(head) >= SEARCHED_ROWS:
            break
    found = {
        delimiter: header
        for delimiter in ",;\t|"
        if delimiter == "," or any(delimiter in line for line in head[:SEARCHED_ROWS])
        if (header := find_header([split(line, delimiter) or [] for line in head[:SEARCHED_ROWS]]))
    }
    if not found:
        raise InputError(f"{name} is empty")
    delimiter = max(found, key=lambda d: found[d].merit)
    header = found[delimiter]
    repeat = head[header.position].strip()
    return text_table(path, name, options, notes, header, delimiter, lambda s: s.strip() != repeat)


def text_table(
    path: Path,
    name: str,
    options: ReadOptions,
    notes: Notes,
    header: Header,
    delimiter: str,
    wanted: Callable[[str], bool],
) -> Table:
    """The table of the `wanted` lines below the header."""
    blank, noted = f'{delimiter} \t\n"\x00\x1a\xa0', False

    def read(positions: Sequence[int]) -> Iterator[Batch]:
        nonlocal noted
        heard, first = Notes() if noted else notes, 0
        for block in line_blocks(path, name, options.encoding, heard):
            below = range(max(header.data_from - first, 0), len(block))
            kept = [i for i in below if block[i].lstrip(blank) and wanted(block[i])]
            rows, lines = [first + i + 1 for i in kept], [block[i] for i in kept]
            first += len(block)
            columns = _parse_if_regular(lines, len(header.names), delimiter, positions)
            if columns is None:
                rows, lines = _mend(rows, lines, len(header.names), delimiter, name, heard)
                with reading(name):
                    columns = _parse("".join(lines), len(header.names), delimiter, positions)
            if rows:
                yield Batch(np.array(rows), columns)
        noted = True

    table = Table(name, header.names, read, options, notes, delimiter=delimiter)
    return replace(table, constants=dict(header.stated))


def _parse(text: str, width: int, delimiter: str, positions: Sequence[int]) -> list[pa.Array]:
    if not text:
        return []
    names, data = [str(i) for i in range(width)], text.encode()
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
        pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            include_columns=[names[i] for i in dict.fromkeys(positions)],
            null_values=[""],
            strings_can_be_null=True,
            check_utf8=False,
        ),
    )
    return [table[names[i]].combine_chunks() for i in positions]


def _parse_if_regular(
    lines: list[str], width: int, delimiter: str, positions: Sequence[int]
) -> list[pa.Array] | None:
    """None unless every line is one record of `width` cells."""
    text = "".join(lines)
    if not lines or f'{delimiter} "' in text or lines[-1].count('"') % 2:
        return None
    try:
        columns = _parse(text, width, delimiter, positions)
    except pa.ArrowInvalid:
        return None
    return columns if len(columns[0]) == len(lines) else None


def _mend(
    rows: list[int], lines: list[str], width: int, delimiter: str, name: str, notes: Notes
) -> tuple[list[int], list[str]]:
    """Records of exactly `width` cells, with their row numbers."""
    kept, records, lost, i = [], [], [], 0
    while i < len(lines):
        row, line, used = rows[i], lines[i], 1
        if '"' in line or line.count(delimiter) != width - 1:
            cells, used = _record(lines[i : i + _LINES_IN_A_CELL], width, delimiter)
            if cells is None or any(cell.strip() for cell in cells[width:]):
                cause = f"more cells than the header's {width}" if cells else "an open quote"
                lost.append((row, f"the row has {cause}"))
                i += 1
                continue
            if len(cells) < width:
                notes.add(name, "the row is short, so its last cells count as empty", [row])
            out = io.StringIO()
            csv.writer(out, delimiter=delimiter).writerow((cells + [""] * width)[:width])
            line = out.getvalue()
        kept.append(row)
        records.append(line)
        i += used
    if len(lost) > max(1, len(kept)):
        raise InputError(f"{name}, row {lost[0][0]}: {lost[0][1]}, as do most rows")
    for row, cause in lost:
        notes.add(name, f"{cause} and was left out", [row])
    return kept, records


def _record(lines: list[str], width: int, delimiter: str) -> tuple[list[str] | None, int]:
    """The record that begins the lines, and how many it takes. A stray quote swallows no rows."""
    if (cells := split(lines[0], delimiter)) is not None:
        return cells, 1
    for used in range(2, len(lines) + 1):
        if lines[used - 1].count(delimiter) >= width - 1 and lines[0].count(delimiter) >= width - 1:
            break
        if (cells := split("".join(lines[:used]), delimiter)) is not None:
            return (cells, used) if len(cells) == width else (None, 1)
    return None, 1
