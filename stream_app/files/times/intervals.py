"""Each row's interval, as a UTC start and a length, however the table labels it."""

import numpy as np
import pandas as pd

from stream_app.files.columns import YES, Rows
from stream_app.files.times.clock_changes import in_sequence, to_utc
from stream_app.files.times.labels import Labels, read_labels
from stream_app.files.times.lengths import interval_minutes
from stream_app.files.times.spellings import Stamps, Times
from stream_app.files.times.zones import HOUR, MINUTE, Zones, zones_for
from stream_app.methods.arrays import Integers, Mask

_SUMMER = rf"{YES}|s|d|summer|sommer|dst|daylight|[a-z]dt|[a-z]est|bst"


def read_intervals(
    rows: Rows, series: list[np.ndarray], labels: Labels | None = None
) -> tuple[Times, Integers]:
    """Starts and minutes. `series` are the keys that set series apart, the site first."""
    labels = labels or read_labels(rows)
    role, (clock, local), ending, repeats, _ = labels
    minutes = interval_minutes(rows, labels, series)
    back = minutes * MINUTE * ending
    if zone := zones_for(rows, role, labels.stamps):
        if ending:
            on_wall = local & _ends_on_the_wall(rows, labels, back, zone)
            clock, back = clock - on_wall * back, ~on_wall * back
        if repeats is None:
            repeats = _flagged(rows, clock, zone)
            if repeats is not None and not _tells_apart(rows, repeats, clock, zone, series):
                repeats = None
    order = in_sequence(rows, series, minutes, back)
    return to_utc(rows, role, Stamps(clock, local), order, repeats) - back, minutes


def _ends_on_the_wall(rows: Rows, labels: Labels, length: np.ndarray, zone: Zones) -> Mask:
    """The labels that are the start's wall clock plus the length, rather than an instant.

    The two differ only at a clock change. In spring the hour from 01:00 ends at 02:00 or 03:00,
    and only one reading of either exists. In autumn one style repeats 01:00 and the other 02:00.
    """
    clock = labels.stamps.clock
    end, start = zone.instants(clock), zone.instants(clock - length)
    opens = rows.tally.count("opening", end.twice() & ~start.twice() & rows.keep)
    closing = start.twice() & ~end.twice() & rows.keep
    closes = rows.tally.count("closing", closing)
    marks = _flagged(rows, clock - length, zone) if labels.repeats is None else labels.repeats
    by_start = 0 < opens < closes or labels.role in ("hour", "hour_ending")
    if marks is not None and "summer" not in rows and not by_start:
        flags = rows.matches("repeated", YES) if "repeated" in rows else marks
        marked = rows.tally.any("marks close", marks & closing)
        by_start = marked and rows.tally.any("flags close", flags & closing)
    in_spring = np.isnat(end.first) & (np.isnat(start.first) == 0)
    skips = labels.role == "hour_ending" and rows.tally.any("in spring", in_spring)
    both_given = np.isnat(start.first) & skips
    return in_spring | both_given | (by_start & (end.twice() | start.twice()))


def _tells_apart(
    rows: Rows, repeats: Mask, clock: Times, zone: Zones, series: list[np.ndarray]
) -> bool:
    """Whether the flag can be believed. It may be empty, or the same for both repeated hours."""
    at = np.flatnonzero(zone.instants(clock).twice() & rows.keep)
    if len(rows.tally.distinct("flags", repeats[at])) != 1:
        return True
    missing = rows.texts("summer" if "summer" in rows else "repeated").missing()[at]
    keys = pd.DataFrame({i: key[at] for i, key in enumerate([*series, clock])})
    keys = rows.tally.pooled("flagged alike", keys)[0]
    return rows.tally.any("flag given", ~missing) and not keys.duplicated().any()


def _flagged(rows: Rows, clock: Times, zone: Zones) -> Mask | None:
    """The rows that a flag column marks as the repeat. A flag set all summer marks the first."""
    if "summer" in rows:
        return ~rows.matches("summer", _SUMMER)
    if "repeated" not in rows:
        return None
    flag, twice = rows.matches("repeated", _SUMMER) & rows.keep, zone.instants(clock).twice()
    elsewhere = flag & ~twice & ~zone.instants(clock - HOUR).twice()
    elsewhere &= ~zone.instants(clock + HOUR).twice()
    return ~flag if rows.tally.any("flagged elsewhere", elsewhere) else flag
