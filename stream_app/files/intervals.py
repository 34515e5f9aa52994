"""Each row's interval, as a UTC start and a length, however the table labels it."""

from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from stream_app.files.clocks import HOUR, MINUTE, in_sequence, instants, to_utc, zone_for
from stream_app.files.dates import Stamps, Times
from stream_app.files.headings import Heading, heading
from stream_app.files.rows import Rows, is_unnamed, lacking
from stream_app.files.spacing import interval_minutes
from stream_app.files.stamps import holds_dates, read_stamps, time_of_day
from stream_app.files.table import Table
from stream_app.methods.arrays import Integers, Mask

_LABELS = ("start", "end", "hour_ending", "hour_beginning", "hour", "date")
TIME_ROLES = (*_LABELS, "repeated", "summer", "minutes")
_DAY = 86_400 * 10**6
_YES = ("y", "yes", "true", "t", "1", "x")


class Labels(NamedTuple):
    role: str
    stamps: Stamps
    ending: bool
    repeats: Mask | None = None  # the rows whose label marks them as the repeated hour


def require_time(table: Table, roles: dict[str, Heading]) -> None:
    """A first column without a name is the time, as pandas writes an index."""
    if not roles.keys() & set(_LABELS):
        unnamed = [i for i, name in enumerate(table.columns) if is_unnamed(name)]
        if not unnamed:
            raise lacking(table, "start (or end, or a date and an hour_ending)")
        roles["start"] = heading(unnamed[0], table.columns[unnamed[0]])


def read_labels(rows: Rows) -> Labels:
    given = [role for role in _LABELS if role in rows]
    role = next((role for role in given[:-1] if role != "hour"), given[0])
    ending = role in ("end", "hour_ending") or (rows.options.interval_ending and "end" not in rows)
    ending = ending and role != "hour_beginning"
    if role == "date" or "date" not in rows or holds_dates(rows, role):
        stamps = read_stamps(rows, role)
        if "hour" in rows and role != "hour" and _all_midnight(rows, stamps):
            return _with_hours(rows, "hour", stamps, ending)
        if role == "date" and _all_midnight(rows, stamps) and rows.tally.rows() > 1:
            raise lacking(rows.table, "for the time of day (time, hour_ending or hour_beginning)")
        _check_not_daily(rows, role, stamps)
        return Labels(role, stamps, ending)
    return _with_hours(rows, role, read_stamps(rows, "date"), ending)


def _all_midnight(rows: Rows, stamps: Stamps) -> bool:
    return not rows.tally.any(
        "after midnight", (stamps.clock.view(np.int64) % _DAY != 0) & rows.keep
    )


def _check_not_daily(rows: Rows, role: str, stamps: Stamps) -> None:
    """A daily table's values would pass for those of one hour."""
    if rows.options.minutes or "minutes" in rows or not _all_midnight(rows, stamps):
        return
    if len(rows.tally.distinct("days", stamps.clock[rows.keep])) < 3:
        return
    if not rows.texts(role).values.str.contains(":").any():
        cause = "has no time of day, nor has any row: for the hour from midnight, pass --minutes 60"
        raise rows.error(rows.keep, role, cause)
    cause = "every row is at midnight, and was read as one hour and not as a day"
    rows.table.notes.add(rows.table.name, cause)


def _with_hours(rows: Rows, role: str, dates: Stamps, ending: bool) -> Labels:
    since, repeats = time_of_day(rows, role)
    if (
        role == "hour"
        and not ending
        and len(given := rows.tally.distinct("hours", since[rows.keep]))
    ):
        first, last = given[0], given[-1]
        ending = bool(first > 0 * HOUR and last >= 24 * HOUR)
        if first > 0 * HOUR and not ending:
            cause = "could begin or end the hour: name the column hour_beginning or hour_ending"
            raise rows.error(rows.keep, role, cause)
    dates = Stamps(dates.clock, dates.local & (not rows.roles[role].utc))
    clock, extra = dates.clock + since, since > 24 * HOUR
    zone = zone_for(rows, "date", dates)
    if zone and ending:
        midnight = instants(dates.clock, zone).first
        length = instants(dates.clock + 24 * HOUR, zone).first - midnight
        rows.drop(extra & (length <= 24 * HOUR), role, f"is on a day without 25 hours in {zone}")
        if _counted(rows, since, length, extra):
            return Labels(role, Stamps(midnight + since, np.zeros(len(rows), bool)), True)
        for day in np.unique(dates.clock[extra & rows.keep]):
            hours = day + np.arange(24) * HOUR
            repeated = hours[instants(hours, zone).twice()][0]
            clock = np.where(extra & (dates.clock == day), repeated + since - 24 * HOUR, clock)
        cause = (
            "was read as the repeated hour; if the day counts 1 to 25, pass --repeated-hour order"
        )
        rows.note(extra, role, cause)
    else:
        rows.drop(extra, role, "needs a zone with a 25-hour day: pass --timezone")
    repeats = repeats | extra
    marked = rows.tally.any("marked", repeats)
    return Labels(role, Stamps(clock, dates.local), ending, repeats if marked else None)


