"""US market tables: a delivery date, an hour ending and a DST flag. ERCOT's are known by name."""

import re
from dataclasses import replace
from pathlib import Path

from stream_app.files.columns import TIME_ROLES, assign_roles
from stream_app.files.grid import Table, Tables
from stream_app.files.notes import Notes
from stream_app.files.options import ReadOptions
from stream_app.files.providers.adapting import Files, hourly_actuals, pass_over, tables_in, under
from stream_app.files.vocabulary import heading, key_of, levels_of

CONVENTIONS = ReadOptions(interval_ending=True, day_first=False)
ERCOT_ZONE = "America/Chicago"
ERCOT_LEVELS = {"stwpf": "POE50", "stppf": "POE50", "wgrpp": "POE80", "pvgrpp": "POE80"}
PRODUCTS = ()

_POSTED = re.compile(r"(?<!\d)(20\d{6})[._](\d{6})")
_ERCOT = re.compile(rf"({'|'.join(ERCOT_LEVELS)}|actual|gen)(.+)|(systemwide)gen")


def read(files: Files, options: ReadOptions, notes: Notes) -> Tables:
    given = {name: getattr(options, name) for name in ("timezone", "unit", "site_id", "issued_at")}
    own = replace(under(CONVENTIONS, options, **given), exceedance=options.exceedance)
    tables = Tables(tidy_actuals=hourly_actuals)
    for path, table in tables_in(files, own, notes):
        roles = assign_roles(table, (*TIME_ROLES, "issued_at", "level"), table.headings())
        if not roles.keys() & {"hour_ending", "hour"}:
            pass_over(table, "table with an hour ending")
            continue
        posted = _posted(path) if not options.issued_at else {}
        if any(key_of(name).startswith(tuple(ERCOT_LEVELS)) for name in table.columns):
            table = replace(table, options=replace(own, timezone=ERCOT_ZONE), ahead_only=True)
            _add_ercot(tables, table, {role: h.position for role, h in roles.items()}, posted)
        elif "level" in roles or _has_levels(table, "issued_at" in roles):
            tables.forecasts.append(replace(table, constants=posted))
        else:
            measured = any(column.says("measured") for column in table.headings())
            forecast = any(column.says("forecast") for column in table.headings())
            forecast |= "forecast" in path.name.lower() and not measured
            tables.forecasts += [replace(table, constants=posted)] * forecast
            tables.actuals += [table] * (measured or not forecast)
    return tables


def _has_levels(table: Table, issued: bool) -> bool:
    """Columns such as 10 and 50 could as well be the sites of wide actuals."""
    names = [heading(i, name).bare for i, name in enumerate(table.columns)]
    return any(levels_of([name for name in names if issued or not name.isdigit()]))


def _posted(path: Path) -> dict[str, str]:
    """The local time in a name such as cdr.00013028.0000000000000000.20250301.095512.csv."""
    match = _POSTED.search(path.name)
    return {"issued_at": f"{match[1]}T{match[2]}"} if match else {}


def _add_ercot(tables: Tables, table: Table, keys: dict[str, int], posted: dict[str, str]) -> None:
    """Each region is a site. The system-wide columns are too, if there are no regions."""
    regions: dict[str, dict[str, int]] = {}
    for position, name in enumerate(table.columns):
        if match := _ERCOT.fullmatch(key_of(name)):
            columns = regions.setdefault(match[2] or match[3], {})
            columns[ERCOT_LEVELS.get(match[1], "power")] = position
    table.note_unused([*keys.values(), *(at for own in regions.values() for at in own.values())])
    system = regions.pop("systemwide", {}) if len(regions) > 1 else {}
    when = {"reported_at" if role == "issued_at" else role: at for role, at in keys.items()}
    reported = {"reported_at": posted["issued_at"]} if posted else {}
    for site, columns in regions.items():
        if "power" in columns:
            power = {"power": columns.pop("power")}
            tables.actuals.append(table.view(when | power, site_id=site, **reported))
        if columns:
            tables.forecasts.append(table.view(keys | columns, site_id=site, **posted))
    if levels := {name: position for name, position in system.items() if name != "power"}:
        tables.system_forecasts.append(table.view(keys | levels, **posted))
