"""Names of time zones: IANA's, offsets and abbreviations."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)
_ABBREVIATED = (
    "Europe/Berlin Europe/Lisbon Europe/Athens Europe/London America/New_York America/Chicago "
    "America/Denver America/Los_Angeles Australia/Sydney Pacific/Auckland Asia/Tokyo"
)
_GERMAN = {"MEZ": "CET", "MESZ": "CEST"}
_AMBIGUOUS = ({"CST"}, {"BST"})


def _offset_named(text: str) -> timedelta | None:
    """The offset that `Z`, `+01:00`, `-0500` or `UTC+10` stands for."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return timedelta()
    if (match := _OFFSET.fullmatch(text)) and int(match[2]) <= 14:
        size = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return -size if match[1] == "-" else size
    return None


@lru_cache(maxsize=1024)
def zone_named(name: str) -> tzinfo | None:
    """An offset, or one of IANA's zones in any letter case."""
    if (offset := _offset_named(name.strip())) is not None:
        return timezone(offset) if offset else UTC
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name.strip())
    known = (zone for zone in available_timezones() if zone.lower() == name.strip().lower())
    return next(map(ZoneInfo, known), None)


def offsets_of(zone: tzinfo) -> dict[str | None, timedelta | None]:
    """In winter and in summer, by abbreviation."""
    winter_and_summer = (datetime(2025, month, 15, tzinfo=zone) for month in (1, 7))
    return {time.tzname(): time.utcoffset() for time in winter_and_summer}


def zone_using(names: Iterable[str], given: tzinfo | None) -> tzinfo | None:
    """The zone whose clocks go by all these abbreviations: `given`, or a well-known one."""
    used = {_GERMAN.get(name.upper(), name.upper()) for name in names}
    known = [] if used in _AMBIGUOUS else map(ZoneInfo, _ABBREVIATED.split())
    return next((z for z in (given, *known) if z and used <= offsets_of(z).keys()), None)


def fixed_offset(name: str, given: tzinfo | None) -> timedelta | None:
    """What an offset or an abbreviation stands for. `given` explains one such as CST."""
    if (offset := _offset_named(name.strip())) is None and (zone := zone_using([name], given)):
        return offsets_of(zone)[_GERMAN.get(name.upper(), name.upper())]
    return offset
