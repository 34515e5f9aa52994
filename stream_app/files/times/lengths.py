"""How long each row's interval is."""

import numpy as np
import pandas as pd

from stream_app.files.columns import Rows
from stream_app.files.options import MINUTES
from stream_app.files.times.cells import duration, holds_dates, numbers_periods, read_stamps
from stream_app.files.times.labels import Labels
from stream_app.files.times.zones import MINUTE
from stream_app.methods.arrays import Floats, Integers, Mask

_MINUTE = 60 * 10**6
_STEADY = 6
"""This many equal gaps in a row are a step, and not missing rows. At a series' end, half do."""


def interval_minutes(rows: Rows, labels: Labels, series: list[np.ndarray]) -> Integers:
    """As the table states, else as the user does, else the step between a series' rows."""
    minutes, clock = np.full(len(rows), labels.minutes or 0, np.int16), labels.stamps.clock
    if "minutes" in rows and not numbers_periods(rows):
        codes, texts = rows.texts("minutes")
        minutes = np.array([duration(text) for text in texts], np.int16)[codes]
        rows.drop(minutes < 0, "minutes", "is no length of time, such as 15 or PT15M")
    elif labels.role == "start" and "end" in rows and holds_dates(rows, "end"):
        length = np.ceil((read_stamps(rows, "end", optional=True).clock - clock) / MINUTE)
        long = rows.tally.count("over an hour", length > 60)
        if long and long > rows.tally.rows() / 2 > 1:
            raise rows.error(length > 60, "end", "ends an interval of more than an hour")
        length += length % 5 == 4  # it ends with its last minute
        minutes = np.where((length > 0) & (length <= 60) & (length % 5 == 0), length, 0)
    if not rows.tally.any("no length", minutes <= 0):
        return minutes.astype(np.int16)
    usual = rows.options.minutes or _steps(rows, labels, series)
    return np.where(minutes > 0, minutes, usual).astype(np.int16)


def _steps(rows: Rows, labels: Labels, series: list[np.ndarray]) -> Integers | int:
    """A meter may be replaced, and a run may grow coarser, at any row."""
    ticks = labels.stamps.clock.view(np.int64) * (-1 if labels.ending else 1)
    if not rows.tally.any("off the hour", (ticks % (60 * _MINUTE) != 0) & rows.keep):
        return 60
    rows.tally.need_all_rows()
    at = np.flatnonzero(rows.keep)
    at = at[np.lexsort([ticks[at], *(key[at] for key in reversed(series))])]
    opens = np.append(True, np.any([np.diff(key[at]).astype(bool) for key in series], axis=0))
    fresh = opens | np.append(True, np.diff(ticks[at]) != 0)
    once, opens = at[fresh], opens[fresh]
    gap = np.append(np.where(opens[1:], np.inf, np.diff(ticks[once]) / _MINUTE), np.inf)
    step = _steady(gap, opens, ticks[once] / _MINUTE)
    for group, least in ((series[0][once], 3), (np.zeros(len(once), np.int8), 1)):
        if np.isnan(step).any():
            step = np.where(np.isnan(step), _commonest(gap, group, least), step)
    steps = np.full(len(rows), 60.0)
    steps[at] = np.nan_to_num(step, nan=60)[np.cumsum(fresh) - 1]
    if (odd := ~np.isin(steps, MINUTES)).any():
        cause = (
            f"is in a series with steps of {steps[odd][0]:g} minutes: average it to 5, 10, 15, 20, "
            "30 or 60 minutes, or pass --minutes if rows are only missing"
        )
        rows.drop(odd, labels.role, cause)
    return np.where(odd, 60, steps).astype(np.int16)


def _steady(gap: Floats, opens: Mask, minute: Floats) -> Floats:
    """The step of the steady stretch that each row is in or beside; NaN if its series has none."""
    firsts = np.flatnonzero(opens | (gap != np.roll(gap, 1)))
    counts = np.diff(firsts, append=len(gap))
    at_end = opens[firsts] | np.isinf(gap[np.minimum(firsts + counts, len(gap) - 1)])
    steady = np.isin(gap[firsts], MINUTES) & (counts * (1 + at_end) >= _STEADY)
    stretches = pd.Series(np.where(np.repeat(steady, counts), gap, np.nan))
    by_series = stretches.groupby(np.cumsum(opens))
    before, after = by_series.ffill().to_numpy(), by_series.bfill().to_numpy()
    step, finer = np.fmax(before, after), np.fmin(before, after)
    if len(at := np.flatnonzero(finer < step)):
        # Between two steps, the finer reaches as far as a row shows it.
        shows = pd.Series((gap[at] < step[at]) | (minute[at] % step[at] != 0))
        between = np.cumsum(np.diff(at, prepend=-1) != 1)
        since, until = shows.groupby(between).cummax(), shows[::-1].groupby(between[::-1]).cummax()
        reached = np.where(after[at] < before[at], since, until[::-1])
        step[at] = np.where(reached, finer[at], step[at])
    return step


def _commonest(gap: np.ndarray, group: np.ndarray, least: int) -> np.ndarray:
    """Each row's group's commonest gap, if that occurs `least` times. Ties go to the longer."""
    given = gap <= 60
    counts = pd.DataFrame({"group": group[given], "gap": gap[given]}).value_counts().reset_index()
    counts = counts[counts["count"] >= least].sort_values(["count", "gap"])
    best = np.full(int(group.max()) + 1, np.nan)
    counts = counts.drop_duplicates("group", keep="last")
    best[counts["group"].to_numpy()] = counts["gap"].to_numpy()
    return best[group]
