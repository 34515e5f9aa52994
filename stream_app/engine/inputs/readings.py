"""Readings in: which are kept, and what they say about each step."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from stream_app.engine.inputs.cleaning import HIGHEST_SHARE, LOWEST_SHARE
from stream_app.engine.inputs.rows import LEAST_PART
from stream_app.engine.outputs.collector import Collector
from stream_app.engine.state import Cells, State
from stream_app.messages import limits
from stream_app.messages.events import Origin, Reading
from stream_app.messages.times import to_text
from stream_app.methods.arrays import Floats
from stream_app.methods.grid import HOUR, MINUTE, MINUTES_AN_HOUR

CLOCK_SKEW = 600
"""Seconds by which a reading may end, or be reported, after it arrived."""
MOST_VERSIONS = 60
"""Readings kept for one meter and hour, superseded ones included."""
_SLOT = 5 * MINUTE

_REASONS = {
    "reading_invalid": "it is not 5, 15, 30 or 60 minutes from a start on that grid",
    "reading_from_future": "it is dated later than it arrived",
    "reading_too_late": "its hour can no longer be revised",
    "reading_empty": "it has no value",
    "reading_impossible": f"it is outside {LOWEST_SHARE} to {HIGHEST_SHARE} times capacity",
    "reading_unknown_site": "too many readings are waiting for their sites already",
}


class Verdict(IntEnum):
    """On what one meter says of one step. These numbers are stored."""

    SOUND = 0
    FLAGGED = 1  # curtailed: true output, but no forecast error
    SUSPECT = 2
    INCOMPLETE = 3
    IMPOSSIBLE = 4
    STUCK = 5
    AT_NIGHT = 6
    MISSING = 7
    OUTAGE = 8  # flagged so

    @property
    def label(self) -> str:
        return "flagged" if self is Verdict.OUTAGE else self.name.lower()


@dataclass(frozen=True)
class Measured:
    """Some hours' readings by step. NaN where there is none."""

    power: Floats  # (steps, meters) MW
    verdicts: Floats  # (steps, meters), from the readings alone
    known_at: Floats  # (steps,)
    later: dict[int, int]  # for an hour, when the first reading that was left out is known


