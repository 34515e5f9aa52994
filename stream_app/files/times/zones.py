"""The time zone of each row's local times, and the instants that a clock reading may mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from stream_app.files.columns import MISSING, Rows
from stream_app.files.times.spellings import TIME, Stamps, Times
from stream_app.files.vocabulary import fixed_offset, offsets_of, zone_named, zone_using
from stream_app.methods.arrays import Integers, Mask

HOUR = np.timedelta64(1, "h")
MINUTE = np.timedelta64(1, "m")
_IN_A_NAME = re.compile(r"(?:Africa|America|Asia|Australia|Europe)/\w+|(?<![A-Z])[A-Z]{1,3}[SE]T\b")
_IN_A_LABEL = re.compile(r"(?:UTC|GMT)\s*[+-][\d:]+")


class Instants(NamedTuple):
    """Both are NaT for a reading that the clocks skip."""

    first: Times
    second: Times

    def twice(self) -> Mask:
        return self.first < self.second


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


@dataclass
class Zones:
    """One zone for all rows, or the one that `codes` picks for each."""

    zones: Sequence[tzinfo]
    codes: Integers | None = None

    def __str__(self) -> str:
        return " or ".join(dict.fromkeys(map(str, self.zones)))

    def instants(self, wall: Times) -> Instants:
        both = instants(wall, self.zones[0])
        for code, zone in enumerate(self.zones[1:], 1):
            at = self.codes == code
            both.first[at], both.second[at] = instants(wall[at], zone)
        return both


def zones_for(rows: Rows, role: str, stamps: Stamps, own: bool = True) -> Zones | None:
    """As the column's name says, else a column of zones, else --timezone. None if none is needed.

    Args:
        own: These are the times that a row's offset is of. The issue time's may be another.
    """
    if not rows.tally.any(f"local {role}", stamps.local & rows.keep):
        return None
    if named := _in_name(rows, role):
        return Zones([named])
    given = rows.options.zone
    if "timezone" in rows:
        codes, texts = rows.texts("timezone")
        zones = _stated(rows, texts.tolist(), own)
        vague = np.array([zone is None for zone in zones])[codes] & stamps.local
        zones = [zone or _fitting(given, text) for zone, text in zip(zones, texts, strict=True)]
        unknown = np.array([zone is None for zone in zones])[codes] & stamps.local
        rows.drop(unknown, "timezone", "is no plain time zone: pass --timezone", bearable=0.01)
        vague &= ~rows.texts("timezone").missing()
        rows.note(vague, "timezone", f"is no plain time zone, and was read as {given}")
        return Zones([zone or UTC for zone in zones], codes)
    if given:
        return Zones([given])
    cause = "has no time zone: pass --timezone, as in --timezone UTC or --timezone Europe/Brussels"
    rows.drop(stamps.local, role, cause, bearable=0.01)
    return None


def _fitting(zone: tzinfo | None, label: str) -> tzinfo | None:
    """The zone, unless a label such as Windows' `(UTC+01:00) Rome` has an offset that it lacks."""
    if zone and (stated := _IN_A_LABEL.search(label)):
        return zone if fixed_offset(stated[0], None) in offsets_of(zone).values() else None
    return zone


def _in_name(rows: Rows, role: str) -> tzinfo | None:
    """`time (UTC+1)` and `time (CET/CEST)` are plain. `time (CET)` may hide summer time."""
    column, given = rows.roles[role], rows.options.zone
    for remark in filter(None, [*column.remark.split(", "), *_IN_A_NAME.findall(column.bare)]):
        names = remark.split("/")
        if re.match(r"UTC|GMT|[+-]\d|[A-Z][a-z]+/[A-Z]", remark) and (zone := zone_named(remark)):
            return zone
        if remark.isupper() and (zone := zone_using(names, given)):
            fixed = given and given.utcoffset(None) == fixed_offset(names[0], given)
            if len(names) == 1 and zone is not given and not fixed and "timezone" not in rows:
                cause = f"may or may not keep summer time: pass --timezone {zone}, or its offset"
                raise rows.table.error(f"{rows.table.label(column.text)} {cause}")
            return zone if len(names) > 1 else None
    return None


def _stated(rows: Rows, texts: list[str], own: bool) -> list[tzinfo | None]:
    """The zone that each spelling in the column of zones stands for."""
    given = rows.options.zone
    short = [text for text in texts if text.isalpha() and text.lower() not in MISSING]
    family = zone_using(short, given) if len(short) > 1 else None
    zones: list[tzinfo | None] = []
    for text in texts:
        as_offset = re.sub(r"^\+?(?=\d\d?:)", "+", re.sub(r"(:\d\d):00$", r"\1", text))
        offset = fixed_offset(as_offset, family or given)
        if re.fullmatch(r"(?![+-][01]\d\d\d$)[+-]?\d{1,5}([.,]\d+)?", text):
            size = float(text.replace(",", "."))
            hours = next((size / per for per in (1, 60, 3600) if abs(size / per) <= 14), None)
            offset = None if hours is None else timedelta(hours=hours)
        if offset is not None:
            zones.append(timezone(offset))
        else:
            zones.append(zone_using(text.split("/"), given) if text.isupper() else zone_named(text))
    changing = len(set(zones)) == 2 and all(isinstance(zone, timezone) for zone in zones)
    return [family or given or zone for zone in zones] if changing and not own else zones
