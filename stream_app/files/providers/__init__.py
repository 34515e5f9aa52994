"""Providers' formats. Each adapter declares its conventions and names its columns as ours."""

from collections.abc import Sequence
from pathlib import Path

from stream_app.errors import InputError, SettingError
from stream_app.files.grid import SUFFIXES, Tables, files_in, kind_of, locate, stem_of
from stream_app.files.notes import Notes
from stream_app.files.options import ReadOptions
from stream_app.files.providers import aemo, elia, hour_ending, perform, solcast

_OWN = (("sites", ""), ("actuals", ""), ("system_actuals", ""))
_ADAPTERS = {
    "perform": perform,
    "elia": elia,
    "solcast": solcast,
    "aemo": aemo,
    "hour-ending": hour_ending,
}


def provider_tables(sources: Sequence[Path], options: ReadOptions, notes: Notes) -> Tables:
    """A `sites` or `actuals` table of the user's own, beside the provider's files, is used too."""
    adapter = _ADAPTERS[options.format]
    if options.product and options.product not in adapter.PRODUCTS:
        products = ", ".join(adapter.PRODUCTS)
        choices = f"choose from {products}" if products else "it has none"
        raise SettingError(f"{options.format} has no --product {options.product!r}: {choices}")
    own, names = [], {}
    files = {file: source for source in sources for file in files_in(source)}
    for file, source in files.items():
        named = kind_of(stem_of(file)) in _OWN or file.name in (options.tables or {}).values()
        if named and source in (file, file.parent) and SUFFIXES.search(file.name):
            own.append(file)
        else:
            names[file] = file.name if file == source else file.relative_to(source).as_posix()
    tables: Tables = adapter.read(names, options, notes)
    users = locate(own, options, notes)
    tables.sites = users.sites or tables.sites
    tables.system_actuals = users.system_actuals or tables.system_actuals
    if users.actuals:
        tables.actuals, tables.tidy_actuals = users.actuals, None
    if not (tables.forecasts or tables.actuals or tables.system_forecasts):
        raise InputError(f"{sources[0]} has no forecasts or actuals in the format {options.format}")
    return tables
