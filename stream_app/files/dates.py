"""Dates and times as they are spelled. Each distinct spelling is parsed once, by pandas."""

import re
import warnings
from collections.abc import Iterable
from datetime import timedelta, tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stream_app.files.options import offset_named
from stream_app.methods.arrays import Mask

Times = NDArray[np.datetime64]
TIME = "datetime64[us]"
NO_TIME = np.datetime64("NaT", "us")
_EARLIEST, _LATEST = np.datetime64("1901-01-01", "us"), np.datetime64("2250-01-01", "us")

_ISO = r"\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:[\d:.]+"
_ZONED = (
    r"^(?P<clock>.*(?:\d:\d\d(?:[.,]\d+)?|\dT\d+)(?:\s*[AP]M)?)\s*"
    r"(?P<zone>(?:UTC|GMT)?\s*[+-]\d\d?(?::?\d\d)?|Z|[A-Z]{3,4})(?:\s+UTC|\s*\[.*\])?$"
)
_NUMERIC = r"^(?P<a>\d\d?)(?P<mark>[-/.])(?P<b>\d\d?)[-/.](?P<year>\d{4}|\d\d)\b,?(?P<rest>.*)$"
_YEAR_FIRST = r"^(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d{8}(?:T|\s|$))"
_MONTH = r"(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)[A-Z]*\.?"
_WORDS = rf"(?:\d\d?(?:ST|ND|RD|TH)?[-\s.]*{_MONTH}[-\s,]*|{_MONTH}\s+\d\d?\w*,?\s+)\d\d(?:\d\d)?\b"
# Only those that mean one thing. CST, IST and BST need --timezone.
_ABBREVIATIONS = {
    **{"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AEST": 10, "AEDT": 11, "JST": 9},
}


class Stamps(NamedTuple):
    clock: Times  # UTC, or the wall clock where `local`; NaT if missing or unreadable
    local: Mask


class DayOrder(NamedTuple):
    """What the spellings of a table show about 01/02/2025."""

    day_first: int  # how many can only be day first
    month_first: int
    doubtful: str | None  # one that could be either


def day_order(columns: Iterable["pd.Series[str]"]) -> DayOrder:
    found = [
        text for column in columns for text in column.tolist() if text[1:3].strip("0123456789")
    ]
    if not found:
        return DayOrder(0, 0, None)
    texts = pd.Series(found)
    parts = texts.str.extract(_NUMERIC).dropna()
    a, b = parts["a"].astype(int), parts["b"].astype(int)
    doubtful = texts[parts.index[(a <= 12) & (b <= 12) & (a != b)]]
    return DayOrder(
        int((a.between(13, 31) & (b <= 12)).sum()),
        int((b.between(13, 31) & (a <= 12)).sum()),
        doubtful.iloc[0] if len(doubtful) else None,
    )


