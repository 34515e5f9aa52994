"""How long each row's interval is."""

import re

import numpy as np
import pandas as pd

from stream_app.files.dates import Times
from stream_app.files.numbers import MISSING
from stream_app.files.options import MINUTES
from stream_app.files.rows import Rows
from stream_app.methods.arrays import Integers

_DURATION = re.compile(
    r"(?:pt)?\s*(\d{1,4})(?:\.0)?\s*(m|mins?|minutes?|t|h|hours?)?|0?(\d):(\d\d):00"
)
_HOUR = 3600 * 10**6


def interval_minutes(rows: Rows, role: str, clock: Times, series: list[np.ndarray]) -> Integers:
    """As the table states, else as the user does, else the usual step between a series' rows.

    `series` are the keys that set one series apart from another, the site first.
    """
    minutes = np.zeros(len(rows), np.int16)
    if "minutes" in rows and not _numbers_periods(rows):
        codes, texts = rows.texts("minutes")
        minutes = np.array([_duration(text) for text in texts], np.int16)[codes]
        rows.drop(minutes < 0, "minutes", "is no length of time, such as 15 or PT15M")
    if not rows.tally.any("no length", minutes <= 0):
        return minutes
    usual = rows.options.minutes or _usual_step(rows, role, clock, series)
    return np.where(minutes > 0, minutes, usual).astype(np.int16)


def _numbers_periods(rows: Rows) -> bool:
    """Whether a column named period counts the periods of a day, as in Britain's market."""
    texts = rows.texts("minutes").values
    return (
        rows.roles["minutes"].key == "period"
        and bool(texts.str.isdigit().any())
        and not set(texts) <= set(map(str, MINUTES))
    )


def _duration(text: str) -> int:
    """0 if it is not given and -1 if it is unreadable."""
    if not (match := _DURATION.fullmatch(text.lower())):
        return 0 if text.lower() in MISSING else -1
    if match[3]:
        return 60 * int(match[3]) + int(match[4])
    return min(int(match[1]) * (60 if (match[2] or "").startswith("h") else 1), 9999) or -1


def _usual_step(rows: Rows, role: str, clock: Times, series: list[np.ndarray]) -> Integers | int:
    """Day by day, as a meter may be replaced; where a day shows too little, the site's."""
    ticks = clock.view(np.int64)
    if not rows.tally.any("off the hour", (ticks % _HOUR != 0) & rows.keep):
        return 60
    rows.tally.need_all_rows()
    at = np.flatnonzero(rows.keep)
    at = at[np.lexsort([ticks[at], *(key[at] for key in reversed(series))])]
    same = np.ones(len(at), bool)
    same[0] = False
    for key in series:
        same[1:] &= np.diff(key[at]).astype(bool) == 0
    gap = np.diff(ticks[at], prepend=0) / 60e6
    gap[~same | (gap == 0) | (gap > 60)] = np.nan
    day = np.cumsum(~same | (np.diff(ticks[at] // (24 * _HOUR), prepend=0) != 0))
    step = np.full(len(at), np.nan)
    for group, least in ((day, 3), (series[0][at], 3), (np.zeros(len(at), np.int8), 1)):
        if np.isnan(step).any():
            step = np.where(np.isnan(step), _commonest(gap, group, least), step)
        if group is day:
            step[~np.isin(step, MINUTES)] = np.nan
    steps = np.full(len(rows), 60.0)
    steps[at] = np.nan_to_num(step, nan=60)
    odd = ~np.isin(steps, MINUTES)
    if odd.any():
        cause = (
            f"is in a series with steps of {steps[odd][0]:g} minutes: average it to 5, 10, 15, 20, "
            "30 or 60 minutes, or pass --minutes if rows are only missing"
        )
        rows.drop(odd, role, cause)
    return np.where(odd, 60, steps).astype(np.int16)


def _commonest(gap: np.ndarray, group: np.ndarray, least: int) -> np.ndarray:
    """Each row's group's commonest gap, if that occurs `least` times. Ties go to the longer."""
    given = ~np.isnan(gap)
    counts = pd.DataFrame({"group": group[given], "gap": gap[given]}).value_counts().reset_index()
    counts = counts[counts["count"] >= least].sort_values(["count", "gap"])
    best = np.full(int(group.max()) + 1, np.nan)
    counts = counts.drop_duplicates("group", keep="last")
    best[counts["group"].to_numpy()] = counts["gap"].to_numpy()
    return best[group]
