"""Dates and times as they are spelled. Each distinct spelling is parsed once, by pandas."""

import warnings
from collections.abc import Iterable
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stream_app.files.vocabulary import fixed_offset, zone_using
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
_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?:\s*[AP]M)?"
_RANGE = rf"^(.*{_CLOCK}[^-–]*?)(?:\s[-–]\s|/)\w.*\s?{_CLOCK}.*$"


class Stamps(NamedTuple):
    clock: Times  # UTC, or the wall clock where `local`; NaT if missing or unreadable
    local: Mask

    @classmethod
    def in_utc(cls, times: Times) -> "Stamps":
        return cls(times, np.zeros(len(times), bool))


class DayOrder(NamedTuple):
    """What the spellings of a table show about 01/02/2025."""

    day_first: int  # how many can only be day first
    month_first: int
    doubtful: str | None  # one that could be either


def day_order(columns: Iterable["pd.Series[str]"]) -> DayOrder:
    found = [text for cells in columns for text in cells.tolist() if text[1:3].strip("0123456789")]
    if not found:
        return DayOrder(0, 0, None)
    texts = pd.Series(found)
    parts = texts.str.extract(_NUMERIC).dropna()
    a, b = parts["a"].astype(int), parts["b"].astype(int)
    doubtful = texts[parts.index[(a <= 12) & (b <= 12) & (a != b)]]
    day_first, month_first = a.between(13, 31) & (b <= 12), b.between(13, 31) & (a <= 12)
    return DayOrder(int(day_first.sum()), int(month_first.sum()), next(iter(doubtful), None))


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
    zone = zone_using(filter(str.isalpha, names.dropna().unique()), zone) or zone
    for name in names.dropna().unique():
        rows = (names == name).to_numpy(bool, na_value=False)
        clock[rows] -= np.array(fixed_offset(name, zone), "timedelta64[us]")
    counted = texts.str.fullmatch(r"\d{5,19}(?:[.,]\d+)?(?:E\+?\d+)?").to_numpy(bool)
    if counted.any():
        numbers = texts[counted].str.replace(",", ".").astype(float).to_numpy(np.float64)
        clock[counted], local[counted] = _from_numbers(numbers)
    return Stamps(clock, local)


def range_starts(texts: "pd.Series[str]") -> "pd.Series[str]":
    """The start of each cell such as 2025-07-01 01:00-02:00, whose end could pass for an offset."""
    head = texts[:200]
    if not head.str.contains(r":\d\d.*(?:[-–/].*:\d\d|\()").any():
        return texts
    parts = head.str.extract(r"(?:^|[T\s])(\d\d?):(\d\d)(\s*)[-–]\s*(\d\d?):(\d\d)$").dropna()
    spaced, parts = (parts[2] != "").all(), parts.drop(columns=2).astype(int)
    minutes = (parts.to_numpy() @ [-60, -1, 60, 1]) % 1440
    several = spaced or len(parts[[3, 4]].drop_duplicates()) > 1
    if len(parts) and several and ((minutes > 0) & (minutes <= 60)).all():
        return texts.str.replace(r"\s*[-–]\s*\d\d?:\d\d$", "", regex=True)
    texts = texts.str.replace(_RANGE, r"\1", regex=True).str.strip()
    return texts.str.replace(r"\(([A-Z]{3,4})\)$", r"\1", regex=True)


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
        turned = year + "-" + month + "-" + day + parts["rest"]
        texts = texts.mask(texts.index.isin(parts.index), turned)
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