class Readings:
    """Every version of every reading that can still be revised, by hour and meter."""

    def __init__(self, state: State, group: str, outputs: Collector) -> None:
        self._state, self._outputs = state, outputs
        self.hours: Cells[int, dict[str, list[Reading]]] = state.cells(
            group, int, dict[str, list[Reading]]
        )

    def known_at(self, reading: Reading) -> int:
        """When it was reported, but not before its step is over."""
        seconds = self._state.grid.seconds
        end = -(-(reading.start + reading.minutes * MINUTE) // seconds) * seconds
        return max(end, reading.reported_at)

    def accept(
        self,
        readings: list[Reading],
        capacities: Mapping[str, float],
        first_hour: int,
        at: float,
        origin: Origin | None,
    ) -> dict[int, int]:
        """Keep each new reading. Returns their hours, each with when its first is known.

        A bad reading never displaces a good one.
        """
        state, latest, seconds = self._state, at + CLOCK_SKEW, self._state.grid.seconds
        known_at: dict[int, int] = {}
        refused: dict[str, list[Reading]] = defaultdict(list)
        taken = duplicates = revisions = 0
        for reading in readings:
            start, power = reading.start, reading.power_mw
            hour, end = start // HOUR, start + MINUTE * reading.minutes
            known = end if end > reading.reported_at else reading.reported_at
            capacity = capacities.get(reading.site_id, limits.CAPACITY_MW)
            if reading.minutes not in (5, 15, 30, 60) or start % (end - start):
                refused["reading_invalid"].append(reading)
            elif known > latest:
                refused["reading_from_future"].append(reading)
            elif hour < first_hour:
                refused["reading_too_late"].append(reading)
            elif not LOWEST_SHARE * capacity <= power <= HIGHEST_SHARE * capacity:
                code = "reading_empty" if math.isnan(power) else "reading_impossible"
                refused[code].append(reading)
            elif reading.site_id not in capacities and self._is_crowded(hour):
                refused["reading_unknown_site"].append(reading)
            else:
                if hour not in self.hours:
                    self.hours[hour] = {}
                held = self.hours[hour].setdefault(reading.site_id, [])
                if held and reading in held:
                    duplicates += 1
                    continue
                held.append(reading)
                if len(held) > 1:
                    revisions += any(other.start == start for other in held[:-1])
                    _order(held)
                taken += 1
                known = self.known_at(reading) if end % seconds else known
                if known < known_at.get(hour, math.inf):
                    known_at[hour] = known
        for hour in known_at:
            self.hours.touch(hour)
        state.count("readings", taken)
        state.count("reading_duplicate", duplicates)
        state.count("reading_revised", revisions)
        for code, group in refused.items():
            first = group[0]
            reason = (
                f"the reading of {first.site_id!r} at {to_text(first.start)} ({first.power_mw} MW)"
                f": {_REASONS[code]}" + (f"; so too {len(group) - 1} more" if group[1:] else "")
            )
            self._outputs.reject(code, reason, origin, len(group), len(group) < len(readings))
        return known_at

    def _is_crowded(self, hour: int) -> bool:
        return len(self.hours.get(hour, ())) >= 2 * limits.SITES

    def measure(self, hours: list[int], columns: Mapping[str, int], until: float) -> Measured:
        """Every step of these hours, from the readings known by `until`."""
        grid = self._state.grid
        per_hour, width = grid.per_hour, len(columns)
        power = [[math.nan] * width for _ in range(len(hours) * per_hour)]
        known_at, later = [0] * len(power), dict[int, int]()
        doubts: list[tuple[int, int, Verdict]] = []
        for position, hour in enumerate(hours):
            row, end = position * per_hour, (hour + 1) * HOUR
            for meter, held in self.hours.get(hour, {}).items():
                if (column := columns.get(meter)) is None:
                    continue
                only = held[0]
                whole = per_hour == 1 == len(held) and only.minutes == MINUTES_AN_HOUR
                if whole and not only.flag and only.reported_at <= end <= until:
                    power[row][column], known_at[row] = only.power_mw, known_at[row] or end
                    continue
                slots: list[Reading | None] = [None] * (HOUR // _SLOT)
                for reading in held:  # where they overlap, the last counts
                    if (known := self.known_at(reading)) > until:
                        later[hour] = min(known, later.get(hour, known))
                        continue
                    first, count = reading.start % HOUR // _SLOT, reading.minutes * MINUTE // _SLOT
                    slots[first : first + count] = [reading] * count
                size = len(slots) // per_hour
                for step in range(per_hour):
                    if used := [one for one in slots[step * size : (step + 1) * size] if one]:
                        known = max(map(self.known_at, {*used}))
                        known_at[row + step] = max(known, known_at[row + step])
                        power[row + step][column], verdict = _mean(used, size)
                        doubts += [(row + step, column, verdict)] * (verdict != Verdict.SOUND)
        values = np.array(power, float).reshape(len(power), width)
        verdicts = np.where(np.isnan(values), np.nan, Verdict.SOUND)
        for row, column, verdict in doubts:
            verdicts[row, column] = verdict
        return Measured(values, verdicts, np.array(known_at, float), later)

    def step_known_at(self, step: int, meter: str) -> float:
        """When the meter had first reported the end of a step. Infinite if it has not."""
        last_slot = self._state.grid.start(step + 1) - _SLOT
        held = self.hours.get(last_slot // HOUR, {}).get(meter, ())
        covering = (r for r in held if r.start <= last_slot < r.start + r.minutes * MINUTE)
        return min(map(self.known_at, covering), default=math.inf)

    def closing(self, step: int, until: float) -> dict[str, float]:
        """For each meter that reads more often than the step: its last MW there, less its mean."""
        grid, found = self._state.grid, {}
        for meter, held in self.hours.get(grid.hour(step), {}).items():
            if len(held) > 1:
                within = {
                    r.start: r.power_mw
                    for r in held
                    if grid.step_at(r.start) == step
                    and r.minutes < grid.minutes
                    and self.known_at(r) <= until
                    and not r.flag
                }
                if within:
                    found[meter] = within[max(within)] - math.fsum(within.values()) / len(within)
        return found

    def drop_before(self, first_hour: int, meters: Mapping[str, float]) -> None:
        """Forget earlier hours, and report the readings in them that belong to no known meter."""
        old = sorted(hour for hour in self.hours if hour < first_hour)
        strangers = [(hour, name) for hour in old for name in self.hours[hour].keys() - meters]
        for hour in old:
            del self.hours[hour]
        if strangers:
            hour, name = min(strangers)
            reason = (
                f"{len(strangers)} hours of readings waited in vain for their sites to be "
                f"registered, the first of {name!r} at {to_text(hour * HOUR)}"
            )
            self._outputs.reject("reading_unknown_site", reason, None, len(strangers), partial=True)


def _mean(used: list[Reading], slots: int) -> tuple[float, Verdict]:
    """From the reading of each five minutes of a step that has one."""
    if len(used) < LEAST_PART * slots:
        return math.nan, Verdict.INCOMPLETE
    power = used[0].power_mw
    if used[0] is not used[-1] or len({*used}) > 1:
        power = math.fsum(reading.power_mw for reading in used) / len(used)
    flags = {reading.flag for reading in used} - {""}
    if flags - {"curtailed", "outage"}:
        return power, Verdict.SUSPECT
    return (
        power,
        Verdict.OUTAGE if "outage" in flags else Verdict.FLAGGED if flags else Verdict.SOUND,
    )


def _order(held: list[Reading]) -> None:
    """Keep `held` in order of precedence: revision, then reported_at, then arrival."""
    held.sort(key=lambda other: (other.revision, other.reported_at))
    if len(held) > MOST_VERSIONS:
        newest = {(other.start, other.minutes): other for other in held}
        held.remove(next(old for old in held if newest[old.start, old.minutes] is not old))
