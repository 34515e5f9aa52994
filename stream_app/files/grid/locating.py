"""Which files of a folder hold which table."""

import re
from fnmatch import fnmatchcase
from pathlib import Path
from urllib.parse import unquote

from stream_app.errors import InputError
from stream_app.files.bytes import reading
from stream_app.files.grid.opening import SUFFIXES, files_in, open_table, open_tables, stem_of
from stream_app.files.grid.table import Table, Tables
from stream_app.files.notes import Notes, listed, quoted
from stream_app.files.options import KINDS, ReadOptions
from stream_app.files.vocabulary import ROLES, key_of, words_of

_NAMED = re.compile(r"(site|(?:system[\s_-]*)?(?:forecast|actual))s?(?:([\s_.-]+.*))?", re.I)
_HINTS = {  # in the order in which they count: site_forecasts.csv holds forecasts
    "forecasts": "forecasts?|predictions?|fcst",
    "actuals": "actuals?|meter(s|ed|ing)?|readings|measurements|measured|observations|scada",
    "sites": "sites|plants|assets|farms|capacity|capacities",
}


def kind_of(name: str) -> tuple[str | None, str]:
    """The table that a file or sheet is named after, and what follows that name."""
    match = _NAMED.fullmatch(name.strip())
    if not match or (match[1].lower() == "site" and _hinted(name) in ("forecasts", "actuals")):
        return None, ""
    return next(kind for kind in KINDS if key_of(kind) == key_of(match[1]) + "s"), match[2] or ""


def _hinted(name: str) -> str | None:
    """The table that a word anywhere in the name points to."""
    words = " ".join(words_of(name))
    return next((kind for kind in _HINTS if re.search(rf"\b({_HINTS[kind]})\b", words)), None)


def entries_of(folder: Path) -> list[Path]:
    with reading(str(folder)):
        inside = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
        return [path for path in inside if path.is_dir() or SUFFIXES.search(path.name)]


def locate(paths: list[Path], options: ReadOptions, notes: Notes) -> Tables:
    """The tables in these files and subfolders, by their names."""
    tables, stated = Tables(), options.tables or {}
    free = {p: kind_of(stem_of(p)) for p in paths if p.name not in stated.values()}
    sheets = {}
    if not {"sites", "forecasts", "actuals"} <= {kind for kind, _ in free.values()}:
        sheets = _sheets([path for path in free if not free[path][0]], options, notes)
    for kind in KINDS:
        named = {path: rest for path, (own, rest) in free.items() if own == kind}
        if kind in stated:
            named = {path: " 1" for path in paths if fnmatchcase(path.name, stated[kind])}
            if not named and kind not in sheets:
                raise InputError(f"--table: there is no file or sheet {quoted(stated[kind])}")
        elif not named and kind not in sheets:
            hinted = (p for p in free if not free[p][0] and _hinted(stem_of(p)) == kind)
            named = {path: re.sub(r"^\D*", " ", stem_of(path)) for path in hinted}
            if named:
                notes.add("", f"{listed(p.name for p in named)} was taken for the {kind} table")
        if not named and kind in sheets:
            getattr(tables, kind).append(sheets[kind])
        exact = [path for path, rest in named.items() if not rest]
        if len(exact) > 1:
            raise InputError(f"{listed(p.name for p in exact)} are each the {kind} table: keep one")
        # Dated or numbered files are parts of one table. A forecasts_old.csv is not.
        parts = [path for path, rest in named.items() if re.match(r"[\s_.-]+\d", rest)]
        chosen = exact or parts or list(named)
        if len(chosen) > 1 and not parts:
            names = listed(path.name for path in chosen)
            remedy = f"pass --table {kind}=NAME, or move them all to {kind}/"
            raise InputError(f"{names} could each be the {kind} table: {remedy}")
        if unread := [path.name for path in named if path not in chosen]:
            notes.add(chosen[0].name, f"this is the {kind} table, so {listed(unread)} went unread")
        for path in chosen:
            getattr(tables, kind).extend(_parts(path, kind, options, notes))
    return tables


def _parts(path: Path, kind: str, options: ReadOptions, notes: Notes) -> list[Table]:
    if not path.is_dir():
        return [open_table(path, path.name, options, notes, kind)]
    tables = []
    for file in (file for file in files_in(path) if SUFFIXES.search(file.name)):
        table = open_table(file, file.relative_to(path.parent).as_posix(), options, notes, kind)
        # Partitioned data sets keep a column in the folders' names, as in site_id=007.
        for key, _, value in (part.partition("=") for part in file.relative_to(path).parts[:-1]):
            for role in ("site_id", "issued_at", "provider", "member"):
                if value and key_of(key) in ROLES[role]:
                    table.constants[role] = unquote(value)
        tables.append(table)
    return tables


def _sheets(paths: list[Path], options: ReadOptions, notes: Notes) -> dict[str, Table]:
    """One workbook may hold the tables, as sheets named after them."""
    found: dict[str, Table] = {}
    stated = {title: (kind, "") for kind, title in (options.tables or {}).items()}
    for path in (path for path in paths if re.fullmatch(r"\.(xls.?|ods)", path.suffix.lower())):
        for sheet in open_tables(path, path.name, options, notes):
            kind, rest = stated.get(sheet.title) or kind_of(sheet.title)
            if kind and not rest and found.setdefault(kind, sheet) is not sheet:
                raise sheet.error(f"{found[kind].name} is the {kind} table too: keep one")
    return found
