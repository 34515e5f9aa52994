"""The sites table, and the site of each row in the other tables."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stream_app.errors import InputError
from stream_app.files import columns
from stream_app.files.columns import Rows, Texts, loosely
from stream_app.files.grid import Table
from stream_app.files.notes import listed, quoted
from stream_app.files.times import (
    HOUR,
    NO_TIME,
    Stamps,
    Times,
    always,
    read_stamps,
    rounded_up,
    to_utc,
)
from stream_app.files.units import note_assumed_unit
from stream_app.files.vocabulary import MW, UNITS, unit_named, words_of
from stream_app.messages import limits
from stream_app.messages.events import FLEET
from stream_app.methods.arrays import Integers

_NUMBERS = ("capacity", "latitude", "longitude", "availability")
_NAMES = ("technology", "zone", "provider")
_PERIOD = ("effective_from", "effective_until")
_COLUMNS = ["site_id", "capacity_mw", "latitude", "longitude", *_NAMES, *_PERIOD, "availability"]
_KINDS: dict[str, Any] = dict.fromkeys(_NAMES, object) | dict.fromkeys(_PERIOD, "M8[us, UTC]")
_NONE = pd.DataFrame(columns=_COLUMNS, dtype=float).astype(_KINDS | {"site_id": str})
_TOTALS = r"(?i)(?:grand |sub)?(?:totals?|totaal|sum|summe|gesamt):?"
_TECHNOLOGIES = {"pv": "solar", "solar pv": "solar", "photovoltaic": "solar"}


def utc(times: Times) -> pd.DatetimeIndex:
    naive = pd.DatetimeIndex(times.astype("datetime64[us]", copy=False), copy=False)
    return naive.tz_localize("UTC")


def read_sites(tables: Sequence[Table]) -> pd.DataFrame:
    return pd.concat(map(_read, tables), ignore_index=True) if tables else _NONE.copy()


def _read(table: Table) -> pd.DataFrame:
    every = table.headings()
    roles = columns.assign_roles(table, ("site_id", *_NUMBERS, *_NAMES, *_PERIOD), every)
    if "provider" in roles and roles["provider"].key == "model":  # of a turbine
        del roles["provider"]
    rated = [c for c in every if c not in roles.values() and c.unit and not c.unit.energy]
    rated = [c for c in rated if c.unit and not c.unit.share and "dc" not in words_of(c.text)]
    if "capacity" not in roles and rated:
        roles["capacity"] = columns.only(table, rated)
    for role, name in (("site_id", "site_id"), ("capacity", "capacity_mw")):
        if role not in roles:
            raise table.lacking(name)
    table.note_unused(column.position for column in roles.values())
    rows = Rows(table, roles)
    codes, ids = site_column(rows, [])
    numbers = [roles[role].position for role in _NUMBERS if role in roles]
    mark = columns.decimal_mark(table, table.read(numbers))
    frame = pd.DataFrame({"site_id": ids.array.take(codes), "capacity_mw": _capacity(rows, mark)})
    total = frame["site_id"].str.fullmatch(_TOTALS).to_numpy(bool)
    rows.drop(total & (len(rows) > 1), "site_id", "is a total, not a site")
    frame["latitude"], frame["longitude"] = _coordinates(rows, mark)
    for role in _NAMES:
        frame[role] = _names(rows, role)
    begin = _period(rows, "effective_from")
    end = _period(rows, "effective_until", _ends_inclusive(rows, codes))
    if "effective_until" in rows:
        rows.drop(end <= begin, "effective_until", "is not after effective_from")
    frame["effective_from"], frame["effective_until"] = utc(begin), utc(end)
    frame["availability"] = _availability(rows, mark)
    again = frame[rows.keep].drop_duplicates().duplicated(["site_id", "effective_from"])
    again = again.reindex(frame.index, fill_value=False)
    rows.note(again.to_numpy(bool), "site_id", "is listed before with other values; the last count")
    return frame[rows.keep]


def _capacity(rows: Rows, mark: str) -> np.ndarray:
    given = unit_named(rows.options.unit or "MW") or MW
    unit = rows.roles["capacity"].unit or given._replace(factor=1 if given.share else given.factor)
    note_assumed_unit(rows.table, rows.roles["capacity"])
    capacity = np.round(rows.values("capacity", mark)[0] * unit.factor, 9)
    sound = (capacity == 0) | ((capacity >= 1e-6) & (capacity <= limits.CAPACITY_MW))
    rows.drop(~sound, "capacity", f"is no capacity from 0 to {limits.CAPACITY_MW:.0f} MW")
    return capacity


def _availability(rows: Rows, mark: str) -> np.ndarray:
    """From 0 to 1. It is in percent if its name or a cell says so, or most values are above 1."""
    if "availability" not in rows:
        return np.full(len(rows), np.nan)
    codes, texts = rows.texts("availability")
    values, bad = columns.to_numbers(pa.array(texts.str.rstrip("% ").tolist(), pa.string()), mark)
    unit, percent = rows.roles["availability"].unit, texts.str.endswith("%").to_numpy(bool)
    if unit and not unit.share:
        raise rows.table.error("availability is a share of the capacity: give it from 0 to 1")
    if unit == UNITS["%"] or 2 * (values[codes] > 1).sum() > (values[codes] > 0).sum():
        percent = np.ones(len(values), bool)
    values = np.where(percent, values / 100, values)
    wrong = (values < 0) | (values > 1) | (False if bad is None else bad)
    rows.note(wrong[codes], "availability", "is no share from 0 to 1 and counts as not stated")
    return np.where(wrong, np.nan, values)[codes]


def _coordinates(rows: Rows, mark: str) -> np.ndarray:
    """As (2, rows). A site has both or neither."""
    limits = {"latitude": 90, "longitude": 360}
    values, bad = np.full((2, len(rows)), np.nan), np.zeros((2, len(rows)), bool)
    for i, role in ((i, role) for i, role in enumerate(limits) if role in rows):
        values[i], bad[i] = rows.values(role, mark)
        bad[i] |= np.abs(values[i]) > limits[role]
        rows.note(bad[i], role, f"is no {role} in degrees, so the site has no coordinates")
    given = ~np.isnan(values) & ~bad
    for i, (role, other) in enumerate(permutations(limits)):
        rows.note(given[i] & ~(given | bad)[1 - i], role, f"has no {other} beside it")
    return np.where(given.all(axis=0), values, np.nan)


def _names(rows: Rows, role: str) -> "pd.Series[str]":
    if role not in rows:
        return pd.Series(np.nan, range(len(rows)), dtype=str)
    texts = rows.texts(role)
    names = pd.Series(texts.values.array.take(texts.codes))
    if role == "technology":
        names = names.str.normalize("NFKC").str.lower().str.rstrip(".").replace(_TECHNOLOGIES)
    reserved = (names == FLEET) & (role == "zone")
    bad = ((names.str.len() > limits.NAME_LENGTH) | reserved).to_numpy()
    rows.note(bad, role, f"cannot be the name of a {role} and counts as missing")
    return names.mask(bad | texts.missing())


def _ends_inclusive(rows: Rows, sites: Integers) -> bool:
    """Whether an end date is the last day, as where the next period begins a day later."""
    if "effective_until" not in rows:
        return False
    ends, _ = read_stamps(rows, "effective_until", optional=True)
    begins: Times = np.full(len(rows), NO_TIME)
    if "effective_from" in rows:
        begins, _ = read_stamps(rows, "effective_from", optional=True)
    dated = (ends == ends.astype("datetime64[D]")) & (ends < np.datetime64("2200"))
    following = pd.MultiIndex.from_arrays([sites, begins])
    same_day, next_day = (
        dated & pd.MultiIndex.from_arrays([sites, ends + hours * HOUR]).isin(following)
        for hours in (0, 24)
    )
    if next_day.any() and not same_day.any():
        cause = "is the day before the next period, so end dates are inclusive"
        rows.note(next_day, _PERIOD[1], cause)
        return True
    if next_day.any():
        cause = "could be the period's last day or leave a gap of a day: end all periods alike"
        raise rows.error(next_day, _PERIOD[1], cause)
    if not same_day.any():
        cause = "was read as the first day without the site; if it is the last day, add 24:00"
        rows.note(dated & ~rows.matches(_PERIOD[1], r".*\d:\d.*"), _PERIOD[1], cause)
    return False


def _period(rows: Rows, role: str, inclusive: bool = False) -> Times:
    if role not in rows:
        return np.full(len(rows), NO_TIME)
    clock, local = read_stamps(rows, role, optional=True)
    clock = clock + 24 * HOUR * (inclusive & (clock == clock.astype("datetime64[D]")))
    clock = rounded_up(clock) if role == "effective_until" else clock
    if not rows.options.timezone:
        dates = local & (clock == clock.astype("datetime64[D]"))
        rows.note(dates, role, "was read as midnight UTC; for local midnight, pass --timezone")
        local = local & ~dates
    return to_utc(rows, role, Stamps(clock, local), always(False))


def site_column(rows: Rows, known: Sequence[str]) -> Texts:
    """Each row's site. Rows without one are left out."""
    unnamed = "site_id" not in rows and "unit" in rows
    if unnamed and not any(map(unit_named, rows.texts("unit").values)):
        rows.reassign("unit", "site_id")  # a generating unit
    rows.supply("site_id", rows.options.site_id or (known[0] if len(set(known)) == 1 else None))
    if "site_id" not in rows:
        remedy = "; for one site's file, pass --site-id; for a total, name the file system_"
        kind = "forecasts" if "issued_at" in rows or "forecast" in rows.table.name else "actuals"
        raise rows.table.lacking("site_id", remedy + kind)
    codes, ids = rows.texts("site_id")
    lengths = ids.str.len().to_numpy()
    unfit = (lengths == 0) | (lengths > limits.NAME_LENGTH)
    rows.drop(unfit[codes], "site_id", "is no site's id")
    return Texts(codes, pd.Series(match_sites(rows.table, ids.tolist(), known), dtype=str))


