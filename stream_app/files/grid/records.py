"""JSON Lines, and JSON documents that hold a list of records."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from json import JSONDecodeError, loads
from pathlib import Path
from typing import Any

import orjson
import pandas as pd

from stream_app.errors import InputError
from stream_app.files.bytes import line_blocks
from stream_app.files.grid.header import stated_in
from stream_app.files.grid.table import Batch, Table, frame_batches, frame_table
from stream_app.files.notes import Notes
from stream_app.files.options import ReadOptions


def json_tables(path: Path, name: str, options: ReadOptions, notes: Notes) -> list[Table]:
    """A table for each list of rows, the longest first."""
    head = next(line_blocks(path, name, options.encoding, Notes(), size=2**20))
    firsts = [_parsed(line) for line in head[:20] if line.strip()]
    flat = [r for r in firsts if isinstance(r, dict) and not _rows_keys(r)]
    if 2 * len(flat) >= len(firsts) and not (len(firsts) == 1 and _is_columns(firsts[0])):
        return [_lines_table(path, name, options, notes)]
    text = "".join(map("".join, line_blocks(path, name, options.encoding, notes)))
    try:
        document = loads(text)
    except JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: this is not JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{name} is JSON that no table could be") from None
    titles = _rows_keys(document) if isinstance(document, dict) else []
    stated = stated_in(document) if titles else {}
    titles = [t for t in titles if t == titles[0] or re.search("forecast|actual|sites", t.lower())]
    frames = {title: _document_frame(document, title, name, notes) for title in titles or [""]}
    tables = {title: frame_table(name, frame, options, notes) for title, frame in frames.items()}
    return [replace(table, title=title, constants=dict(stated)) for title, table in tables.items()]


def _parsed(line: str) -> Any:
    try:
        return orjson.loads(line)
    except orjson.JSONDecodeError:
        try:
            return loads(line)  # which also takes NaN, as Python writes it
        except (ValueError, RecursionError):
            return None


def _rows_keys(document: dict[str, Any]) -> list[str]:
    lists = [key for key, rows in document.items() if isinstance(rows, list) and rows]
    keys = [key for key in lists if isinstance(document[key][0], dict | list)]
    return sorted(keys, key=lambda key: -len(document[key]))


def _is_columns(document: Any) -> bool:
    return isinstance(document, dict) and all(isinstance(c, dict | list) for c in document.values())


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """With the fields of inner objects, such as `"quantiles": {"0.1": 3}`, beside the others."""
    if dict not in map(type, record.values()):
        return record
    inner = {k: v for part in record.values() if isinstance(part, dict) for k, v in part.items()}
    return inner | {key: value for key, value in record.items() if not isinstance(value, dict)}


def _frame(records: dict[int, Any], name: str, notes: Notes) -> pd.DataFrame:
    good = {row: _flat(record) for row, record in records.items() if isinstance(record, dict)}
    if bad := [row for row in records if row not in good]:
        notes.add(name, "the row is no JSON object and was left out", bad)
    return pd.DataFrame(list(good.values()), index=list(good), dtype=object)


def _document_frame(document: Any, title: str, name: str, notes: Notes) -> pd.DataFrame:
    rows = document[title] if title else document
    try:
        if title and isinstance(rows[0], list):
            fields = document.get("columns") or document["fields"]
            names = [field["name"] if isinstance(field, dict) else field for field in fields]
            rows = [dict(zip(names, row, strict=True)) for row in rows]
        elif _is_columns(rows):
            rows = pd.DataFrame(rows, dtype=object).to_dict("records")
    except (KeyError, TypeError, ValueError):
        rows = None
    if not isinstance(rows, list):
        raise InputError(f"{name} is JSON, but holds no list of records")
    return _frame(dict(enumerate(rows, 1)), name, notes)


def _lines_table(path: Path, name: str, options: ReadOptions, notes: Notes) -> Table:
    def frames(heard: Notes) -> Iterator[pd.DataFrame]:
        first = 1
        for lines in line_blocks(path, name, options.encoding, heard):
            texts = (line.strip().removesuffix(",") for line in lines)
            records = {row: _parsed(text) for row, text in enumerate(texts, first) if text}
            yield _frame(records, name, heard)
            first += len(lines)

    names = list(dict.fromkeys(column for frame in frames(notes) for column in frame.columns))

    def read(positions: Sequence[int]) -> Iterator[Batch]:
        for frame in frames(Notes()):
            yield from frame_batches(frame.reindex(columns=names), positions)

    return Table(name, names, read, options, notes)
