"""Which columns hold the values: power, a point forecast, or quantiles."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from stream_app.files.columns import keys, wide
from stream_app.files.columns.keys import LABELS, LEAD, loosely, only
from stream_app.files.columns.wide import MEMBER, Layout, Said
from stream_app.files.grid import Table
from stream_app.files.vocabulary import (
    POINT,
    Heading,
    Level,
    candidates,
    is_unnamed,
    key_of,
    levels_of,
    side_of,
)

_LEVEL_CELL = r"(?i)(q|p|poe|quantile)[\s_]?(\d[05]|0\.\d+|0\d|9\d|5|2\.5|97\.5)|mean|median"


def actuals_layout(table: Table, wanted: Sequence[str], known: Collection[str]) -> Layout:
    roles, free = keys.key_columns(table, wanted, known)
    if by_time := wide.by_time_of_day(table, roles, free):
        return wide.turned_long(table, roles, {cells: {POINT: c} for c, cells in by_time.items()})
    if "site_id" not in roles:
        names = {column: column.bare for column in free}
        groups = defaultdict(list)
        for column, site in wide.sites_in_names(table, names, known, "measured").items():
            groups[site].append(wide.without_site(column, site))
        chosen = {site: _value(table, own, "measured") for site, own in groups.items()}
        if found := {site: column for site, column in chosen.items() if column}:
            return Layout(table, roles, list(found.values()), list(found))
    if not (value := _value(table, free, "measured")):
        raise table.lacking("power_mw (or power_kw, energy_kwh)")
    return Layout(table, roles, [value])


def forecasts_layout(table: Table, wanted: Sequence[str], known: Collection[str] | None) -> Layout:
    """`known` is None for a forecast of the whole fleet."""
    roles, free = keys.key_columns(table, wanted, known or ())
    if "issued_at" in roles and roles.keys() & set(LABELS) and "lead" in roles:
        del roles["lead"]
    exact = set(map(loosely, known or ())) if "site_id" not in roles else set()
    able = [column for column in free if loosely(column.bare) not in exact]
    said = wide.by_time_of_day(table, roles, able) or wide.by_member_or_lead(roles, able)
    able = [column for column in able if column not in said]
    named = zip(able, levels_of([column.bare for column in able]), strict=True)
    levels = {column: level for column, level in named if level}
    levels = {c: level for c, level in levels.items() if not c.says("unrelated")} or levels
    if "site_id" not in roles and known is not None and not (said and "date" in roles):
        names = {c: levels[c].stem if c in levels else c.bare for c in said or free}
        names = {c: LEAD.sub("", MEMBER.sub("", name)).strip(" _-|") for c, name in names.items()}
        if not exact and levels:
            names = {c: n for c, n in names.items() if n in {v.stem for v in levels.values()}}
        sites = wide.sites_in_names(table, names, known, "forecast")
        said = {c: (*said.get(c, ()), ("site_id", site)) for c, site in sites.items()} or said
    if not said and not levels and (long := _level_column(table, roles, free)):
        value = _value(table, [c for c in free if c not in long.values()], "forecast")
        roles = {role: column for role, column in roles.items() if column not in long.values()}
        if value:
            return Layout(table, roles | long, [value])
    groups = defaultdict[Said, list[Heading]](list)
    for column in said or free:
        own = wide.without_site(column, dict(said.get(column, ())).get("site_id", ""))
        groups[said.get(column, ())].append(own._replace(bare=LEAD.sub("", own.bare)))
    by_position = {column.position: level for column, level in levels.items()}
    found = {cells: _by_level(table, own, by_position) for cells, own in groups.items()}
    if not (found := {cells: columns for cells, columns in found.items() if columns}):
        raise table.lacking("point_mw, nor any of quantiles (q10, P10, 0.1 or 10%),")
    exceeded = any(level.exceeded for level in levels.values())
    if said:
        return wide.turned_long(table, roles, found)._replace(exceeded=exceeded)
    return Layout(table, roles, list(found[()].values()), (), list(found[()]), exceeded)


def _level_column(
    table: Table, roles: dict[str, Heading], free: list[Heading]
) -> dict[str, Heading]:
    """In long form, the column that gives each row's level: by its name, or else by its cells."""
    if named := keys.assign_roles(table, ("level", "exceeded"), free):
        return named
    able = [*free, *(roles[role] for role in ("member", "provider") if role in roles)]
    texts = [c for c in able if c.position not in table.numeric and not c.says("power", "forecast")]
    for column, cells in keys.first_cells(table, texts[:10]).items():
        if 0 < len(cells) < 100 and cells.str.fullmatch(_LEVEL_CELL).all():
            return {"level": column}
    return {}


def _value(table: Table, free: list[Heading], kind: str) -> Heading | None:
    """The one column of power that is `measured`, or `forecast`."""
    other = "measured" if kind == "forecast" else "forecast"
    able = [c for c in free if not (c.says("unrelated", "aside", other) or is_unnamed(c.text))]
    own = [column for column in able if column.says(kind)]
    for columns in (
        [column for column in able if not column.bare and not column.remark],  # a site's bare name
        candidates(able, "forecast") or own if kind == "forecast" else [],
        candidates(able, "power"),
        own,
        [column for column in able if column.unit and column.says("power")],
        [column for column in able if column.unit or column.says("power")],
        able if len(free) == 1 else [],
    ):
        if columns:
            return only(table, columns)
    if len(numeric := keys.numeric_columns(table, able)) != 1:
        return None
    cause = "is the only other column of numbers and was taken for the power"
    table.notes.add(table.name, cause, subject=table.label(numeric[0].text))
    return numeric[0]


def _by_level(table: Table, free: list[Heading], levels: dict[int, Level]) -> dict[float, Heading]:
    """The column of each level, or of the point forecast."""
    groups = defaultdict(list)
    for column in free:
        if column.position in levels:
            groups[levels[column.position].share].append(column)
    found = {level: only(table, columns) for level, columns in groups.items()}
    rest = [column for column in free if column.position not in levels]
    if point := candidates(rest, "point"):
        return found | {POINT: only(table, point)}
    bounds = sorted((c for c in rest if side_of(c.bare)), key=lambda c: side_of(c.bare))
    if bounds and len(found) < 3 and side_of(bounds[0].bare) < side_of(bounds[-1].bare):
        remedy = f"--column {bounds[0].text + '=q10'!r} --column {bounds[-1].text + '=q90'!r}"
        raise table.error(f"the interval has no stated coverage: if it is 80%, pass {remedy}")
    if not found:
        return {POINT: value} if (value := _value(table, rest, "forecast")) else {}
    own = [levels[column.position] for column in found.values()]
    if 0.5 not in found and (len(found) == 2 or any(level.bound for level in own)):
        model = [column for column in rest if key_of(column.bare) == key_of(own[0].stem) != ""]
        named = [c for c in rest if c.says("forecast") or candidates([c], "forecast")]
        if middle := _value(table, model or named, "forecast"):
            cause = "stands between the levels and was read as the median"
            table.notes.add(table.name, cause, subject=table.label(middle.text))
            found[0.5] = middle
    return {POINT: found[0.5]} if list(found) == [0.5] else found
