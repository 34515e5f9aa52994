"""Local times to UTC, across both clock changes."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from stream_app.files.columns import Rows
from stream_app.files.times.spellings import TIME, Stamps, Times
from stream_app.files.times.zones import HOUR, MINUTE, Instants, zones_for
from stream_app.methods.arrays import Integers, Mask

Choice = Callable[[Instants], tuple[Mask, Mask]]
"""Says which rows it can place, and which of those are the second of two instants."""


def to_utc(
    rows: Rows,
    role: str,
    stamps: Stamps,
    by_order: Choice,
    marked: Mask | None = None,
    own: bool = True,
) -> Times:
    """`marked` is the rows that the table marks as the repeat, if it marks any."""
    zone = zones_for(rows, role, stamps, own)
    if zone is None:
        return stamps.clock
    both = Instants(*(np.where(stamps.local, t, stamps.clock) for t in zone.instants(stamps.clock)))
    skipped = stamps.local & np.isnat(both.first)
    rows.drop(skipped, role, f"does not exist in {zone}, whose clocks skip it: check --timezone")
    twice, given = both.twice() & rows.keep, rows.options.repeated_hour
    if not rows.tally.any(f"{role} twice", twice):
        return both.first
    if marked is not None:
        second = marked
    elif given == "drop":
        rows.drop(twice, role, f"occurs twice in {zone}", bearable=1)
        second = twice
    elif given in ("first", "second"):
        second = np.full(len(rows), given == "second")
    else:
        placed, second = by_order(both)
        if given is None and rows.tally.any(f"{role} unplaced", twice & ~placed):
            cause = (
                f"occurs twice in {zone}, and neither a mark nor the order of the rows says which "
                "is meant: pass --repeated-hour order, first, second or drop"
            )
            raise rows.error(twice & ~placed, role, cause)
        if given is None:
            cause = f"occurs twice in {zone} and was placed by the order of the rows"
            rows.note(twice, role, f"{cause}; --repeated-hour overrides that")
    return np.where(second, both.second, both.first)


def always(second: bool) -> Choice:
    return lambda both: (np.ones(len(both.first), bool), np.full(len(both.first), second))


def in_sequence(
    rows: Rows, series: list[np.ndarray], minutes: Integers, back: np.ndarray
) -> Choice:
    """Place the rows of a series that steps evenly through the repeated hour, in either direction.

    Any other row counts as the second if its series has had that reading before. `back` leads
    from each reading to its interval's start.
    """

    def choose(both: Instants) -> tuple[Mask, Mask]:
        at = np.flatnonzero(_near_a_repeat(rows, both) & rows.keep)
        starts = {"first": both.first[at] - back[at], "second": both.second[at] - back[at]}
        columns = _keys(series, at).assign(**starts, minutes=minutes[at])
        near, own = rows.tally.pooled("near a repeat", columns)
        first, second = near["first"].to_numpy(TIME), near["second"].to_numpy(TIME)
        group = _groups(near, len(series), first.astype("datetime64[Y]"))
        place = pd.Series(group).groupby(group).cumcount().to_numpy()
        later = pd.DataFrame({"group": group, "time": first}).duplicated().to_numpy()
        placed, length = np.zeros(len(near), bool), near["minutes"].to_numpy() * MINUTE
        for step in (length, -length):
            origin = pd.Series(first - place * step).mask(first < second).groupby(group)
            expected = origin.transform("first").to_numpy(TIME) + place * step
            fits = pd.Series((expected == first) | (expected == second)).groupby(group)
            even = fits.transform("all").to_numpy(bool)
            placed, later = placed | even, np.where(even, expected == second, later)
        return _spread(rows, at, placed[own]), _spread(rows, at, later[own])

    return choose


def _near_a_repeat(rows: Rows, both: Instants) -> Mask:
    twice, near = both.twice(), np.zeros(len(rows), bool)
    firsts = rows.tally.distinct("first of two", both.first[twice])
    seconds = rows.tally.distinct("second of two", both.second[twice])
    days = firsts.astype("datetime64[D]")
    for day in np.unique(days):
        begin, end = firsts[days == day].min() - 2 * HOUR, seconds[days == day].max() + 2 * HOUR
        near |= (both.first >= begin) & (both.first <= end)
    return near


def in_runs(rows: Rows, series: list[np.ndarray], starts: Times) -> Choice:
    """Place the issue times of two runs with one label: the later run reaches further."""

    def choose(both: Instants) -> tuple[Mask, Mask]:
        at = np.flatnonzero(both.twice() & rows.keep)
        columns = _keys(series, at).assign(issued=both.first[at], start=starts[at])
        twice, own = rows.tally.pooled("runs of one label", columns)
        group, start = _groups(twice, len(series), twice["issued"].to_numpy()), twice["start"]
        run = (start.groupby(group).diff() < pd.Timedelta(0)).groupby(group).cumsum()
        reach = start.groupby([group, run.to_numpy()]).transform("max")
        least, most = (reach.groupby(group).transform(end) for end in ("min", "max"))
        two = (run.groupby(group).transform("max") == 1) & (least < most)
        later = np.where(two, reach == most, run > 0)
        return _spread(rows, at, two.to_numpy(bool)[own]), _spread(rows, at, later[own])

    return choose


def _keys(series: list[np.ndarray], at: Integers) -> pd.DataFrame:
    return pd.DataFrame({f"series {i}": key[at] for i, key in enumerate(series)})


def _spread(rows: Rows, at: Integers, values: Mask) -> Mask:
    every = np.zeros(len(rows), bool)
    every[at] = values
    return every


def _groups(pooled: pd.DataFrame, series: int, time: Times) -> Integers:
    """By the first `series` columns, and by `time`."""
    frame = pooled.iloc[:, :series].assign(time=time)
    return frame.groupby(list(frame.columns), dropna=False).ngroup().to_numpy(np.int64)
