"""What a file does not say about itself, so that the user must."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import tzinfo

from stream_app.errors import SettingError
from stream_app.files.vocabulary import unit_named, zone_named

FORMATS = ("folder", "perform", "elia", "solcast", "aemo", "hour-ending")
REPEATED_HOURS = ("order", "first", "second", "drop")
METERS = ("counter", "reversed")
KINDS = ("sites", "forecasts", "actuals", "system_forecasts", "system_actuals")
DECIMALS = ("point", "comma")
MINUTES = (5, 10, 15, 20, 30, 60)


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
        columns: From a column's name, or a pattern with `*`, to what it is: `{"Wert": "power_kw"}`.
        aliases: From another name for a site to its id.
        tables: From `actuals` and so on to the name of the file or sheet that holds them.
        meter: `counter` for running totals of energy, `reversed` for output below zero.
        keep_implausible: Only note values that cannot be meant, and do not refuse them.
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
    columns: Mapping[str, str] | None = None
    aliases: Mapping[str, str] | None = None
    tables: Mapping[str, str] | None = None
    meter: str | None = None
    keep_implausible: bool = False

    @property
    def zone(self) -> tzinfo | None:
        return None if self.timezone is None else zone_named(self.timezone)

    def __post_init__(self) -> None:
        for flag, value, choices in (
            ("--format", self.format, FORMATS),
            ("--repeated-hour", self.repeated_hour, REPEATED_HOURS),
            ("--decimal", self.decimal, DECIMALS),
            ("--minutes", self.minutes, MINUTES),
            ("--meter", self.meter, METERS),
            *(("--table", kind, KINDS) for kind in self.tables or ()),
        ):
            if value is not None and value not in choices:
                raise SettingError(f"{flag} is {value!r}, not {', '.join(map(str, choices))}")
        if self.unit is not None and unit_named(self.unit) is None:
            raise SettingError(f"--unit is {self.unit!r}, not MW, kW, W, GW, MWh, kWh, pu or %")
        if self.timezone is not None and not self.zone:
            examples = "Europe/Brussels, UTC or +10:00"
            raise SettingError(f"--timezone is {self.timezone!r}, not a zone such as {examples}")
        try:
            codecs.getincrementaldecoder(self.encoding or "utf-8")
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise SettingError(f"--encoding {self.encoding!r} is unknown; try cp1252") from None
