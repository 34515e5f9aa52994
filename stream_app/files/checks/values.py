"""Values that cannot be meant as they stand, each with the other reading that would fit."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from stream_app.files.notes import listed
from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.sun import sun_elevation

_SAMPLED_ROWS = 400_000
_LEAST = 12
"""A site is judged on at least this many values, half of them distinct: a stuck meter is not."""
_SHARES = "stay below 1 MW. They are either MW, or shares of capacity: pass --unit pu."
_KILO = "They are either MW or kW: pass --unit, or end their columns' names in _kw or _mw."


class _Widespread(str):
    """A finding that counts only at most sites. At a few, it may be an outage or an extension."""


class _Series(NamedTuple):
    """One site's values in one table, in order of time."""

    seconds: Integers
    power: Floats
    minutes: Integers
    high: float  # one that a few wild cells do not move; NaN if there are too few
    top: float


def implausible(
    sites: pd.DataFrame, forecasts: pd.DataFrame, actuals: pd.DataFrame, scope: str = ""
) -> list[str]:
    """One sentence for each finding. Both tables have `site_id`, `start` and `power_mw`."""
    if len(actuals) > _SAMPLED_ROWS:  # whole days, spread over the period
        days = actuals["start"].to_numpy("M8[us]").astype("M8[D]").view(np.int64)
        actuals = actuals[(days - days[0]) % -(-len(actuals) // _SAMPLED_ROWS) == 0]
    tables = {"actuals": _by_site(actuals), "forecasts": _by_site(forecasts)}
    capacity = sites.groupby("site_id")["capacity_mw"].max().to_dict()
    solar = sites[sites["technology"] == "solar"].dropna(subset="latitude")
    places = {s["site_id"]: (s["latitude"], s["longitude"]) for s in solar.to_dict("records")}
    findings = defaultdict(list)
    for name, other in (("actuals", "forecasts"), ("forecasts", "actuals")):
        for site, own in tables[name].items():
            size, theirs = capacity.get(site) or np.nan, tables[other].get(site)
            finding = (
                _against_itself(own, size, name)
                or _against_the_other(own, theirs, size, other)
                or _against_capacity(own, size)
                or _against_the_sun(own, places.get(site))
                or _far_below(own, theirs, size)
            )
            if finding:
                findings[name, finding].append(site)
    return [
        f"The {scope}{name}{f' of {listed(ids)}' * (ids != [''])} {finding}"
        for (name, finding), ids in findings.items()
        if not isinstance(finding, _Widespread) or 2 * len(ids) > len(tables[name])
    ]


def _by_site(frame: pd.DataFrame) -> dict[str, _Series]:
    frame = frame[np.isfinite(frame["power_mw"].to_numpy(float))]
    if frame.empty:
        return {}
    codes, ids = pd.factorize(frame["site_id"])
    seconds = frame["start"].to_numpy("M8[us]").view(np.int64) // 10**6
    minutes = frame["minutes"].to_numpy() if "minutes" in frame else np.full(len(frame), 60)
    power, order = frame["power_mw"].to_numpy(float), np.lexsort((seconds, codes))
    found = {}
    for site, at in zip(ids, np.split(order, np.cumsum(np.bincount(codes))), strict=False):
        found[site] = _Series(seconds[at], power[at], minutes[at], *_sizes(power[at]))
    return found


def _sizes(power: Floats) -> tuple[float, float]:
    """The 75th and the 98th percentile of the values above zero."""
    given = np.sort(power[power > 0])
    if len(given) < _LEAST or np.count_nonzero(np.diff(given)) < _LEAST / 2:
        return np.nan, np.nan
    return given[len(given) * 3 // 4], given[int(0.98 * (len(given) - 1))]


def _against_itself(own: _Series, capacity: float, name: str) -> str | None:
    below = _sizes(-own.power)[0]
    far = below > 0.05 * capacity or (below > 0 and np.isnan(capacity))
    if far and (own.power < -below / 4).sum() > 3 * (own.power > below / 4).sum():
        remedy = "pass --meter reversed" if name == "actuals" else "change their sign"
        return f"are negative. They are consumption, or else output of reversed sign: {remedy}."
    if name == "forecasts":
        return None
    hourly = (own.seconds % 3600 == 0) & np.append(True, np.diff(own.seconds) > 0)
    changes = np.diff(own.power[hourly])
    rises = changes[changes > 0]
    enough = len(rises) >= (_LEAST if own.high > capacity else 4 * _LEAST)
    if enough and (changes < 0).sum() < 0.2 * len(rises) and rises.std() > 0.1 * rises.mean():
        return (
            "hardly ever fall. They are either each interval's output, or the running total of a "
            "cumulative counter: pass --meter counter."
        )
    return None


def _against_capacity(own: _Series, capacity: float) -> str | None:
    beyond = own.power[own.power > 20 * capacity]
    if len(beyond) > 0.1 * (own.power > 0).sum() and _sizes(beyond)[0] > 0:
        return f"reach over 20 times the capacity. {_KILO}"
    if own.high > 1.5 * capacity and 30 < own.top <= 105:
        return _Widespread("exceed the capacity, and fit as percent shares of it: pass --unit %.")
    if own.high > 1.5 * capacity:
        return _Widespread(
            "often exceed the capacity by half. Either that is too small, or they are in another "
            "unit or of another interval: check --unit and --minutes."
        )
    return None


def _against_the_other(
    own: _Series, other: _Series | None, capacity: float, name: str
) -> str | None:
    """A known factor between the tables, over the hours that both have."""
    if other is None or np.isnan(own.high + other.high):
        return None
    at = np.searchsorted(other.seconds, own.seconds // 3600 * 3600).clip(max=len(other.power) - 1)
    both = other.seconds[at] // 3600 == own.seconds // 3600
    ours = own.power[both].clip(0, own.top).sum()
    theirs = other.power[at[both]].clip(0, other.top).sum()
    ratio = theirs / ours if both.sum() >= _LEAST and ours else other.high / own.high
    if 250 < 1 / max(ratio, 1e-9) < 4000 and not own.high <= 1.5 * capacity:
        return f"are about 1,000 times the {name}. {_KILO}"
    if own.top <= 1.05 and capacity > 2 and 0.7 < ratio / capacity < 1.4:
        return _SHARES if capacity > 10 and both.sum() >= 96 else _Widespread(_SHARES)
    if 250 < ratio < 4000 and other.high <= 1.5 * capacity:
        return f"are about a thousandth of the {name}. {_KILO}"
    if 30 < own.top <= 105 and 0.85 < 100 * ratio / capacity < 1.18 and not 60 < capacity < 170:
        return _Widespread(f"fit the {name} not as MW but as shares of capacity: pass --unit %.")
    parts = 60 / np.median(own.minutes)
    if parts**0.8 < ratio < parts**1.2 and both.sum() >= 4 * _LEAST:
        return _Widespread(f"fit the {name} not as power but as energy: pass --unit MWh or kWh.")
    return None


def _against_the_sun(own: _Series, place: tuple[float, float] | None) -> str | None:
    if place is None or np.isnan(own.high):
        return None
    some = slice(None, None, len(own.power) // 2000 * 2 + 1)
    power = own.power[some].clip(0, own.top)
    sun = sun_elevation(own.seconds[some] + 30 * own.minutes[some], *place)
    idle_by_day = (power[sun > 0] < 0.01 * own.top).sum() > 0.15 * (sun > 0).sum()
    if power[sun < -6].sum() > 0.1 * power.sum() and idle_by_day:
        return _Widespread(
            "have solar output at night, when the sun is down. Either the times are in another "
            "zone (check --timezone), or the coordinates are wrong (west is negative)."
        )
    return None


def _far_below(own: _Series, other: _Series | None, capacity: float) -> str | None:
    """Where the other table is as low, or there is none."""
    if other is not None and other.top > 3 * own.top:
        return None
    if 0.3 < own.top <= 1.05 and capacity > (3 if len(own.power) >= 100 else 10):
        return _Widespread(_SHARES)
    if own.top < 0.002 * capacity:
        return _Widespread(
            "stay below 0.2% of capacity. Either they are in a larger unit (pass --unit MW), or "
            "the capacity is in kW (name its column capacity_kw)."
        )
    return None
