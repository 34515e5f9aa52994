"""Excel workbooks."""

import io
import re
import warnings
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import pandas as pd

from stream_app.errors import InputError
from stream_app.files.decoding import reading, unpacked
from stream_app.files.header import SEARCHED_ROWS, find_header
from stream_app.files.notes import Notes
from stream_app.files.options import ReadOptions
from stream_app.files.table import Table, frame_table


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
        book = openpyxl.load_workbook(io.BytesIO(stream.read()), read_only=True, data_only=True)
        sheets = {}
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # some writers state them wrongly
                sheets[sheet.title] = [[_value(cell) for cell in row] for row in sheet.iter_rows()]
    tables = []
    for title, rows in sheets.items():
        head = [["" if cell is None else str(cell) for cell in row] for row in rows[:SEARCHED_ROWS]]
        if header := find_header(head):
            width, numbers = len(header.names), range(1, len(rows) + 1)
            frame = pd.DataFrame(
                [(row + [None] * width)[:width] for row in rows], numbers, dtype=object
            )
            frame = frame.iloc[header.data_from :].dropna(how="all")
            label = name if len(sheets) == 1 else f"{name} (sheet {title})"
            table = frame_table(label, frame.set_axis(header.names, axis=1), options, notes)
            tables.append(replace(table, title=title))
    return tables


def _value(cell: Any) -> Any:
    """What the user sees in the cell."""
    value = cell.value
    if isinstance(value, datetime):  # stored as days, so 01:00 can be 00:59:59.999
        return (value + timedelta(milliseconds=500)).replace(microsecond=0)
    if isinstance(value, timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return None if isinstance(value, str) and not value.strip() else value
