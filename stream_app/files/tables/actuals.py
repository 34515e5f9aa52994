"""The actuals table: long, or wide with a column for each site."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from stream_app.files import columns
from stream_app.files.columns import FLAG_ROLES, MISSING, TIME_ROLES, Rows, Texts, loosely
from stream_app.files.grid import Table
from stream_app.files.tables.reshaping import finest, in_fives
from stream_app.files.tables.sites import capacity_at, match_sites, site_column, totals_of, utc
from stream_app.files.times import MINUTE, TIME, Times, known_times, read_intervals, read_labels
from stream_app.files.units import factors
from stream_app.methods.arrays import Floats, Integers

_ROLES = (*TIME_ROLES, "reported_at", "revision", *FLAG_ROLES, "unit")
_WHOLE = {"fleet", "system", "total", "all", *MISSING}
_COLUMNS = ("site_id", "start", "minutes", "power_mw", "reported_at", "revision", "flag")
_NUMBERS = {"minutes": np.int32, "power_mw": np.float64, "revision": np.int32}


def read_system_actuals(tables: Sequence[Table], sites: pd.DataFrame) -> pd.DataFrame:
    actuals = read_actuals(tables, totals_of(sites) if tables else sites, system=True)
    return actuals.rename(columns={"site_id": "zone"})


def read_actuals(
    tables: Sequence[Table], sites: pd.DataFrame, system: bool = False
) -> pd.DataFrame:
    """With `system`, the sites are zones."""
    if not tables:
        none, names = np.empty(0, np.int32), pd.array([], str)
        return _frame(names, none.astype(TIME), none, none, none.astype(TIME), none, names)
    parts = [_read(table, sites, system) for table in tables]
    whole = pd.concat(parts, ignore_index=True)
    for name in ("site_id", "flag") if len(parts) > 1 else ():  # text in pieces is slow to index
        codes, texts = pd.factorize(whole[name])
        whole[name] = texts.array.take(codes)
    whole = _at_one_resolution(whole, tables[0])
    if tables[0].options.meter == "reversed":
        below = whole.groupby("site_id")["power_mw"].transform("mean") < 0
        whole["power_mw"] = whole["power_mw"].mask(below, -whole["power_mw"])
    minutes = whole["minutes"].to_numpy()
    if not (split := np.isin(minutes, (10, 20))).any():
        return whole
    rows, later, minutes = in_fives(minutes, split)
    pieces = whole.take(rows).reset_index(drop=True)
    return pieces.assign(start=pieces["start"] + later, minutes=minutes)


def _read(table: Table, sites: pd.DataFrame, system: bool) -> pd.DataFrame:
    known = sites["site_id"].tolist()
    names = [*known, "total", "fleet", "system"] if system and len(set(known)) > 1 else known
    layout = columns.actuals_layout(table, ("zone" if system else "site_id", *_ROLES), names)
    table, rows = layout.table, Rows(layout.table, layout.roles)
    if layout.sites or system:
        rows.supply("site_id", "")
        codes, texts = rows.texts("site_id")
        names = list(layout.sites or texts)
        if system:
            alone = len(layout.sites) == 1 and loosely(names[0]) not in map(loosely, known)
            names = ["" if alone or (n not in known and n.lower() in _WHOLE) else n for n in names]
        ids = Texts(codes, pd.Series(match_sites(table, names, known), dtype=str))
    else:
        ids = site_column(rows, known)
    revision = columns.read_revisions(rows)
    labels = read_labels(rows)
    starts, minutes = read_intervals(rows, [ids.codes, revision], labels)
    reported = known_times(rows, "reported_at", starts + minutes * MINUTE)
    flags = columns.read_flags(rows)
    batches = columns.number_batches(table, [column.position for column in layout.columns])
    parts = [np.column_stack(arrays) for _, arrays in batches]
    power = np.concatenate([np.empty((0, len(layout.columns))), *parts])
    if table.options.meter == "counter":
        power = _rises(power, ids.codes, starts, minutes, labels.ending)
    for i, column in enumerate(layout.columns):
        site = Texts(ids.codes, ids.values[i : i + 1]) if layout.sites else ids
        capacity = partial(capacity_at, sites, table, site, starts, rows.keep)
        power[:, i] *= factors(rows, [column], minutes, capacity)
    rows.note_unused(layout.columns, [ids.codes, starts, minutes, revision, reported])
    at: Integers | slice = slice(None) if rows.keep.all() else np.flatnonzero(rows.keep)
    codes, values = ids.codes[at], power[at, 0]
    if layout.sites:
        at, codes = np.nonzero(~np.isnan(power) & rows.keep[:, None])
        values = power[at, codes]
    site_ids, flag = ids.values.array.take(codes), flags.values.array.take(flags.codes[at])
    return _frame(site_ids, starts[at], minutes[at], values, reported[at], revision[at], flag)


def _rises(
    counts: Floats, sites: Integers, starts: Times, minutes: Integers, ending: bool
) -> Floats:
    """What a counter gained in each interval. Across a gap or a reset, that is unknown."""
    order = np.lexsort((starts, sites))
    earlier, later = order[:-1], order[1:]
    own, gain = later if ending else earlier, counts[later] - counts[earlier]
    follows = starts[later] - starts[earlier] == minutes[earlier] * MINUTE
    joined = follows & (sites[later] == sites[earlier])
    rises = np.full_like(counts, np.nan)
    rises[own] = np.where(joined[:, None] & (gain >= 0), gain, np.nan)
    return rises


def _at_one_resolution(actuals: pd.DataFrame, table: Table) -> pd.DataFrame:
    """An hour at two resolutions counts once. A later report is left to the engine."""
    minutes = actuals["minutes"].to_numpy()
    if (minutes == minutes[:1]).all():
        return actuals
    starts = actuals["start"].dt.tz_localize(None).to_numpy()
    late = actuals["reported_at"] > actuals["start"] + minutes * MINUTE
    keys = [actuals["site_id"], actuals["revision"], actuals["reported_at"].where(late)]
    keys += [actuals["start"].dt.floor("h"), actuals["power_mw"].isna()]
    hour = actuals.groupby(keys, dropna=False).ngroup().to_numpy()
    kept = np.isin(np.arange(len(actuals)), finest(hour, starts, minutes))
    if kept.all():
        return actuals
    means = actuals["power_mw"].groupby([hour, kept]).mean().unstack().dropna()
    apart = (means.iloc[:, 0] - means.iloc[:, -1]).abs() > 0.05 * means.abs().max(axis=1)
    cause = f"{len(means):,} hours of a site are given at two resolutions"
    if apart[means.any(axis=1)].mean() > 0.5:
        raise table.error(f"{cause} that overlap and disagree: keep one, or give one a revision")
    table.notes.add(table.name, f"{cause}, and count once, by the finest that covers them")
    return actuals[kept].reset_index(drop=True)


def _frame(*cells: Any) -> pd.DataFrame:
    """A frame of the arrays for `_COLUMNS`, in that order."""
    found = dict(zip(_COLUMNS, cells, strict=True))
    times = {name: utc(found[name]) for name in ("start", "reported_at")}
    numbers = {name: found[name].astype(kind, copy=False) for name, kind in _NUMBERS.items()}
    return pd.DataFrame(found | times | numbers, copy=False)
