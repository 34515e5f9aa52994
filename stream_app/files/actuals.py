"""The actuals table: long, or wide with a column for each site."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from stream_app.files.clocks import MINUTE, always, to_utc
from stream_app.files.dates import NO_TIME, TIME, Times
from stream_app.files.headings import Heading, heading
from stream_app.files.intervals import TIME_ROLES, read_intervals, read_labels, require_time
from stream_app.files.numbers import MISSING, number_batches, to_numbers
from stream_app.files.rows import Rows, Texts, assign_roles, is_unnamed, lacking, note_unused
from stream_app.files.scaling import factors
from stream_app.files.sites import capacity_at, loosely, match_sites, site_column, totals_of, utc
from stream_app.files.stamps import read_stamps
from stream_app.files.table import Table
from stream_app.messages import limits
from stream_app.methods.arrays import Floats, Integers

_ROLES = ("site_id", "power", *TIME_ROLES, "reported_at", "revision", "flag", "unit")
_WHOLE = {"fleet", "system", "total", "all", *MISSING}


def read_system_actuals(tables: Sequence[Table], sites: pd.DataFrame) -> pd.DataFrame:
    actuals = read_actuals(tables, totals_of(sites) if tables else sites, system=True)
    return actuals.rename(columns={"site_id": "zone"})


def read_actuals(
    tables: Sequence[Table], sites: pd.DataFrame, system: bool = False
) -> pd.DataFrame:
    """With `system`, the sites are zones."""
    parts = [_in_fives(_read(table, sites, system)) for table in tables]
    if len(parts) == 1:
        return parts[0]
    if not parts:
        none, names = np.empty(0, np.int32), pd.array([], str)
        return _frame(names, none.astype(TIME), none, none, none.astype(TIME), none, names)
    whole = pd.concat(parts, ignore_index=True)
    for name in ("site_id", "flag"):  # text in many pieces is slow to take rows from
        codes, texts = pd.factorize(whole[name])
        whole[name] = texts.array.take(codes)
    return whole


def read_revisions(rows: Rows) -> Integers:
    if "revision" not in rows:
        return np.zeros(len(rows), np.int32)
    values, bad = rows.values("revision")
    values = np.nan_to_num(values)
    bad = bad | (values < 0) | (values > limits.REVISION) | (values % 1 != 0)
    rows.drop(bad, "revision", "is no revision number")
    return np.where(bad, 0, values).astype(np.int32)


def _read(table: Table, sites: pd.DataFrame, system: bool) -> pd.DataFrame:
    known = sites["site_id"].tolist()
    roles, columns = _layout(table, known, system)
    wide = "power" not in roles
    note_unused(table, [column.position for column in (*roles.values(), *columns)])
    rows = Rows(table, {role: column for role, column in roles.items() if role != "power"})
    if wide or system:
        rows.supply("site_id", "")
        codes, texts = rows.texts("site_id")
        ids = Texts(codes, pd.Series(match_sites(table, _zones(texts, known), known), dtype=str))
    else:
        ids = site_column(rows, known)
    revision = read_revisions(rows)
    starts, minutes = read_intervals(rows, read_labels(rows), [ids.codes, revision])
    reported = reported_times(rows, "reported_at")
    reported = np.where(np.isnat(reported), starts + minutes * MINUTE, reported)
    rows.supply("flag", "")
    flags = rows.texts("flag")
    flags = Texts(np.where(flags.missing(), -1, flags.codes), flags.values)
    power = _numbers(table, columns)
    at: Integers | slice
    site_ids: object
    if wide:
        names = [_site_of(column, known) for column in columns]
        if system:
            names = _zones(names, known) if len(names) > 1 or names[0] in known else [""]
        names = match_sites(table, names, known)
        for i, column in enumerate(columns):
            site = Texts(np.zeros(len(rows), np.int8), pd.Series([names[i]]))
            capacity = partial(capacity_at, sites, table, site, starts, rows.keep)
            own = [column._replace(unit=None, remark="") if column.text in known else column]
            power[:, i] *= factors(rows, own, minutes, capacity)
        at, codes = np.nonzero(~np.isnan(power) & rows.keep[:, None])
        site_ids, values = pd.array(names, str).take(codes), power[at, codes]
    else:
        capacity = partial(capacity_at, sites, table, ids, starts, rows.keep)
        power[:, 0] *= factors(rows, columns, minutes, capacity)
        at = slice(None) if rows.keep.all() else np.flatnonzero(rows.keep)
        site_ids, values = ids.values.array.take(ids.codes[at]), power[at, 0]
    flag = pd.array([*flags.values, ""], str).take(flags.codes[at])
    return _frame(site_ids, starts[at], minutes[at], values, reported[at], revision[at], flag)


def _zones(names: Iterable[str], known: list[str]) -> list[str]:
    """With "" for the whole fleet."""
    return ["" if name not in known and name.lower() in _WHOLE else name for name in names]


def _layout(
    table: Table, known: list[str], system: bool
) -> tuple[dict[str, Heading], list[Heading]]:
    """The roles, and the columns that hold power."""
    headings = [heading(i, text) for i, text in enumerate(table.columns)]
    alike = set(map(loosely, known)) - {""}
    of_sites = [h for h in headings if {loosely(h.text), loosely(h.bare)} & alike]
    key = "zone" if system else "site_id"
    wide = bool(of_sites) and not assign_roles(table, [key])
    if wide:
        roles = assign_roles(table, _ROLES[2:], [h.position for h in of_sites])
    else:
        roles = assign_roles(table, (key, *_ROLES[1:]))
        if "zone" in roles:
            roles["site_id"] = roles.pop("zone")
    require_time(table, roles)
    if "power" in roles:
        return roles, [roles["power"]]
    used = {column.position for column in roles.values()}
    rest = [h for h in headings if h.position not in used and not is_unnamed(h.text)]
    sample = next(table.read([h.position for h in rest]), None) if rest else None
    if sample:
        columns = zip(rest, sample.columns, strict=True)
        rest = [h for h, cells in columns if h in of_sites or not _is_text(cells)]
    if "site_id" in roles or not rest:
        raise lacking(table, "power_mw")
    return roles, rest


def _is_text(cells: pa.Array) -> bool:
    values, bad = to_numbers(cells, ".")
    return bad is not None and bool(bad.any() and np.isnan(values).all())


def _site_of(column: Heading, known: list[str]) -> str:
    """`North (kW)` is the site North, but `Hill (phase 2)` is a name."""
    return column.bare if column.unit and column.text not in known else column.text


def _numbers(table: Table, columns: list[Heading]) -> Floats:
    batches = number_batches(table, [column.position for column in columns])
    parts = [np.column_stack(arrays) for _, arrays in batches]
    return np.concatenate([np.empty((0, len(columns))), *parts])


def reported_times(rows: Rows, role: str) -> Times:
    """When each row became known; NaT where that is not given."""
    if role not in rows:
        return np.broadcast_to(NO_TIME, len(rows))
    stamps = read_stamps(rows, role, optional=True)
    # Of a repeated hour the later, so that nothing is used before it was known.
    return to_utc(rows, role, stamps, always(True), np.ones(len(rows), bool))


def _frame(
    site_ids: object,
    starts: Times,
    minutes: Integers,
    power: np.ndarray,
    reported: Times,
    revision: Integers,
    flag: object,
) -> pd.DataFrame:
    columns = {
        "site_id": site_ids,
        "start": utc(starts),
        "minutes": minutes.astype(np.int32),
        "power_mw": power.astype(float, copy=False),
        "reported_at": utc(reported),
        "revision": revision.astype(np.int32, copy=False),
        "flag": flag,
    }
    return pd.DataFrame(columns, copy=False)


def _in_fives(actuals: pd.DataFrame) -> pd.DataFrame:
    """Readings of 10 or 20 minutes as readings of 5, which gives the same hourly mean."""
    minutes = actuals["minutes"].to_numpy()
    split = (minutes == 10) | (minutes == 20)
    if not split.any():
        return actuals
    pieces = actuals.loc[actuals.index.repeat(np.where(split, minutes // 5, 1))]
    starts = pieces["start"] + pieces.groupby(level=0).cumcount() * pd.Timedelta(minutes=5)
    pieces = pieces.assign(
        start=starts.dt.as_unit("us"), minutes=pieces["minutes"].replace([10, 20], 5)
    )
    return pieces.reset_index(drop=True)
