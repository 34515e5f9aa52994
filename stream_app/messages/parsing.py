"""Public JSON to events. A fault costs as little as it can: a value, a reading, or the message."""

import json
import math
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from itertools import starmap
from typing import Any, Literal

import msgspec
import numpy as np
import orjson

from stream_app.errors import InputError
from stream_app.messages import inputs, limits
from stream_app.messages.events import (
    FLEET,
    SYSTEM,
    Actuals,
    Event,
    Forecast,
    Reading,
    Site,
    Sites,
    SystemActuals,
    Tick,
)
from stream_app.messages.times import to_seconds
from stream_app.methods.grid import HOUR, MINUTE, MINUTES_AN_HOUR, STEP_MINUTES

Kind = Literal["sites", "forecasts", "actuals", "system_actuals", "tick"]
_VALUES = ("quantiles_mw", "point_mw")


@dataclass
class Parsed:
    """What could be used of a message, and why the rest could not."""

    fleet_id: str | None = None
    event: Event | None = None
    problems: list[str] = field(default_factory=list)


def parse(kind: str, value: bytes | None) -> Parsed:
    """Never raises, whatever the bytes."""
    parsed = Parsed()
    try:
        if kind not in _PARSERS:
            raise InputError(f"unknown kind of message {kind[:40]!r}")
        document = _load(value)
        parsed.fleet_id = msgspec.convert(document, _Addressed).fleet_id
        _check_nesting(document, limits.NESTING)
        version = document.get("schema_version", 1)
        if version != 1:
            raise InputError(f"schema_version is {repr(version)[:40]}; this Fleetband reads 1")
        parsed.event = _PARSERS[kind](document, parsed.problems)
    except (ValueError, OverflowError) as error:
        parsed.problems = [str(error)[:500]]
    return parsed


class _Addressed(msgspec.Struct):
    fleet_id: inputs.Name


def _load(value: bytes | None) -> Any:
    if not value:
        raise InputError("the message is empty (a tombstone)")
    if len(value) > limits.MESSAGE_BYTES:
        raise InputError(f"the message has {len(value)} bytes; the limit is {limits.MESSAGE_BYTES}")
    try:
        return orjson.loads(value)
    except orjson.JSONDecodeError:
        pass
    # Python's own writer emits a bare NaN, which should cost one value and not the message.
    try:
        document = json.loads(value.decode("utf-8-sig"))
        json.dumps(document, ensure_ascii=False).encode()  # refuses lone surrogates
    except UnicodeError as error:
        raise InputError(f"the message is not UTF-8: {error}") from None
    except RecursionError:
        raise InputError(f"the message nests deeper than {limits.NESTING}") from None
    except ValueError as error:
        raise InputError(f"the message is not JSON: {error}") from None
    return document


def _check_nesting(value: Any, allowed: int) -> None:
    if not allowed:
        raise InputError(f"the message nests deeper than {limits.NESTING}")
    if isinstance(value, dict):
        # The table is most of the message, and `_table` takes nothing from it but numbers.
        value = [inner for key, inner in value.items() if key not in _VALUES]
    for inner in value:
        if isinstance(inner, dict | list):
            _check_nesting(inner, allowed - 1)


def _optional_seconds(time: datetime | None) -> int | None:
    return None if time is None else to_seconds(time)


def _sites(document: dict[str, Any], problems: list[str]) -> Sites:
    """One bad site refuses the message: a fleet that is quietly one site short would mislead."""
    sites = []
    for entry in msgspec.convert(document, inputs.SitesMessage).sites:
        fields = msgspec.structs.asdict(entry)
        fields["technology"] = entry.technology and entry.technology.lower()
        fields["effective_from"] = _optional_seconds(entry.effective_from)
        fields["effective_until"] = _optional_seconds(entry.effective_until)
        sites.append(Site(**fields))
    return Sites(sites)


def _forecast(document: dict[str, Any], problems: list[str]) -> Forecast:
    # The values are read apart, so that a bad one costs only itself.
    lists: dict[str, Any] = {name: [] for name in _VALUES if isinstance(document.get(name), list)}
    message = msgspec.convert(document | lists, inputs.ForecastMessage)
    if (message.site_id is None) != (message.scope == "system"):
        raise InputError('a forecast has either a site_id or the scope "system"')
    if not lists or ("quantiles_mw" in lists) != (message.levels is not None):
        raise InputError("a forecast has levels and quantiles_mw, or point_mw")
    count = len(message.starts)
    for name in (*lists, "member"):
        if isinstance(document.get(name), list) and len(document[name]) != count:
            raise InputError(f"{name} needs one row for each of the {count} starts")
    starts = np.array([to_seconds(start) for start in message.starts], np.int64)
    levels, table = sorted(message.levels or ()), np.empty((count, 0), np.float32)
    points = None
    if "point_mw" in lists:
        points = _table([document["point_mw"]], count)[0]
    elif message.member is not None:
        raise InputError("a member's values are given as point_mw")
    if message.levels and (points is None or any(document["quantiles_mw"])):
        table = _table(document["quantiles_mw"], len(levels))
        table = table if levels == message.levels else table[:, np.argsort(message.levels)]
    forecast = Forecast(
        message.site_id or SYSTEM,
        to_seconds(message.issued_at),
        tuple(levels[: table.shape[1]]),
        starts,
        table,
        message.revision,
        _optional_seconds(message.available_at),
        message.provider or "",
        message.minutes or _usual_minutes(starts),
        points,
        _members(message.member, count),
    )
    if problem := forecast.problem():
        raise InputError(problem)
    return forecast


