"""Read a fleet folder, or a provider's files."""

from collections.abc import Sequence
from pathlib import Path

from stream_app.errors import InputError, SettingError
from stream_app.files.assembling import KINDS, assemble
from stream_app.files.decoding import reading
from stream_app.files.fleet import Fleet
from stream_app.files.locating import entries_of, locate
from stream_app.files.notes import Notes
from stream_app.files.options import ReadOptions
from stream_app.files.providers import provider_tables


def read_fleet(
    folder: str | Path, options: ReadOptions | None = None, *, partial: bool = False
) -> Fleet:
    """Read a folder or a workbook, in any form that docs/files.md lists. Public.

    Args:
        options: What the files leave open, or the provider's format that they are in.
        partial: Any table may be missing, though not all.

    Raises:
        InputError: A table is missing, unreadable or ambiguous. A bad row is only noted.
    """
    return read_sources([Path(folder)], options or ReadOptions(), partial)


def read_sources(sources: Sequence[Path], options: ReadOptions, partial: bool) -> Fleet:
    """As `read_fleet`, from any number of files and folders."""
    notes, where = Notes(), str(sources[0]) + " and the others" * (len(sources) > 1)
    for source in sources:
        with reading(str(source)):
            source.stat()
    if options.format != "folder":
        tables = provider_tables(sources, options, notes)
    elif options.product:
        raise SettingError("--product goes with a provider's --format")
    else:
        paths = [
            p for source in sources for p in (entries_of(source) if source.is_dir() else [source])
        ]
        tables = locate(paths, options, notes)
    missing = [kind for kind in KINDS if not getattr(tables, kind)]
    if len(missing) == len(KINDS):
        raise InputError(
            f"{where} has no table named sites, forecasts or actuals; "
            "for a provider's files, pass --format"
        )
    needed = [kind for kind in KINDS[: 2 if tables.system_actuals else 3] if kind in missing]
    if needed and not partial:
        raise InputError(f"{where} has no {needed[0]} table, such as {needed[0]}.csv")
    fleet = assemble(tables, notes)
    for kind, rows in (("sites", fleet.sites), ("forecasts", fleet.issues)):
        if not partial and not len(rows):
            raise getattr(tables, kind)[0].error("there are no rows that can be used")
    return fleet
