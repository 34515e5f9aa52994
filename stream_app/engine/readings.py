"""Actuals in: which readings are kept, and what they say about an hour."""

import math
from collections import defaultdict

from stream_app.engine.cleaning import HIGHEST_SHARE, LOWEST_SHARE
from stream_app.engine.outputs import Outputs
from stream_app.engine.registry import Registry
from stream_app.engine.state import State
from stream_app.messages import limits
from stream_app.messages.events import Origin, Reading
from stream_app.messages.times import HOUR, to_text

CLOCK_SKEW = 600
"""Seconds by which a reading may end, or be reported, after it arrived."""
LEAST_MINUTES = 45
"""An hour needs readings for this many of its minutes."""
MOST_VERSIONS = 60
"""Readings kept for one site-hour, superseded ones included."""

_REASONS = {
    "reading_invalid": "it is not 5, 15, 30 or 60 minutes from a start on that grid",
    "reading_from_future": "it is dated later than it arrived",
    "reading_too_late": "its hour can no longer be revised",
    "reading_empty": "it has no value",
    "reading_impossible": f"it is outside {LOWEST_SHARE} to {HIGHEST_SHARE} times capacity",
    "reading_unknown_site": "too many readings are waiting for their sites already",
}


def accept_readings(
    state: State,
    registry: Registry,
    outputs: Outputs,
    readings: list[Reading],
    at: float,
    origin: Origin | None,
) -> None:
    """Keep each new reading and mark its hour unsettled. A bad one never displaces a good one."""
    core, capacities, latest = state.core, registry.peak_capacity, at + CLOCK_SKEW
    known_at: dict[int, int] = {}
    refused: dict[str, list[Reading]] = defaultdict(list)
    taken = duplicates = revisions = 0
    for reading in readings:
        hour, end = reading.start // HOUR, reading.start + 60 * reading.minutes
        known = end if end > reading.reported_at else reading.reported_at
        capacity = capacities.get(reading.site_id)
        if reading.minutes not in (5, 15, 30, 60) or reading.start % (60 * reading.minutes):
            refused["reading_invalid"].append(reading)
        elif known > latest:
            refused["reading_from_future"].append(reading)
        elif hour < core.frozen_before:
            refused["reading_too_late"].append(reading)
        elif math.isnan(reading.power_mw):
            refused["reading_empty"].append(reading)
        elif not _possible(reading.power_mw, limits.CAPACITY_MW if capacity is None else capacity):
            refused["reading_impossible"].append(reading)
        elif capacity is None and len(state.readings.get(hour, ())) >= 2 * limits.SITES:
            refused["reading_unknown_site"].append(reading)
        else:
            if hour not in state.readings:
                state.readings[hour] = {}
                core.latest_reading = max(hour, core.latest_reading or 0)
            held = state.readings[hour].setdefault(reading.site_id, [])
            if held and reading in held:
                duplicates += 1
                continue
            held.append(reading)
            if len(held) > 1:
                revisions += any(other.start == reading.start for other in held[:-1])
                _order(held)
            taken += 1
            if known > known_at.get(hour, 0):
                known_at[hour] = known
    for hour, known in known_at.items():
        state.readings.touch(hour)
        core.unsettled[hour] = max(known, (hour + 1) * HOUR, core.unsettled.get(hour, 0))
    state.count("readings", taken)
    state.count("reading_duplicate", duplicates)
    state.count("reading_revised", revisions)
    for code, group in refused.items():
        first = group[0]
        reason = (
            f"the reading of {first.site_id!r} at {to_text(first.start)} ({first.power_mw} MW): "
            f"{_REASONS[code]}" + (f"; so too {len(group) - 1} more" if len(group) > 1 else "")
        )
        outputs.reject(code, reason, origin, len(group), partial=len(group) < len(readings))


def _possible(power: float, capacity: float) -> bool:
    return LOWEST_SHARE * capacity <= power <= HIGHEST_SHARE * capacity


def _order(held: list[Reading]) -> None:
    """Keep `held` in order of precedence: revision, then reported_at, then arrival."""
    held.sort(key=lambda other: (other.revision, other.reported_at))
    if len(held) > MOST_VERSIONS:
        newest = {(other.start, other.minutes): other for other in held}
        held.remove(next(old for old in held if newest[old.start, old.minutes] is not old))


def hourly(held: list[Reading]) -> tuple[float, tuple[str, ...]]:
    """The mean power over the minutes that have a reading, or NaN if too few do, and the flags.

    Where readings overlap, the last counts.
    """
    last = held[-1]
    if last.minutes == 60:
        return last.power_mw, (last.flag,) if last.flag else ()
    slots: dict[int, Reading] = {}
    for reading in held:
        for offset in range(0, 60 * reading.minutes, 300):
            slots[reading.start + offset] = reading
    complete = 5 * len(slots) >= LEAST_MINUTES
    power = math.fsum(reading.power_mw for reading in slots.values()) / len(slots)
    flags = {reading.flag for reading in slots.values() if reading.flag}
    return power if complete else math.nan, tuple(sorted(flags))
