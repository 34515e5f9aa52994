"""Read a fleet folder, or a provider's files."""

from collections.abc import Sequence
from pathlib import Path

from stream_app.errors import InputError, SettingError
from stream_app.files.bytes import reading
from stream_app.files.fleet import Fleet
from stream_app.files.grid import entries_of, locate
from stream_app.files.notes import Notes
from stream_app.files.options import KINDS, ReadOptions
from stream_app.files.providers import provider_tables
from stream_app.files.tables import assemble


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
        entries = (entries_of(source) if source.is_dir() else [source] for source in sources)
        tables = locate([path for paths in entries for path in paths], options, notes)
    if not any(getattr(tables, kind) for kind in KINDS):
        raise InputError(
            f"{where} has no table named sites, forecasts or actuals: pass --table forecasts=FILE "
            "and so on or, for a provider's files, --format"
        )
    needed = {"forecasts": tables.forecasts, "actuals": tables.actuals + tables.system_actuals}
    for kind, found in needed.items():
        if not partial and not found:
            remedy = f"name it {kind}.csv, or pass --table {kind}=FILE"
            raise InputError(f"{where} has no {kind} table: {remedy}")
    fleet = assemble(tables, options, notes, partial)
    for parts, rows in ((tables.forecasts, fleet.issues), (tables.sites, fleet.sites)):
        if not partial and not len(rows):
            raise parts[0].error("there are no rows that can be used")
    return fleet