def _counted(rows: Rows, since: np.ndarray, length: np.ndarray, extra: Mask) -> bool:
    """Whether hours are counted from midnight, 1 to 23 or 25, rather than read off the clock."""
    short = rows.tally.distinct("hours of a short day", since[(length < 24 * HOUR) & rows.keep])
    in_spring = np.isin(np.arange(1, 24) * HOUR, short).all() and 24 * HOUR not in short
    return bool(
        in_spring or (rows.options.repeated_hour == "order" and rows.tally.any("hour 25", extra))
    )


def read_intervals(rows: Rows, labels: Labels, series: list[np.ndarray]) -> tuple[Times, Integers]:
    """Starts and minutes. `series` are the keys that set series apart, the site first."""
    role, (clock, local), ending, repeats = labels
    minutes = interval_minutes(rows, role, clock, series)
    if role == "start" and "end" in rows and "minutes" not in rows and holds_dates(rows, "end"):
        length = (read_stamps(rows, "end", optional=True).clock - clock) / MINUTE
        long = rows.tally.count("over an hour", length > 60)
        if long and long > rows.tally.rows() / 2 > 1:
            raise rows.error(length > 60, "end", "ends an interval of more than an hour")
        stated = (length > 0) & (length <= 60) & (length % 5 == 0)
        minutes = np.where(stated, length, minutes).astype(np.int16)
    back = minutes * MINUTE * ending
    if zone := zone_for(rows, role, labels.stamps):
        if ending:
            on_wall = local & _ends_on_the_wall(rows, labels, back, zone)
            clock, back = clock - on_wall * back, ~on_wall * back
        if repeats is None:
            repeats = _flagged(rows, clock, zone)
            if repeats is not None and not _tells_apart(rows, repeats, clock, zone, series):
                repeats = None
    order = in_sequence(rows, series, minutes, back)
    return to_utc(rows, role, Stamps(clock, local), order, repeats) - back, minutes


def _ends_on_the_wall(rows: Rows, labels: Labels, length: np.ndarray, zone: tzinfo) -> Mask:
    """The labels that are the start's wall clock plus the length, rather than an instant.

    The two differ only at a clock change. In spring the hour from 01:00 ends at 02:00 or 03:00,
    and only one reading of either exists. In autumn one style repeats 01:00 and the other 02:00.
    """
    clock = labels.stamps.clock
    end, start = instants(clock, zone), instants(clock - length, zone)
    opens = rows.tally.count("opening", end.twice() & ~start.twice() & rows.keep)
    closing = start.twice() & ~end.twice() & rows.keep
    closes = rows.tally.count("closing", closing)
    marks = _flagged(rows, clock - length, zone) if labels.repeats is None else labels.repeats
    by_start = 0 < opens < closes or labels.role == "hour_ending"
    if (
        marks is not None
        and "summer" not in rows
        and rows.tally.any("marks close", marks & closing)
    ):
        by_start = (
            by_start
            or "repeated" not in rows
            or rows.tally.any("flags close", _yes(rows, "repeated") & closing)
        )
    in_spring = np.isnat(end.first) & (np.isnat(start.first) == 0)
    skips = labels.role == "hour_ending" and rows.tally.any("in spring", in_spring)
    both_given = np.isnat(start.first) & skips
    return in_spring | both_given | (by_start & (end.twice() | start.twice()))


def _yes(rows: Rows, role: str) -> Mask:
    codes, texts = rows.texts(role)
    return texts.str.lower().isin(_YES).to_numpy()[codes]


def _tells_apart(
    rows: Rows, repeats: Mask, clock: Times, zone: tzinfo, series: list[np.ndarray]
) -> bool:
    """Whether the flag can be believed. It may be empty, or the same for both repeated hours."""
    at = np.flatnonzero(instants(clock, zone).twice() & rows.keep)
    if len(rows.tally.distinct("flags", repeats[at])) != 1:
        return True
    missing = rows.texts("summer" if "summer" in rows else "repeated").missing()[at]
    keys = pd.DataFrame({i: key[at] for i, key in enumerate([*series, clock])})
    keys = rows.tally.pooled("flagged alike", keys)[0]
    return rows.tally.any("flag given", ~missing) and not keys.duplicated().any()


def _flagged(rows: Rows, clock: Times, zone: tzinfo) -> Mask | None:
    """The rows that a flag column marks as the repeat. A flag set all summer marks the first."""
    if "summer" in rows:
        return ~_yes(rows, "summer")
    if "repeated" not in rows:
        return None
    flag, twice = _yes(rows, "repeated") & rows.keep, instants(clock, zone).twice()
    elsewhere = flag & ~twice & ~instants(clock - HOUR, zone).twice()
    elsewhere &= ~instants(clock + HOUR, zone).twice()
    return ~flag if rows.tally.any("flagged elsewhere", elsewhere) else flag
