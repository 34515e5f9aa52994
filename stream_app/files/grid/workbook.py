"""Workbooks of Excel and LibreOffice: .xlsx, .xlsb, .xls and .ods."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from stream_app.errors import InputError
from stream_app.files.bytes import reading, unpacked
from stream_app.files.grid.header import SEARCHED_ROWS, find_header
from stream_app.files.grid.table import Table, frame_table
from stream_app.files.notes import Notes
from stream_app.files.options import ReadOptions
from stream_app.files.vocabulary import UNITS, heading, unit_named

_Cells = list[list[Any]]
_TELLING_FORMAT = re.compile(rb'formatCode="(00+"|[^"]*%)|<xf [^>]*numFmtId="(9|10)"')


def sheet_tables(path: Path, name: str, options: ReadOptions, notes: Notes) -> list[Table]:
    """A table for each visible sheet that is not empty, with the sheet's name as its title."""
    with (
        reading(f"{name} as a workbook without a password", CalamineError, KeyError, ValueError),
        unpacked(path) as stream,
    ):
        content = stream.read()
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        sheets = {title: book.get_sheet_by_name(title) for title in titles}
        formats = _number_formats(content, name)
    tables = []
    for title, sheet in sheets.items():
        rows: _Cells = [list(map(_value, row)) for row in sheet.to_python(skip_empty_area=False)]
        head = [["" if cell is None else str(cell) for cell in row] for row in rows[:SEARCHED_ROWS]]
        if not (header := find_header(head)):
            continue
        for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
            for row in rows[top : bottom + 1] if top >= header.data_from else ():
                row[column] = rows[top][column]
        units = [heading(0, text).unit or unit_named(options.unit or "") for text in header.names]
        for r, c, form in formats.get(title, ()):
            if "%" not in form:
                rows[r][c] = str(rows[r][c]).zfill(len(form))
            elif units[c : c + 1] == [UNITS["%"]]:  # the cell shows 45% and holds 0.45
                rows[r][c] = round(100 * rows[r][c], 12)
        frame = pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object)
        frame = frame.iloc[header.data_from :, : len(header.names)].dropna(how="all")
        label = name if len(sheets) == 1 else f"{name} (sheet {title})"
        table = frame_table(label, frame.set_axis(header.names, axis=1), options, notes)
        tables.append(replace(table, title=title, constants=dict(header.stated)))
    return tables


def _number_formats(content: bytes, name: str) -> dict[str, list[tuple[int, int, str]]]:
    """Each sheet's cells that show a percentage or leading zeros, which calamine does not tell."""
    styles = b""
    with suppress(KeyError, zipfile.BadZipFile):
        styles = zipfile.ZipFile(io.BytesIO(content)).read("xl/styles.xml")
    if not _TELLING_FORMAT.search(styles):
        return {}
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{name} needs openpyxl: pip install 'fleetband[formats]'") from None
    found = defaultdict(list)
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which hold no data
        for sheet in openpyxl.load_workbook(io.BytesIO(content), True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            numbers = (c for row in sheet.iter_rows() for c in row if type(c.value) in (int, float))
            for cell in numbers:
                if re.search(r"^00+$|[0#]\s?%", cell.number_format or ""):
                    found[sheet.title].append((cell.row - 1, cell.column - 1, cell.number_format))
    return found


def _value(value: Any) -> Any:
    """What the user sees in the cell."""
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    if isinstance(value, datetime):  # stored as days, so 01:00 can be 00:59:59.999
        return (value + timedelta(milliseconds=500)).replace(microsecond=0)
    if isinstance(value, date):  # as calamine gives any midnight
        return datetime(value.year, value.month, value.day)
    if isinstance(value, timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return None if isinstance(value, str) and not value.strip() else value
