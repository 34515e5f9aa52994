"""The sites table, and the site of each row in the other tables."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from stream_app.errors import InputError
from stream_app.files.clocks import always, to_utc
from stream_app.files.dates import NO_TIME, Stamps, Times
from stream_app.files.notes import listed, quoted
from stream_app.files.numbers import decimal_mark, to_numbers
from stream_app.files.rows import Rows, Texts, assign_roles, lacking, note_unused
from stream_app.files.scaling import note_assumed_unit
from stream_app.files.stamps import read_stamps
from stream_app.files.table import Table
from stream_app.files.units import MW, UNITS, unit_named
from stream_app.messages import limits
from stream_app.messages.events import FLEET

_NUMBERS = ("capacity", "latitude", "longitude", "availability")
_NAMES = ("technology", "zone", "provider")
_PERIOD = ("effective_from", "effective_until")
_COLUMNS = ["site_id", "capacity_mw", "latitude", "longitude", *_NAMES, *_PERIOD, "availability"]
_TOTALS = r"(?i)(?:grand |sub)?(?:totals?|totaal|sum|summe|gesamt):?"
_TECHNOLOGIES = {"pv": "solar", "solar pv": "solar", "photovoltaic": "solar"}


def utc(times: Times) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times.astype("datetime64[us]", copy=False), copy=False).tz_localize(
        "UTC"
    )


def read_sites(tables: Sequence[Table]) -> pd.DataFrame:
    if not tables:
        empty = pd.DataFrame(columns=_COLUMNS).astype(dict.fromkeys(_COLUMNS[1:4], float))
        empty = empty.astype({"availability": float})
        return empty.astype({"site_id": str, **dict.fromkeys(_PERIOD, "datetime64[us, UTC]")})
    return pd.concat(map(_read, tables), ignore_index=True)


def _read(table: Table) -> pd.DataFrame:
    roles = assign_roles(table, ("site_id", *_NUMBERS, *_NAMES, *_PERIOD))
    for role, name in (("site_id", "site_id"), ("capacity", "capacity_mw")):
        if role not in roles:
            raise lacking(table, name)
    note_unused(table, (column.position for column in roles.values()))
    rows = Rows(table, roles)
    codes, ids = site_column(rows, [])
    mark = decimal_mark(table, [roles[role].position for role in _NUMBERS if role in roles])
    frame = pd.DataFrame({"site_id": ids.array.take(codes), "capacity_mw": _capacity(rows, mark)})
    total = frame["site_id"].str.fullmatch(_TOTALS).to_numpy(bool)
    rows.drop(total & (len(rows) > 1), "site_id", "is a total, not a site")
    frame["latitude"], frame["longitude"] = _coordinates(rows, mark)
    for role in _NAMES:
        frame[role] = _names(rows, role)
    begin, end = (_period(rows, role) for role in _PERIOD)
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
    values, bad = to_numbers(pa.array(texts.str.rstrip("% ").tolist(), pa.string()), mark)
    unit, percent = rows.roles["availability"].unit, texts.str.endswith("%").to_numpy(bool)
    if unit and not unit.share:
        raise rows.table.error("availability is a share of the capacity: give it from 0 to 1")
    if unit == UNITS["%"] or 2 * (values[codes] > 1).sum() > (values[codes] > 0).sum():
        percent = np.ones(len(values), bool)
    values = np.where(percent, values / 100, values)
    wrong = (values < 0) | (values > 1) | (False if bad is None else bad)
    rows.note(wrong[codes], "availability", "is no share from 0 to 1 and counts as not stated")
    return np.where(wrong, np.nan, values)[codes]


def _coordinates(rows: Rows, mark: str) -> list[np.ndarray]:
    both = []
    for role, limit in (("latitude", 90), ("longitude", 360)):
        values, bad = np.full(len(rows), np.nan), np.zeros(len(rows), bool)
        if role in rows:
            values, bad = rows.values(role, mark)
            bad = bad | (np.abs(values) > limit)
            rows.note(bad, role, f"is no {role} in degrees, so the site has no coordinates")
        both.append((role, np.where(bad, np.nan, values), bad))
    for (role, values, _), (other, others, bad) in (both, both[::-1]):
        if role in rows:
            rows.note(
                ~np.isnan(values) & np.isnan(others) & ~bad, role, f"has no {other} beside it"
            )
    lost = np.isnan(both[0][1] + both[1][1])
    return [np.where(lost, np.nan, values) for _, values, _ in both]


def _names(rows: Rows, role: str) -> "pd.Series[str]":
    rows.supply(role, "")
    texts = rows.texts(role)
    names = pd.Series(texts.values.array.take(texts.codes))
    if role == "technology":
        names = names.str.lower().replace(_TECHNOLOGIES)
    bad = (
        (names.str.len() > limits.NAME_LENGTH) | ((names == FLEET) & (role == "zone"))
    ).to_numpy()
    rows.note(bad, role, f"cannot be the name of a {role} and counts as missing")
    return names.mask(bad | texts.missing())


def _period(rows: Rows, role: str) -> Times:
    if role not in rows:
        return np.full(len(rows), NO_TIME)
    clock, local = read_stamps(rows, role, optional=True)
    if not rows.options.timezone:
        dates = local & (clock == clock.astype("datetime64[D]"))
        rows.note(dates, role, "was read as midnight UTC; for local midnight, pass --timezone")
        local = local & ~dates
    return to_utc(rows, role, Stamps(clock, local), always(False))


def site_column(rows: Rows, known: Sequence[str]) -> Texts:
    """Each row's site. Rows without one are left out."""
    if (
        "site_id" not in rows
        and "unit" in rows
        and not any(map(unit_named, rows.texts("unit").values))
    ):
        rows.reassign("unit", "site_id")  # a generating unit
    rows.supply("site_id", rows.options.site_id)
    if "site_id" not in rows:
        raise lacking(rows.table, "site_id", "; for one site's file, pass --site-id")
    codes, ids = rows.texts("site_id")
    lengths = ids.str.len().to_numpy()
    rows.drop(
        ((lengths == 0) | (lengths > limits.NAME_LENGTH))[codes], "site_id", "is no site's id"
    )
    return Texts(codes, pd.Series(match_sites(rows.table, ids.tolist(), known), dtype=str))


