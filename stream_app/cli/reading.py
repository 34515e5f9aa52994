"""The flags that settle what a file leaves open, shared by every command that reads files."""

import functools
from collections.abc import Callable
from typing import Any

import click

from stream_app.files.options import DECIMALS, FORMATS, METERS, REPEATED_HOURS, ReadOptions


def _one_of(choices: tuple[str, ...]) -> click.ParamType:
    return click.Choice(choices, case_sensitive=False)


def _pairs(metavar: str) -> dict[str, Any]:
    def parsed(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> object:
        pairs = {left: right.strip() for left, _, right in (g.rpartition("=") for g in given)}
        if not all(pairs) or not all(pairs.values()):
            raise click.BadParameter(f"give it as {metavar}")
        return pairs or None

    return {"metavar": metavar, "multiple": True, "callback": parsed}


_FLAGS: dict[str, tuple[str, dict[str, Any], str]] = {
    "format": ("--format", {"type": _one_of(FORMATS)}, "Whose files these are. [default: folder]"),
    "product": ("--product", {"metavar": "NAME"}, "Which of a provider's forecasts to read."),
    "tables": ("--table", _pairs("TABLE=FILE"), "Which file or sheet it is: actuals=scada.csv."),
    "columns": ("--column", _pairs("NAME=OURS"), "What a column is: Wert=power_kw, 'x*=ignore'."),
    "aliases": ("--alias", _pairs("NAME=SITE"), "Another name for a site, such as its meter's."),
    "timezone": (
        "--timezone",
        {"metavar": "ZONE"},
        "Of times without an offset: UTC, Europe/Rome.",
    ),
    "day_first": ("--day-first/--month-first", {}, "How to read 01/02/2025."),
    "repeated_hour": (
        "--repeated-hour",
        {"type": _one_of(REPEATED_HOURS)},
        "Which hour a local time is that occurs twice.",
    ),
    "interval_ending": ("--interval-ending", {"is_flag": True}, "Times label the interval's end."),
    "minutes": ("--minutes", {"type": int}, "An interval's length. [default: the rows' spacing]"),
    "unit": (
        "--unit",
        {"metavar": "UNIT"},
        "Of columns that name none: kW, pu, MWh. [default: MW]",
    ),
    "exceedance": (
        "--exceedance/--no-exceedance",
        {},
        "Whether P90 is the low value. [default: as the values show]",
    ),
    "meter": ("--meter", {"type": _one_of(METERS)}, "Readings are running totals, or negative."),
    "keep_implausible": ("--keep-implausible", {"is_flag": True}, "Only note impossible values."),
    "issued_at": ("--issued-at", {"metavar": "TIME"}, "For tables without it; or 'D-1 11:00'."),
    "site_id": ("--site-id", {"metavar": "ID"}, "For tables without it."),
    "decimal": ("--decimal", {"type": _one_of(DECIMALS)}, "How to read 1,234 and 1.234."),
    "encoding": ("--encoding", {"metavar": "NAME"}, "Of text that is not Unicode: cp1251, gbk."),
}


def read_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags, and pass them to the command as `reading`."""

    @functools.wraps(command)
    def with_reading(*args: Any, **kwargs: Any) -> Any:
        given = {name: kwargs.pop(f"read_{name}") for name in _FLAGS}
        reading = ReadOptions(**{name: value for name, value in given.items() if value is not None})
        return command(*args, reading=reading, **kwargs)

    for name, (flag, details, text) in reversed(_FLAGS.items()):
        click.option(flag, f"read_{name}", default=None, help=text, **details)(with_reading)
    return with_reading
