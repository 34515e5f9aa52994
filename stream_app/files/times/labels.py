"""The clock reading that labels each row: a time, or a date with an hour or a period's number."""

from typing import NamedTuple

import numpy as np

from stream_app.files.columns import LABELS, YES, Rows
from stream_app.files.options import MINUTES
from stream_app.files.times import cells
from stream_app.files.times.cells import read_stamps
from stream_app.files.times.spellings import Stamps, Times
from stream_app.files.times.zones import HOUR, MINUTE, Zones, zones_for
from stream_app.methods.arrays import Integers, Mask

_DAY = 86_400 * 10**6


class Labels(NamedTuple):
    role: str
    stamps: Stamps
    ending: bool
    repeats: Mask | None = None  # the rows whose label marks them as the repeated hour
    minutes: int | None = None  # the length of a numbered period


def read_labels(rows: Rows) -> Labels:
    given = [role for role in LABELS if role in rows]
    role = next((role for role in given[:-1] if role != "hour"), given[0])
    ending = role in ("end", "hour_ending") or (rows.options.interval_ending and "end" not in rows)
    ending = ending and role != "hour_beginning"
    if "year" in rows and "month" in rows and "date" in rows and rows.roles["date"].key == "day":
        rows.join(("year", "month", "date"), "date")
    if role != "date" and "date" in rows and not cells.holds_dates(rows, role):
        return _with_hours(rows, role, "date", read_stamps(rows, "date"), ending)
    stamps = read_stamps(rows, role)
    if not rows.tally.any("after midnight", (stamps.clock.view(np.int64) % _DAY != 0) & rows.keep):
        if "hour" in rows and role != "hour":
            return _with_hours(rows, "hour", role, stamps, ending)
        if _has_periods(rows):
            return _with_periods(rows, role, stamps)
        if role == "date" and rows.tally.rows() > 1:
            raise rows.table.lacking("hour_ending (or time, hour_beginning or period)")
        _check_not_daily(rows, role, stamps)
    if role == "end":
        stamps = stamps._replace(clock=rounded_up(stamps.clock))
    return Labels(role, stamps, ending)


def rounded_up(ends: Times) -> Times:
    """An interval that ends at 00:59 or 00:59:59 ends at 01:00."""
    short = (-ends.view(np.int64) % 300_000_000).astype("m8[us]")
    return np.where(short <= MINUTE, ends + short, ends)


def _check_not_daily(rows: Rows, role: str, stamps: Stamps) -> None:
    """A daily table's values would pass for those of one hour."""
    if rows.options.minutes or "minutes" in rows:
        return
    if len(rows.tally.distinct("days", stamps.clock[rows.keep])) < 3:
        return
    if not rows.texts(role).values.str.contains(":").any():
        cause = "has no time of day, nor has any row: for the hour from midnight, pass --minutes 60"
        raise rows.error(rows.keep, role, cause)
    cause = "every row is at midnight, and was read as one hour and not as a day"
    rows.table.notes.add(rows.table.name, cause)


def _has_periods(rows: Rows) -> bool:
    if "period" not in rows and "minutes" in rows and cells.numbers_periods(rows):
        rows.reassign("minutes", "period")
    return "period" in rows


def _periods(rows: Rows) -> tuple[Integers, Integers]:
    """How many periods lie before each row's, and the numbers that occur."""
    numbers = rows.values("period")[0]
    rows.drop(~((numbers >= 0) & (numbers <= 300) & (numbers % 1 == 0)), "period", "is no period")
    whole = np.where(rows.keep, numbers, 1).astype(np.int64)
    given = rows.tally.distinct("periods", whole[rows.keep])
    return whole - (0 not in given), given


def _with_periods(rows: Rows, role: str, dates: Stamps) -> Labels:
    """Periods are counted from local midnight, so a day with a clock change has more or fewer."""
    before, given = _periods(rows)
    whole_days = (m for m in MINUTES if 23 * 60 - m <= given.max(initial=0) * m <= 25 * 60)
    minutes = rows.options.minutes or next(whole_days if given.min(initial=0) <= 1 else iter(()), 0)
    if "minutes" in rows:
        minutes = max(map(cells.duration, rows.texts("minutes").values), default=0)
    if not (minutes := minutes or 30 * (rows.roles["period"].key == "settlementperiod")):
        raise rows.error(rows.keep, "period", "numbers periods of unknown length: pass --minutes")
    midnight, length = _days(rows, role, dates)
    since = before * minutes * MINUTE
    rows.drop(since >= length, "period", "is past the end of its day: check --timezone", bearable=0)
    return Labels("period", Stamps.in_utc(midnight + since), False, None, minutes)


