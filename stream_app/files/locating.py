"""Which files of a folder hold which table."""

import re
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

from stream_app.errors import InputError
from stream_app.files.assembling import KINDS, Tables
from stream_app.files.decoding import reading
from stream_app.files.headings import ROLES, key_of
from stream_app.files.notes import Notes, listed
from stream_app.files.options import ReadOptions
from stream_app.files.sources import SUFFIXES, files_in, open_table, open_tables, stem_of
from stream_app.files.table import Table

_NAMED = re.compile(
    r"(site|(?:system[\s_-]*)?(?:forecast|actual))s?(?:([\s_.-]+.*))?", re.IGNORECASE
)


def kind_of(name: str) -> tuple[str | None, str]:
    """The table that a file or sheet is named after, and what follows that name."""
    match = _NAMED.fullmatch(name.strip())
    if not match:
        return None, ""
    return next(kind for kind in KINDS if key_of(kind) == key_of(match[1]) + "s"), match[2] or ""


def entries_of(folder: Path) -> list[Path]:
    with reading(str(folder)):
        inside = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
        return [path for path in inside if path.is_dir() or SUFFIXES.search(path.name)]


def locate(paths: list[Path], options: ReadOptions, notes: Notes) -> Tables:
    """The tables in these files and subfolders, by their names."""
    tables = Tables()
    for kind in KINDS:
        named = {p: kind_of(stem_of(p))[1] for p in paths if kind_of(stem_of(p))[0] == kind}
        exact = [path for path, rest in named.items() if not rest]
        if len(exact) > 1:
            raise InputError(f"{listed(p.name for p in exact)} are each the {kind} table: keep one")
        # Dated or numbered files are parts of one table. A forecasts_old.csv is not.
        parts = [path for path, rest in named.items() if re.match(r"[\s_.-]+\d", rest)]
        chosen = exact or parts or list(named)
        if len(chosen) > 1 and not parts:
            names = listed(path.name for path in chosen)
            raise InputError(
                f"{names} could each be the {kind} table: if all are, move them to {kind}/"
            )
        if unread := [path.name for path in named if path not in chosen]:
            notes.add(chosen[0].name, f"this is the {kind} table, so {listed(unread)} went unread")
        for path in chosen:
            getattr(tables, kind).extend(_parts(path, kind, options, notes))
    if not (tables.sites and tables.forecasts and tables.actuals):
        _add_sheets(tables, paths, options, notes)
    return tables


def _parts(path: Path, kind: str, options: ReadOptions, notes: Notes) -> list[Table]:
    if not path.is_dir():
        return [open_table(path, path.name, options, notes, kind)]
    tables = []
    for file in files_in(path):
        if SUFFIXES.search(file.name):
            name = file.relative_to(path.parent).as_posix()
            table = open_table(file, name, options, notes, kind)
            # Partitioned data sets keep a column in the folders' names, as in site_id=007.
            pairs = (part.partition("=") for part in file.relative_to(path).parts[:-1])
            constants = {
                role: unquote(value)
                for key, _, value in pairs
                for role in ("site_id", "issued_at")
                if value and key_of(key) in ROLES[role]
            }
            tables.append(replace(table, constants=constants))
    return tables


def _add_sheets(tables: Tables, paths: list[Path], options: ReadOptions, notes: Notes) -> None:
    """One workbook may hold the tables, as sheets named after them."""
    found: dict[str, Table] = {}
    for path in paths:
        if path.suffix.lower() in (".xlsx", ".xlsm") and not kind_of(stem_of(path))[0]:
            for sheet in open_tables(path, path.name, options, notes):
                kind, rest = kind_of(sheet.title)
                if kind and not rest and not getattr(tables, kind):
                    if kind in found:
                        raise sheet.error(f"{found[kind].name} is the {kind} table too: keep one")
                    found[kind] = sheet
    for kind, sheet in found.items():
        getattr(tables, kind).append(sheet)
