"""What each row of a forecasts table is about. The values stay in the file for now."""

import re
from dataclasses import dataclass
from datetime import UTC
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from stream_app.files.actuals import read_revisions
from stream_app.files.clocks import HOUR, in_runs, instants, to_utc
from stream_app.files.dates import TIME, Times
from stream_app.files.headings import Heading, heading, levels_of
from stream_app.files.intervals import TIME_ROLES, read_intervals, read_labels, require_time
from stream_app.files.notes import listed
from stream_app.files.options import zone_named
from stream_app.files.rows import Rows, Texts, assign_roles, lacking, note_unused
from stream_app.files.scaling import factors
from stream_app.files.sites import capacity_at, site_column
from stream_app.files.stamps import read_stamps
from stream_app.files.table import Table
from stream_app.methods.arrays import Floats, Mask

_ROLES = ("issued_at", *TIME_ROLES, "revision", "unit")
_RULE = re.compile(r"D-(\d\d?)\s+([01]?\d|2[0-3]):([0-5]\d)|H-(\d{1,3})", re.IGNORECASE)


@dataclass(frozen=True)
class Part:
    """One table of forecasts.

    Attributes:
        keys: For each row that is kept: `site_id`, `issued_at`, `start` (all three categorical),
            `minutes`, and maybe `revision`. In long form also `level`.
        columns: The position of each level's column; in long form, of the values under NaN.
        scale: From a value to MW, for all rows or for each that is kept.
        declared: Whether the levels' names say that they are probabilities of exceedance.
    """

    table: Table
    keys: pd.DataFrame
    keep: Mask
    columns: dict[float, int]
    scale: Floats | float
    declared: bool


def read_part(table: Table, sites: pd.DataFrame, system: bool) -> Part:
    roles, columns, levels, declared = _layout(table, system)
    rows = Rows(table, roles)
    if system:
        ids = Texts(np.zeros(len(rows), np.int8), pd.Series([""]))
    else:
        ids = site_column(rows, sites["site_id"].tolist())
    extra: dict[str, np.ndarray] = {}
    if not levels:
        extra["level"], declared = _row_levels(rows)
    if "revision" in rows:
        extra["revision"] = read_revisions(rows)
    series = [ids.codes, *extra.values()]
    rule = _RULE.fullmatch((table.options.issued_at or "").strip())
    rule = None if "issued_at" in rows else rule
    labels = read_labels(rows)
    if rule:
        starts, minutes = read_intervals(rows, labels, series)
        issued = _by_rule(rows, starts, rule)
    else:
        rows.supply("issued_at", table.options.issued_at)
        if "issued_at" not in rows:
            raise lacking(table, "issued_at", "; pass --issued-at TIME, or --issued-at 'D-1 11:00'")
        order = in_runs(rows, series, labels.stamps.clock)
        issued = to_utc(rows, "issued_at", read_stamps(rows, "issued_at"), order)
        starts, minutes = read_intervals(rows, labels, [*series, issued.view(np.int64)])
    if table.ahead_only:
        rows.keep &= starts >= issued.astype("datetime64[h]")
    rows.drop(minutes > 60, labels.role, "is of an interval longer than an hour")
    capacity = partial(_capacity, sites, table, None if system else ids, starts, rows.keep)
    scale = factors(rows, columns, minutes, capacity)
    at = slice(None) if rows.keep.all() else rows.keep
    keys = pd.DataFrame(
        {
            "site_id": pd.Categorical.from_codes(ids.codes[at], pd.Index(ids.values)),
            "issued_at": _compact(issued[at]),
            "start": _compact(starts[at]),
            "minutes": minutes[at].astype(np.int8),
            **{name: values[at] for name, values in extra.items()},
        }
    )
    positions = dict(zip(levels or [np.nan], (c.position for c in columns), strict=True))
    scale = scale[at] if isinstance(scale, np.ndarray) else scale
    return Part(table, keys, rows.keep, positions, scale, declared)


def _compact(times: Times) -> Any:
    codes, distinct = pd.factorize(times.astype(TIME, copy=False).view(np.int64))
    categories: Any = pd.DatetimeIndex(distinct.view(TIME))
    return pd.Categorical.from_codes(codes, categories, validate=False)


def _layout(
    table: Table, system: bool
) -> tuple[dict[str, Heading], list[Heading], list[float], bool]:
    """The roles, the columns of values, their levels (none in long form), and `Part.declared`."""
    roles = assign_roles(table, _ROLES if system else ("site_id", *_ROLES))
    require_time(table, roles)
    taken = [column.position for column in roles.values()]
    free = [heading(i, text) for i, text in enumerate(table.columns) if i not in taken]
    named = zip(free, levels_of([column.bare for column in free]), strict=True)
    found = {column: level for column, level in named if level}
    columns, levels = list(found), [level.share for level in found.values()]
    if len(set(levels)) < len(levels):
        clash = [column.text for column, level in found.items() if levels.count(level.share) > 1]
        raise table.error(f"the columns {listed(clash)} repeat a level: keep one for each")
    if not found:
        long = assign_roles(table, ("level", "exceeded", "power"), taken)
        if "power" not in long or len(long) < 2:
            raise lacking(table, "of quantiles (q10, P10, 0.1 or 10%; or a level and a value)")
        columns = [long.pop("power")]
        roles |= long
    note_unused(table, [column.position for column in (*roles.values(), *columns)])
    return roles, columns, levels, any(level.exceeded for level in found.values())


def _row_levels(rows: Rows) -> tuple[Floats, bool]:
    role = "level" if "level" in rows else "exceeded"
    codes, texts = rows.texts(role)
    levels = levels_of(texts.tolist(), bare_too=True)
    shares = np.array([level.share if level else np.nan for level in levels])
    rows.keep &= ~texts.str.lower().isin(["mean", "average"]).to_numpy()[codes]
    rows.drop(np.isnan(shares)[codes], role, "is no quantile level")
    declared = any(level.exceeded for level in levels if level)
    if role == "exceeded" and not declared:
        shares, declared = np.round(1 - shares, 6), True
    return shares[codes], declared


def _by_rule(rows: Rows, starts: Times, rule: re.Match[str]) -> Times:
    """`D-1 11:00` is that local time on the day before; `H-2` is two hours before the hour."""
    if rule[4]:
        return (starts.astype("datetime64[h]") - int(rule[4]) * HOUR).astype(TIME)
    days, hour, minute = map(int, rule.groups()[:3])
    if not rows.options.timezone:
        raise rows.table.error(f"--issued-at {rows.options.issued_at!r} needs --timezone")
    zone = zone_named(rows.options.timezone)
    day = pd.DatetimeIndex(starts).tz_localize(UTC).tz_convert(zone).tz_localize(None).normalize()
    wall = (day + pd.Timedelta(days=-days, hours=hour, minutes=minute)).to_numpy(TIME)
    issued = instants(wall, zone).first
    return np.where(np.isnat(issued), instants(wall + HOUR, zone).first, issued)


def _capacity(
    sites: pd.DataFrame, table: Table, ids: Texts | None, starts: Times, keep: Mask
) -> Floats:
    """Of each row's site or, without `ids`, of the whole fleet."""
    if ids is not None:
        return capacity_at(sites, table, ids, starts, keep)
    if sites[["effective_from", "effective_until"]].notna().any(axis=None) or sites.empty:
        raise table.error("shares of capacity need a fleet whose capacity is fixed: give MW")
    total = sites.drop_duplicates("site_id", keep="last")["capacity_mw"].sum()
    return np.full(len(starts), total)