def _days(rows: Rows, role: str, dates: Stamps) -> tuple[Times, np.ndarray]:
    """When each row's day begins, and how long it is."""
    if not (zones := zones_for(rows, role, dates, own=False)):
        return dates.clock, np.full(len(rows), 24 * HOUR)
    midnight = zones.instants(dates.clock).first
    return midnight, zones.instants(dates.clock + 24 * HOUR).first - midnight


def _with_hours(rows: Rows, role: str, date: str, dates: Stamps, ending: bool) -> Labels:
    since, repeats = cells.time_of_day(rows, role)
    given = rows.tally.distinct("hours", since[rows.keep])
    if role in ("hour", "start") and not ending and len(given) and given[0] > 0 * HOUR:
        ending = bool(given[-1] >= 24 * HOUR)
        if role == "hour" and not ending:
            name = rows.roles[role].text
            remedy = f"pass --column '{name}=hour_ending' or hour_beginning"
            raise rows.error(rows.keep, role, f"could begin or end the hour: {remedy}")
    dates = Stamps(dates.clock, dates.local & (not rows.roles[role].utc))
    if not rows.roles[role].remark:  # the date's name may give the zone
        rows.roles[role] = rows.roles[role]._replace(remark=rows.roles[date].remark)
    extra, marked = since > 24 * HOUR, rows.tally.any("marked", repeats)
    within, minutes = _within_the_hour(rows, role, ending)
    midnight, length = _days(rows, role, dates)
    rows.drop(extra & (length <= 24 * HOUR), role, "is on a day without 25 hours: check --timezone")
    zones, clock = zones_for(rows, role, dates, own=False), dates.clock + since
    numbered = zones and (ending or role != "start") and not marked
    if numbered and _counted(rows, role, since + (not ending) * HOUR, length, ending):
        return Labels(role, Stamps.in_utc(midnight + since + within), ending, None, minutes)
    if zones and rows.tally.any("hour 25", extra & rows.keep):
        clock = np.where(extra, _repeated_hour(zones, dates.clock) + since - 24 * HOUR, clock)
        repeats, marked = repeats | extra, True
    stamps = Stamps(clock + within, dates.local)
    return Labels(role, stamps, ending, repeats if marked else None, minutes)


def _within_the_hour(rows: Rows, role: str, ending: bool) -> tuple[np.ndarray, int | None]:
    """What a column of minutes or of quarters adds to the hour, and a quarter's length."""
    if "minute" in rows and role != "start":
        minute = rows.values("minute")[0]
        rows.drop(~((minute >= 0) & (minute <= 60)), "minute", "is no minute of an hour")
        closes = 60 * (role == "hour_ending" and rows.tally.any("minute 60", minute == 60))
        return (np.where(rows.keep, minute, 0).astype(int) - closes) * MINUTE, None
    if role.startswith("hour") and _has_periods(rows):
        before, given = _periods(rows)
        if (count := given.max(initial=0) + (0 in given)) in (2, 4, 6, 12):
            return ((before + ending) * (60 // count) - 60 * ending) * MINUTE, int(60 // count)
        if 1 < count < 23:
            raise rows.error(rows.keep, "period", "numbers parts of an hour, but not 2, 4, 6 or 12")
    return np.zeros(len(rows), "m8[m]"), None


def _repeated_hour(zones: Zones, days: Times) -> Times:
    """The wall clock at which each day's repeated hour begins."""
    hours = [days + hour * HOUR for hour in (0, 1, 2, 3, 23)]
    return np.select([zones.instants(hour).twice() for hour in hours], hours, days)


def _counted(rows: Rows, role: str, number: np.ndarray, length: np.ndarray, ending: bool) -> bool:
    """Whether hours are counted from midnight, to 23 or 25, rather than read off the clock.

    Hour 25 is the day's last in some markets, and the repeated hour in others.
    """
    short = rows.tally.distinct("hours of a short day", number[(length < 24 * HOUR) & rows.keep])
    if np.isin(np.arange(1, 24) * HOUR, short).all() and 24 * HOUR not in short:
        return True
    extra = (number >= 25 * HOUR) & (length > 24 * HOUR) & rows.keep
    if not rows.tally.any("a 25th hour", extra):
        return False
    if rows.options.repeated_hour or not ending:
        return rows.options.repeated_hour in (None, "order")
    before = np.roll(number, 1)[extra & (np.roll(number, 1) != number)]
    follows = rows.tally.distinct("before hour 25", before)
    flags = extra & ("repeated" in rows and rows.matches("repeated", YES))
    flagged = rows.tally.any("25 flagged", flags)
    if flagged or 24 * HOUR in short or (len(follows) and follows[-1] <= 4 * HOUR):
        return False
    cause = (
        "could be the last hour of a day that counts from 1 to 25 (pass --repeated-hour order), "
        "or the repeated hour (pass --repeated-hour second)"
    )
    raise rows.error(extra, role, cause)
