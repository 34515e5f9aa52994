"""Local times to UTC, across both clock changes."""

from collections.abc import Callable
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from stream_app.files.dates import TIME, Stamps, Times
from stream_app.files.options import zone_named
from stream_app.files.rows import Rows
from stream_app.methods.arrays import Integers, Mask

HOUR = np.timedelta64(1, "h")
MINUTE = np.timedelta64(1, "m")


class Instants(NamedTuple):
    """What a clock reading may mean. Both are NaT for one that the clocks skip."""

    first: Times
    second: Times

    def twice(self) -> Mask:
        return self.first < self.second


Choice = Callable[[Instants], tuple[Mask, Mask]]
"""Says which rows it can place, and which of those are the second of two instants."""


def instants(wall: Times, zone: tzinfo) -> Instants:
    codes, distinct = pd.factorize(wall.astype(TIME).view(np.int64))
    clock = pd.DatetimeIndex(distinct.view(TIME))
    one, other = (
        clock.tz_localize(zone, ambiguous=np.full(len(clock), summer), nonexistent="NaT")
        .tz_convert(None)
        .to_numpy(TIME)
        for summer in (True, False)
    )
    return Instants(np.minimum(one, other)[codes], np.maximum(one, other)[codes])


def zone_for(rows: Rows, role: str, stamps: Stamps) -> tzinfo | None:
    """The zone of the local times, if there are any that can be used."""
    if not (stamps.local & rows.keep).any():
        return None
    if rows.options.timezone:
        return zone_named(rows.options.timezone)
    cause = "has no time zone: pass --timezone, as in --timezone UTC or --timezone Europe/Brussels"
    rows.drop(stamps.local, role, cause, bearable=0.01)
    return None


def to_utc(
    rows: Rows, role: str, stamps: Stamps, by_order: Choice, marked: Mask | None = None
) -> Times:
    """`marked` is the rows that the table marks as the repeat, if it marks any."""
    zone = zone_for(rows, role, stamps)
    if zone is None:
        return stamps.clock
    both = Instants(
        *(np.where(stamps.local, t, stamps.clock) for t in instants(stamps.clock, zone))
    )
    skipped = stamps.local & np.isnat(both.first)
    rows.drop(skipped, role, f"does not exist in {zone}, whose clocks skip it: check --timezone")
    twice, given = both.twice() & rows.keep, rows.options.repeated_hour
    if not twice.any():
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
        if given is None and (twice & ~placed).any():
            cause = (
                f"occurs twice in {zone}, and neither a mark nor the order of the rows says which "
                "is meant: pass --repeated-hour order, first, second or drop"
            )
            raise rows.error(twice & ~placed, role, cause)
        if given is None:
            cause = (
                f"occurs twice in {zone} and was placed by the order of the rows; "
                "--repeated-hour overrides that"
            )
            rows.note(twice, role, cause)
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
        twice = both.twice()
        days = np.unique(both.first[twice].astype("datetime64[D]"))
        near = np.zeros(len(rows), bool)
        for day in days:
            fold = twice & (both.first.astype("datetime64[D]") == day)
            begin, end = both.first[fold].min() - 2 * HOUR, both.second[fold].max() + 2 * HOUR
            near |= (both.first >= begin) & (both.first <= end)
        at = np.flatnonzero(near & rows.keep)
        first, second = both.first[at] - back[at], both.second[at] - back[at]
        group = _groups([*(key[at] for key in series), first.astype("datetime64[Y]")])
        place = pd.Series(group).groupby(group).cumcount().to_numpy()
        seen = pd.DataFrame({"group": group, "time": first}).duplicated().to_numpy()
        placed, later = np.zeros(len(rows), bool), np.zeros(len(rows), bool)
        later[at] = seen
        for step in (minutes[at] * MINUTE, -minutes[at] * MINUTE):
            origin = pd.Series(first - place * step).mask(twice[at]).groupby(group)
            expected = origin.transform("first").to_numpy(TIME) + place * step
            fits = pd.Series((expected == first) | (expected == second)).groupby(group)
            even = fits.transform("all").to_numpy()
            placed[at[even]], later[at[even]] = True, (expected == second)[even]
        return placed, later

    return choose


def in_runs(rows: Rows, series: list[np.ndarray], starts: Times) -> Choice:
    """Place the issue times of two runs with one label: the later run reaches further."""

    def choose(both: Instants) -> tuple[Mask, Mask]:
        at = np.flatnonzero(both.twice() & rows.keep)
        group = _groups([*(key[at] for key in series), both.first[at]])
        start = pd.Series(starts[at])
        run = (start.groupby(group).diff() < pd.Timedelta(0)).groupby(group).cumsum()
        reach = start.groupby([group, run.to_numpy()]).transform("max")
        least, most = (reach.groupby(group).transform(end) for end in ("min", "max"))
        two = (run.groupby(group).transform("max") == 1) & (least < most)
        placed, later = np.zeros(len(rows), bool), np.zeros(len(rows), bool)
        placed[at], later[at] = two, np.where(two, reach == most, run > 0)
        return placed, later

    return choose


def _groups(keys: list[np.ndarray]) -> Integers:
    frame = pd.DataFrame(dict(enumerate(keys)))
    return frame.groupby(list(frame.columns), dropna=False).ngroup().to_numpy(np.int64)