def parse_dates(texts: "pd.Series[str]", day_first: bool, zone: tzinfo | None) -> Stamps:
    """`zone` explains abbreviations such as CST."""
    # Before version 3, pandas cannot parse a year as late as 9999.
    texts = texts.reset_index(drop=True).str.upper().str.replace("9999-12-31", "2250-01-01")
    for ending, naive in ((r"(?:Z|[+-]\d\d:\d\d)", False), ("", True)):
        if len(texts) and texts.str.fullmatch(_ISO + ending).all():
            quick = _naive(pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce"))
            if not np.isnat(quick).any():
                return Stamps(quick, np.full(len(texts), naive))
    zoned = texts.str.extract(_ZONED)
    clock, names = _wall_clock(zoned["clock"].fillna(texts), day_first), zoned["zone"]
    local = np.array(names.isna())
    for name in names.dropna().unique():
        rows = (names == name).to_numpy(bool, na_value=False)
        clock[rows] -= _offsets(name, clock[rows], zone)
    counted = texts.str.fullmatch(r"\d{5,19}(?:[.,]\d+)?(?:E\+?\d+)?").to_numpy(bool)
    if counted.any():
        numbers = texts[counted].str.replace(",", ".").astype(float).to_numpy(np.float64)
        clock[counted], local[counted] = _from_numbers(numbers)
    return Stamps(clock, local)


def are_ranges(texts: "pd.Series[str]") -> bool:
    """Whether cells such as 2025-07-01 01:00-02:00 end in a time of day, and not in an offset."""
    parts = texts[:200].str.extract(r"[T\s](\d\d?):(\d\d)\s*[-–]\s*(\d\d?):(\d\d)$").dropna()
    minutes = (parts.to_numpy(int) @ [-60, -1, 60, 1]) % 1440
    return len(parts[[2, 3]].drop_duplicates()) > 1 and bool(
        ((minutes > 0) & (minutes <= 60)).all()
    )


def within_reason(clock: Times) -> Times:
    """Year 1 is a database's way to say never, and year 9999 to say for ever."""
    bounded: Times = np.minimum(clock, _LATEST)
    bounded[clock < _EARLIEST] = NO_TIME
    return bounded


def _naive(times: Any) -> Times:
    return within_reason(pd.DatetimeIndex(times).tz_localize(None).to_numpy(TIME))


def _wall_clock(texts: "pd.Series[str]", day_first: bool) -> Times:
    parts = texts.str.extract(_NUMERIC).dropna()
    if len(parts):
        day, month = (parts["a"], parts["b"]) if day_first else (parts["b"], parts["a"])
        year = parts["year"].where(parts["year"].str.len() == 4, "20" + parts["year"])
        texts = texts.mask(
            texts.index.isin(parts.index), year + "-" + month + "-" + day + parts["rest"]
        )
    midnight = texts.str.contains(r"[T\s]24:00(?::00)?$").to_numpy(bool)
    texts = texts.str.replace(r"[T\s]24:00(?::00)?$", " 00:00", regex=True)
    dated = texts.str.contains(_YEAR_FIRST)
    clock = _naive(pd.to_datetime(texts.where(dated), format="ISO8601", errors="coerce", utc=True))
    # The general parser fills in whatever is missing, so it gets only texts with a whole date.
    # It also takes 2025-13-01 as 13 January.
    sound = dated & texts.str.contains(r"^\d{4}\D(?:0?[1-9]|1[0-2])\D\d+\W+\d\d?(?::|\s*[AP]M)")
    rest = np.isnat(clock) & (sound | texts.str.contains(_WORDS)).to_numpy(bool)
    if rest.any():
        with warnings.catch_warnings(action="ignore"):
            parsed = pd.to_datetime(texts[rest], format="mixed", errors="coerce", utc=True)
        clock[rest] = _naive(parsed)
    return clock + midnight * np.timedelta64(1, "D")


def _offsets(name: str, clock: Times, zone: tzinfo | None) -> NDArray[np.timedelta64]:
    """NaT for an abbreviation that is neither well known nor the zone's at that time."""
    offset = offset_named(name.strip())
    if offset is None and name in _ABBREVIATIONS:
        offset = timedelta(hours=_ABBREVIATIONS[name])
    offsets = np.full(len(clock), offset, "timedelta64[us]")
    if offset is None and zone:
        for i in np.flatnonzero(~np.isnat(clock)):
            for fold in (0, 1):
                time = clock[i].item().replace(tzinfo=zone, fold=fold)
                if time.tzname() == name:
                    offsets[i] = time.utcoffset()
    return offsets


def _from_numbers(numbers: np.ndarray) -> Stamps:
    """Excel's days and 202503011200 are local. Epoch seconds, or fractions of them, are UTC."""
    clock, local = np.full(len(numbers), NO_TIME), np.zeros(len(numbers), bool)
    for scale in (1, 1e3, 1e6, 1e9):
        rows = (numbers >= 3e8 * scale) & (numbers < 4.2e9 * scale)
        clock[rows] = (numbers[rows] / scale * 1e6).round().astype(np.int64).astype(TIME)
    rows = (numbers >= 30_000) & (numbers < 80_000)
    seconds = (numbers[rows] * 86_400).round().astype("timedelta64[s]")
    clock[rows], local[rows] = np.datetime64("1899-12-30") + seconds, True
    for digits in (8, 10, 12, 14):
        rows = (numbers >= 1990 * 10.0 ** (digits - 4)) & (numbers < 2100 * 10.0 ** (digits - 4))
        texts = pd.Series(numbers[rows].astype(np.int64)).astype(str).str.ljust(14, "0")
        late = (texts.str[8:] == "240000").to_numpy(bool)
        texts = texts.mask(late, texts.str[:8] + "000000")
        parsed = _naive(pd.to_datetime(texts, format="%Y%m%d%H%M%S", errors="coerce"))
        clock[rows], local[rows] = parsed + late * np.timedelta64(1, "D"), True
    return Stamps(clock, local)


def two_digit_year_first(text: str) -> bool:
    """Whether this could as well be year, month and day: 25-03-01."""
    return bool(re.match(r"\d\d-\d\d-\d\d(?!\d)", text))
