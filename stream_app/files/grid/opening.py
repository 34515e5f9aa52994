"""Any file as a table. Its first bytes decide how it is read, not its name."""

import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from stream_app.errors import InputError
from stream_app.files.bytes import encoding_of, reading, unpacked
from stream_app.files.grid.delimited import delimited_table
from stream_app.files.grid.records import json_tables
from stream_app.files.grid.table import BATCH_ROWS, Batch, Table, is_number, renamed
from stream_app.files.grid.workbook import sheet_tables
from stream_app.files.notes import Notes, listed
from stream_app.files.options import ReadOptions
from stream_app.files.vocabulary import is_known, key_of

SUFFIXES = re.compile(
    r"(\.(csv|tsv|tab|txt|parquet|parq|pq|jsonl|ndjson|json|xlsx|xls[mb]?|ods|gz|bz2|xz|zip))+$",
    re.IGNORECASE,
)
_REFUSED = {
    b"\x89HDF": "HDF5: for NREL's files, pass --format perform",
    b"version https://git-lfs": "a Git LFS pointer: fetch the data with `git lfs pull`",
    b"%PDF": "a PDF, not a table",
    b"<": "HTML or XML, not a table",
}


def stem_of(path: Path) -> str:
    return SUFFIXES.sub("", path.name)


def files_in(path: Path) -> list[Path]:
    """The file, or all files below the folder, without hidden ones and Excel's locks."""
    with reading(str(path)):
        if not path.is_dir():
            path.stat()
            return [path]
        inside = sorted(p for p in path.iterdir() if not p.name.startswith((".", "_", "~$")))
        return [f for p in inside for f in (files_in(p) if p.is_dir() else [p])]


def open_tables(path: Path, name: str, options: ReadOptions, notes: Notes) -> list[Table]:
    """The tables in a file: one, or one for each sheet."""
    return [renamed(table) for table in _tables(path, name, options, notes)]


def _tables(path: Path, name: str, options: ReadOptions, notes: Notes) -> list[Table]:
    with reading(name):
        if path.exists() and not path.is_file():
            raise InputError(f"{name} is not a regular file")
        with unpacked(path) as stream:
            head = stream.read(4096)
    for start, what in _REFUSED.items():
        if head.startswith(start):
            raise InputError(f"{name} is {what}")
    if head.startswith(b"PAR1"):
        return [_parquet_table(path, name, options, notes)]
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return sheet_tables(path, name, options, notes)
    text = head.decode(encoding_of(head, options.encoding), "replace")
    if re.match(r"(?:(?:```|//|#).*\n)*\s*(\{|\[\s*[\[{\]])", text):
        return json_tables(path, name, options, notes)
    if head and re.search(r"\.(parquet|xlsx)$", name, re.IGNORECASE) and "\x00" in text:
        raise InputError(f"{name} is damaged: it does not begin as such a file does")
    return [delimited_table(path, name, options, notes)]


def open_table(path: Path, name: str, options: ReadOptions, notes: Notes, kind: str = "") -> Table:
    """Of several sheets, the one named `kind`, or else the only one that looks like a table."""
    tables = open_tables(path, name, options, notes)
    if not tables:
        raise InputError(f"{name} is empty")
    named = [table for table in tables if kind and key_of(table.title) == key_of(kind)]
    likely = named or [table for table in tables if any(map(is_known, table.columns))] or tables
    if len(likely) > 1 and "(sheet " in likely[0].name:
        sheets = listed(table.title for table in likely)
        raise InputError(f"{name} has the sheets {sheets}: keep one, or name one {kind or 'so'}")
    return likely[0]


def _parquet_table(path: Path, name: str, options: ReadOptions, notes: Notes) -> Table:
    def version() -> tuple[int, int, int]:
        status = path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns

    def opened() -> pq.ParquetFile:
        if version() != first_seen:
            raise InputError(f"{name} changed while it was being read")
        with unpacked(path) as stream:
            source = path if isinstance(stream, io.BufferedReader) else io.BytesIO(stream.read())
        # With a buffer, pages are read as they are needed, however large the row groups are.
        return pq.ParquetFile(source, buffer_size=2**18, pre_buffer=False)

    with reading(name):
        first_seen = version()
        with opened() as file:
            schema = file.schema_arrow

    def read(positions: Sequence[int]) -> Iterator[Batch]:
        names, first = [schema.names[position] for position in positions], 1
        with reading(name, KeyError), opened() as file:
            for batch in file.iter_batches(BATCH_ROWS, columns=list(dict.fromkeys(names))):
                yield Batch(np.arange(first, first + len(batch)), [batch[n] for n in names])
                first += len(batch)

    numeric = frozenset(i for i, kind in enumerate(schema.types) if is_number(kind))
    names = [re.sub(r"^\('(.*)', '?(.*?)'?\)$", r"\1 | \2", n) for n in schema.names]  # two levels
    return Table(name, names, read, options, notes, numeric)