def match_sites(table: Table, ids: list[str], known: Iterable[str]) -> list[str]:
    """Restore ids whose letter case or leading zeros a spreadsheet changed, where that is plain."""
    known = set(known)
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


def loosely(site: str) -> str:
    return site.lstrip("0") or "0" if site.isdigit() else site.casefold()


def totals_of(sites: pd.DataFrame) -> pd.DataFrame:
    """A table like `sites` whose sites are the zones, and "" for the whole fleet."""
    sites = sites.sort_values("effective_from", na_position="first", kind="stable")
    changes = pd.concat([sites["effective_from"], sites["effective_until"]]).dropna()
    periods = []
    for time in (pd.NaT, *changes.drop_duplicates().sort_values()):
        begun = sites[sites["effective_from"].isna() | (sites["effective_from"] <= time)]
        now = begun.drop_duplicates("site_id", keep="last")
        capacity = now["capacity_mw"].mask(now["effective_until"] <= time, 0)
        sums = {"": capacity.sum(), **capacity.groupby(now["zone"]).sum().to_dict()}
        periods += [(zone, total, time) for zone, total in sums.items()] * bool(len(sites))
    return pd.DataFrame(periods, columns=["site_id", "capacity_mw", "effective_from"])


def capacity_at(
    sites: pd.DataFrame, table: Table, ids: Texts, starts: Times, keep: np.ndarray
) -> np.ndarray:
    """Each row's capacity in MW, for values given as a share of it. NaN for an unknown site."""
    if sites.empty:
        raise InputError(f"{table.name} is in shares of capacity, so it needs a sites table")
    periods = sites.sort_values("effective_from", na_position="first", kind="stable")
    initial = periods.drop_duplicates("site_id").set_index("site_id")["capacity_mw"]
    capacity = initial.reindex(ids.values).to_numpy()[ids.codes]
    for _, period in periods[periods.duplicated("site_id")].iterrows():
        begin = period["effective_from"]
        later = True if pd.isna(begin) else starts >= begin.tz_localize(None).to_datetime64()
        capacity[(ids.values == period["site_id"]).to_numpy()[ids.codes] & later] = period[
            "capacity_mw"
        ]
    if (unknown := np.isnan(capacity) & keep).any():
        site = quoted(ids.values.iloc[ids.codes[unknown.argmax()]])
        table.notes.add(table.name, "has no capacity, so its shares count as missing", subject=site)
    return capacity
