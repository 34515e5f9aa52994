"""A table's time columns as clock readings, before any zone is applied."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from stream_app.files.columns import MISSING, Rows
from stream_app.files.notes import quoted
from stream_app.files.options import MINUTES
from stream_app.files.times.spellings import (
    Stamps,
    day_order,
    parse_dates,
    range_starts,
    within_reason,
)
from stream_app.files.vocabulary import key_of
from stream_app.methods.arrays import Mask

_DATED = ("start", "end", "date", "hour_ending", "issued_at", "available_at", "reported_at")
_DURATION = re.compile(
    r"(?:0 days )?0?(\d):(\d\d):00|(?:pt)?\s*(\d{1,4})(?:\.0)?\s*([mths]?)[a-z]*"
)
_IN_WORDS = {"hour": "60", "halfhour": "30", "quarterhour": "15"}
_PERIODS = ("effective_from", "effective_until")
_TIME_OF_DAY = (
    r"^(?:H[EB]?\s*)?(\d\d?)(?::?(\d\d)(?::(\d\d))?|\.0)?\s*([AP]M)?\s*(?:A|(X|\*|R|DST|B))?$"
)


def read_stamps(rows: Rows, role: str, optional: bool = False) -> Stamps:
    """Rows whose cell is no time are left out; with `optional`, not those where it is empty."""
    if (typed := rows.typed(role)) is not None:
        clock = typed.cast(pa.timestamp("us", typed.type.tz), safe=False).to_numpy()
        stamps = Stamps(within_reason(clock), np.full(len(rows), not typed.type.tz))
        missing: Mask = np.isnat(clock)
    else:
        texts, zone = rows.texts(role), rows.options.zone
        distinct = parse_dates(range_starts(texts.values), _day_first(rows), zone)
        stamps = Stamps(distinct.clock[texts.codes], distinct.local[texts.codes])
        missing = texts.missing()
        named = np.isnat(distinct.clock) & ~distinct.local
        if zone is None and named.any():
            named &= texts.values.str.contains(r"\d\s*(?:[AP]M\s*)?[A-Z]{3,4}$").to_numpy(bool)
            cause = "names its zone in a way that is not unique: pass --timezone"
            rows.drop(named[texts.codes], role, cause, bearable=0.01)
    unread = np.isnat(stamps.clock)
    rows.drop(unread & ~missing if optional else unread, role, "is no date and time")
    return Stamps(stamps.clock, stamps.local & ~unread & (not rows.roles[role].utc))


def time_of_day(rows: Rows, role: str) -> tuple[np.ndarray, Mask]:
    """Cells such as 7, HE07, 07:15 or 7:15 PM as time since midnight, and those marked as 02X."""
    codes, texts = rows.texts(role)
    parts = range_starts(texts).str.upper().str.extract(_TIME_OF_DAY)
    hours, minutes, seconds = (pd.to_numeric(parts[i]).to_numpy(float) for i in range(3))
    hours = np.where(parts[3].isna(), hours, hours % 12 + 12 * (parts[3] == "PM").to_numpy(bool))
    total = 3600 * hours + 60 * np.nan_to_num(minutes) + np.nan_to_num(seconds)
    sound = (total <= 25 * 3600) & ~(minutes >= 60)
    rows.drop(~sound[codes], role, "is no time of day")
    since = np.where(sound, total, 0).astype("timedelta64[s]")
    return since[codes], parts[4].notna().to_numpy()[codes]


def holds_dates(rows: Rows, role: str) -> bool:
    """Whether the column has dates, and not only times of day."""
    dated = r"\d{5}|\d[-/.]\w+[-/.]\d|\s\d{4}"
    return rows.typed(role) is not None or rows.texts(role).values.str.contains(dated).mean() > 0.5


def _day_first(rows: Rows) -> bool:
    """Whether 01/02/2025 is 1 February: as the table's other dates show, else as the user says."""
    roles = [role for role in (*_DATED, *_PERIODS) if role in rows and rows.typed(role) is None]
    columns = {role: rows.texts(role).values for role in roles}
    order, given = day_order(columns.values()), rows.options.day_first
    few, many = sorted(order[:2])
    if given is not None:
        contrary = order.month_first if given else order.day_first
        return not given if contrary > max(1, 20 * few) and contrary == many else given
    for role, values in columns.items():
        if len(values) and re.match(r"\d\d-\d\d-\d\d(?!\d)", values.iloc[-1]):  # as in 25-03-01
            remedy = "write four digits, or pass --day-first or --month-first"
            cause = f"could begin with the year: {remedy}"
            raise rows.error(rows.texts(role).codes == len(values) - 1, role, cause)
    if many > few and few <= max(1, many // 20):
        return order.day_first > order.month_first
    if order.doubtful is None and not many:
        return True
    if order.doubtful and not many and re.match(r"\d+\.", order.doubtful):
        cause = "was read day first, as dotted dates are; if that is wrong, pass --month-first"
        rows.table.notes.add(rows.table.name, cause, subject=quoted(order.doubtful))
        return True
    cause = "could be day first or month first: pass --day-first or --month-first"
    for role, values in columns.items():
        if (cell := (values == order.doubtful).to_numpy(bool)).any():
            raise rows.error(cell[rows.texts(role).codes], role, cause)
    raise rows.table.error("some dates are day first and some month first: spell them alike")


def numbers_periods(rows: Rows) -> bool:
    """Whether a column named period counts the periods of a day, as in Britain's market."""
    texts = rows.texts("minutes").values
    numbered = rows.roles["minutes"].key == "period" and bool(texts.str.isdigit().any())
    return numbered and not set(texts) <= set(map(str, MINUTES))


def duration(text: str) -> int:
    """In minutes; 0 if it is not given and -1 if it is unreadable."""
    text = _IN_WORDS.get(key_of(text).removesuffix("ly"), text.lower())
    if not (match := _DURATION.fullmatch(text)) or re.search(r"\d\s*[^mths\d\W]", text):
        return 0 if text in MISSING else -1
    if match[1]:
        return 60 * int(match[1]) + int(match[2])
    return min(int(int(match[3]) * {"h": 60, "s": 1 / 60}.get(match[4], 1) + 1e-9), 9999) or -1