def match_sites(table: Table, ids: list[str], known: Iterable[str]) -> list[str]:
    """Apply the user's aliases, and restore ids whose spelling changed, where that is plain."""
    known, aliases = set(known), table.options.aliases or {}
    ids = [aliases.get(site, site) for site in ids]
    if known.issuperset(ids):
        return ids
    absent, strangers = known.difference(ids), set(ids) - known
    counts = Counter(map(loosely, known)) + Counter(map(loosely, strangers))
    originals = {loosely(site): site for site in absent if counts[loosely(site)] == 2}
    matched = {site: originals[loosely(site)] for site in ids if loosely(site) in originals}
    matched = {site: original for site, original in matched.items() if site in strangers}
    if matched:
        cause = f"were read as the sites {listed(matched.values())}"
        table.notes.add(table.name, cause, subject=f"the ids {listed(matched)}")
    return [matched.get(site, site) for site in ids]


def sites_named(capacities: "pd.Series[float]") -> pd.DataFrame:
    """A sites table of nothing but ids and capacities."""
    sites = read_sites([]).reindex(range(len(capacities)))
    return sites.assign(site_id=capacities.index.astype(str), capacity_mw=capacities.to_numpy())


def totals_of(sites: pd.DataFrame) -> pd.DataFrame:
    """A table like `sites` whose sites are the zones, and "" for the whole fleet."""
    sites = sites.sort_values("effective_from", na_position="first", kind="stable")
    changes = pd.concat([sites["effective_from"], sites["effective_until"]]).dropna()
    periods = []
    for time in (pd.NaT, *changes.drop_duplicates().sort_values()):
        begun = sites[sites["effective_from"].isna() | (sites["effective_from"] <= time)]
        now = begun.drop_duplicates("site_id", keep="last")
        capacity = now["capacity_mw"].mask(now["effective_until"] <= time, 0)
        sums = {"": capacity.sum(skipna=False), **capacity.groupby(now["zone"]).sum().to_dict()}
        periods += [(zone, total, time) for zone, total in sums.items()] * bool(len(sites))
    totals = pd.DataFrame(periods, columns=["site_id", "capacity_mw", "effective_from"])
    return totals.reindex(columns=sites.columns)


def capacity_at(
    sites: pd.DataFrame, table: Table, ids: Texts, starts: Times, keep: np.ndarray
) -> np.ndarray:
    """Each row's capacity in MW, for values given as a share of it. NaN for an unknown site."""
    if sites["capacity_mw"].isna().all():
        raise InputError(f"{table.name} is in shares of capacity, so it needs a sites table")
    periods = sites.sort_values("effective_from", na_position="first", kind="stable")
    initial = periods.drop_duplicates("site_id").set_index("site_id")["capacity_mw"]
    capacity = initial.reindex(ids.values).to_numpy()[ids.codes]
    for _, period in periods[periods.duplicated("site_id")].iterrows():
        begin = period["effective_from"]
        later = True if pd.isna(begin) else starts >= begin.tz_localize(None).to_datetime64()
        own = (ids.values == period["site_id"]).to_numpy()[ids.codes]
        capacity[own & later] = period["capacity_mw"]
    if (unknown := np.isnan(capacity) & keep).any():
        site = quoted(ids.values.iloc[ids.codes[unknown.argmax()]])
        table.notes.add(table.name, "has no capacity, so its shares count as missing", subject=site)
    return capacity