def _usual_minutes(starts: np.ndarray) -> int:
    """The length of targets that do not state theirs: an hour, unless most lie closer together."""
    if not (starts % HOUR).any() or len(gaps := np.diff(np.unique(starts)) // MINUTE) == 0:
        return MINUTES_AN_HOUR
    usual = int(np.sort(gaps)[(len(gaps) - 1) // 2])
    return usual if usual in STEP_MINUTES else MINUTES_AN_HOUR


def _members(member: int | list[int | None] | None, count: int) -> np.ndarray | None:
    if isinstance(member, list):
        return np.array([-1 if one is None else one for one in member], np.int64)
    return None if member is None else np.full(count, member, np.int64)


def _table(rows: list[Any], width: int) -> np.ndarray:
    """A cell that is no number becomes NaN, and so does a whole row of the wrong length."""
    fitting = [isinstance(row, list) and len(row) == width for row in rows]
    if not any(fitting):
        raise InputError(f"no row of quantiles_mw has one value for each of the {width} levels")
    try:
        numbers = msgspec.convert(rows, list[list[float]]) if all(fitting) else None
    except (msgspec.ValidationError, OverflowError):
        numbers = None
    if numbers is None:
        numbers = [
            [_number(cell) for cell in row] if fits else [math.nan] * width
            for row, fits in zip(rows, fitting, strict=True)
        ]
    # Three times as fast as `np.array`, and these numbers are most of what a worker reads.
    packed = b"".join(starmap(struct.Struct(f"{width}d").pack, numbers))
    with np.errstate(over="ignore"):
        return np.frombuffer(packed).reshape(-1, width).astype(np.float32)


def _number(cell: Any) -> float:
    return float(cell) if type(cell) in (int, float) and abs(cell) < 1e300 else math.nan


def _actuals(document: dict[str, Any], problems: list[str]) -> Actuals | None:
    valid = _entries(document, inputs.ActualsMessage, inputs.ReadingEntry, problems)
    return Actuals([_reading(entry.site_id, entry) for entry in valid]) if valid else None


def _system_actuals(document: dict[str, Any], problems: list[str]) -> SystemActuals | None:
    valid = _entries(document, inputs.SystemActualsMessage, inputs.SystemReadingEntry, problems)
    if any("site_id" in entry for entry in document["readings"] if isinstance(entry, dict)):
        raise InputError("a reading with a site_id is no total: send it as actuals")
    return SystemActuals([_reading(one.zone or FLEET, one) for one in valid]) if valid else None


def _entries(document: dict[str, Any], message: Any, entry: Any, problems: list[str]) -> list[Any]:
    """The valid ones of a message's readings."""
    entries = document.get("readings")
    try:
        return msgspec.convert(document, message).readings
    except msgspec.ValidationError:
        if not isinstance(entries, list) or not 0 < len(entries) <= limits.READINGS:
            raise
    msgspec.convert(document, inputs.InputMessage)
    valid = []
    for number, one in enumerate(entries):
        try:
            valid.append(msgspec.convert(one, entry))
        except msgspec.ValidationError as error:
            problems.append(f"readings[{number}]: {str(error)[:200]}")
    return valid


def _reading(meter: str, entry: inputs.Measurement) -> Reading:
    start = to_seconds(entry.start)
    return Reading(
        meter,
        start,
        entry.minutes,
        math.nan if entry.power_mw is None else entry.power_mw,
        to_seconds(entry.reported_at) if entry.reported_at else start + MINUTE * entry.minutes,
        entry.revision,
        (entry.flag or "").strip().lower(),
    )


def _tick(document: dict[str, Any], problems: list[str]) -> Tick:
    return Tick(to_seconds(msgspec.convert(document, inputs.TickMessage).through))


_PARSERS: dict[str, Callable[[dict[str, Any], list[str]], Event | None]] = {
    "sites": _sites,
    "forecasts": _forecast,
    "actuals": _actuals,
    "system_actuals": _system_actuals,
    "tick": _tick,
}
