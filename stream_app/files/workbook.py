"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import pandas as pd

from stream_app.errors import InputError
from stream_app.files.decoding import reading, unpacked
from stream_app.files.header import SEARCHED_ROWS, find_header
from stream_app.files.headings import heading
from stream_app.files.notes import Notes
from stream_app.files.options import ReadOptions
from stream_app.files.table import Table, frame_table
from stream_app.files.units import UNITS, unit_named


def sheet_tables(path: Path, name: str, options: ReadOptions, notes: Notes) -> list[Table]:
    """A table for each visible sheet that is not empty, with the sheet's name as its title."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{name} needs openpyxl: pip install 'fleetband[formats]'") from None
    with (
        reading(name, KeyError, ValueError, TypeError, ParseError),
        unpacked(path) as stream,
        warnings.catch_warnings(action="ignore"),  # of styles and extensions, which hold no data
    ):
        content = io.BytesIO(stream.read())
        # The quicker, read-only mode does not see merged cells.
        book = openpyxl.load_workbook(content, read_only=not _merges(content), data_only=True)
        sheets = {s.title: _contents(s) for s in book.worksheets if s.sheet_state == "visible"}
    tables = []
    for title, (rows, merges) in sheets.items():
        head = [["" if cell is None else str(cell) for cell in row] for row in rows[:SEARCHED_ROWS]]
        if header := find_header(head):
            for merged in merges:
                if merged.min_row > header.data_from:
                    _fill_down(rows, merged)
            width, numbers = len(header.names), range(1, len(rows) + 1)
            frame = pd.DataFrame(
                [(row + [None] * width)[:width] for row in rows], numbers, dtype=object
            )
            frame = frame.iloc[header.data_from :].dropna(how="all")
            for position, text in enumerate(header.names):
                frame[position] = _in_unit(frame[position], text, options)
            label = name if len(sheets) == 1 else f"{name} (sheet {title})"
            table = frame_table(label, frame.set_axis(header.names, axis=1), options, notes)
            tables.append(replace(table, title=title))
    return tables


def _merges(content: io.BytesIO) -> bool:
    with zipfile.ZipFile(content) as archive:
        sheets = [name for name in archive.namelist() if "worksheets/" in name]
        return any(b"mergeCell " in archive.read(name) for name in sheets)


def _contents(sheet: Any) -> tuple[list[list[Any]], list[Any]]:
    """The rows, and the ranges of merged cells."""
    if quick := sheet.parent.read_only:
        sheet.reset_dimensions()  # some writers state them wrongly
    rows = [[_value(cell) for cell in row] for row in sheet.iter_rows()]
    return rows, [] if quick else list(sheet.merged_cells.ranges)


def _fill_down(rows: list[list[Any]], merged: Any) -> None:
    """A cell that is merged downwards holds for each of its rows."""
    for row in rows[merged.min_row : merged.max_row]:
        row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]


class _Percentage(float):
    """A cell that shows 45% and holds 0.45."""


def _in_unit(cells: "pd.Series[Any]", name: str, options: ReadOptions) -> "pd.Series[Any]":
    """In a column of percent, a cell that shows 45% is 45."""
    if (heading(0, name).unit or unit_named(options.unit or "")) != UNITS["%"]:
        return cells
    shown = [round(100 * cell, 12) if isinstance(cell, _Percentage) else cell for cell in cells]
    return pd.Series(shown, cells.index, dtype=object)


def _value(cell: Any) -> Any:
    """What the user sees in the cell."""
    value = cell.value
    if isinstance(value, datetime):  # stored as days, so 01:00 can be 00:59:59.999
        return (value + timedelta(milliseconds=500)).replace(microsecond=0)
    if isinstance(value, timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, int | float) and re.search(r"[0#]\s?%", cell.number_format or ""):
        return _Percentage(value)
    return None if isinstance(value, str) and not value.strip() else value
