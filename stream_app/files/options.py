"""What a file does not say about itself, so that the user must."""

import codecs
import re
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from stream_app.errors import SettingError
from stream_app.files.units import unit_named

FORMATS = ("folder", "perform", "elia", "solcast", "aemo", "hour-ending")
REPEATED_HOURS = ("order", "first", "second", "drop")
DECIMALS = ("point", "comma")
MINUTES = (5, 10, 15, 20, 30, 60)

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Conventions that a table leaves open. What a table does say always wins. Public.

    Each is the flag of the same name; docs/files.md explains them.

    Attributes:
        timezone: Of times without an offset: `Europe/Brussels`, `UTC` or `+10:00`.
        day_first: Whether 01/02/2025 is 1 February.
        interval_ending: Times label the end of their interval.
        unit: Of power and capacity: `MW`, `kW`, `pu` and so on.
        exceedance: Whether P90 is the value exceeded nine times in ten. None looks at the values.
        repeated_hour: Which hour a local time is that occurs twice.
        minutes: The length of an interval. None takes it from the spacing of the rows.
        encoding: Of text that is not Unicode.
        decimal: `point` or `comma`.
        issued_at: Of forecasts without that column: a time, or a rule such as `D-1 11:00`.
        site_id: Of tables without that column.
        format: `folder`, or a provider's format.
        product: Which of a provider's forecasts to read.
    """

    timezone: str | None = None
    day_first: bool | None = None
    interval_ending: bool = False
    unit: str | None = None
    exceedance: bool | None = None
    repeated_hour: str | None = None
    minutes: int | None = None
    encoding: str | None = None
    decimal: str | None = None
    issued_at: str | None = None
    site_id: str | None = None
    format: str = "folder"
    product: str | None = None

    def __post_init__(self) -> None:
        for flag, value, choices in (
            ("--format", self.format, FORMATS),
            ("--repeated-hour", self.repeated_hour, REPEATED_HOURS),
            ("--decimal", self.decimal, DECIMALS),
            ("--minutes", self.minutes, MINUTES),
        ):
            if value is not None and value not in choices:
                raise SettingError(f"{flag} is {value!r}, not {', '.join(map(str, choices))}")
        if self.unit is not None and unit_named(self.unit) is None:
            raise SettingError(f"--unit is {self.unit!r}, not MW, kW, W, GW, MWh, kWh, pu or %")
        if self.timezone is not None:
            zone_named(self.timezone)
        try:
            codecs.getincrementaldecoder(self.encoding or "utf-8")
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise SettingError(f"--encoding {self.encoding!r} is unknown; try cp1252") from None


def offset_named(text: str) -> timedelta | None:
    """The offset that `Z`, `+01:00`, `-0500` or `UTC+10` stands for."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return timedelta()
    if (match := _OFFSET.fullmatch(text)) and int(match[2]) <= 14:
        size = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return -size if match[1] == "-" else size
    return None


def zone_named(name: str) -> tzinfo:
    if (offset := offset_named(name.strip())) is not None:
        return timezone(offset) if offset else UTC
    try:
        return ZoneInfo(name.strip())
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.lower() == name.strip().lower():
                return ZoneInfo(known)
    raise SettingError(f"--timezone is {name!r}, not a zone such as Europe/Brussels, UTC or +10:00")
