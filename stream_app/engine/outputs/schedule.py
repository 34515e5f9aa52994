"""When to publish: after a wave of runs, when a run that matters is overdue, and at each refresh.

Time passes in two ways. Live, it is the arrival of records. In a feed of the past, it is how far
the events have come, so that deadlines pass alike however fast they are sent.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from msgspec import Struct

from stream_app.engine.inputs.meters import Meters
from stream_app.engine.inputs.runs import Run
from stream_app.engine.inputs.sources import SourceId, Sources
from stream_app.engine.state import State

GATHERING_SECONDS = 60
"""How long runs that nobody was waiting for wait for others, so that they make one message."""
REFRESH_WAIT = 2 / 3
"""The most of a step that its refresh waits for readings."""


class Wave(Struct):
    """Runs that come together."""

    opened_at: int
    delay: float  # from then until its first record arrived
    as_of: int
    awaited: set[SourceId]  # due by their own rhythm
    hoped: set[SourceId] = set()  # not due, but others like them have sent
    kinds: set[str] = set()  # of those that have sent: "punctual", "overdue"
    members: dict[int, list[int]] = {}  # of the ensembles that come member by member
    history: bool = True


class _Timing(Struct):
    as_of: int = 0  # of the last issue
    wave: Wave | None = None
    overdue_at: int | None = None  # when a run that the picture lacks will be
    history: bool = False  # the last data were loaded from the past
    live: bool = False
    refreshed: int = 0  # the last step that was issued with the readings before it
    hurried: int = 0  # the last that was issued without


@dataclass(frozen=True)
class Due:
    reason: Literal["runs", "sites", "overdue", "refresh"]
    time: float  # in the order of events
    as_of: int
    history: bool


class Schedule:
    """For one scope."""

    def __init__(self, state: State, scope: str, sources: Sources, meters: Meters) -> None:
        self._state, self._sources, self._meters = state, sources, meters
        self._timing = state.single(f"{scope}/timing", _Timing)

    @property
    def as_of(self) -> int:
        return self._timing.as_of

    @property
    def wave(self) -> Wave | None:
        return self._timing.wave

    @property
    def is_live(self) -> bool:
        return self._timing.live

    def note_record(self, at: float, history: bool | None, open_until: int) -> None:
        """`history` is None for a record without data."""
        timing = self._timing
        timing.history = timing.history if history is None else history
        timing.live = not timing.history and at < open_until

    def open(self, time: int, at: float, site_ids: set[str]) -> Wave:
        """Begin a wave, unless one is under way. It waits for the sites' runs that are due."""
        if self._timing.wave is None:
            sources, soon = self._sources, time + self._state.settings.deadline_seconds
            punctual = set(sources.expected(site_ids)) - sources.overdue
            due = {
                key for key in punctual if key not in sources.all or sources.all[key].due_at <= soon
            }
            self._timing.wave = Wave(time, at - time, max(time, self.as_of), due)
        return self._timing.wave

    def join(self, run: Run, wave: Wave, site_ids: set[str] | None) -> None:
        """Count a run that was accepted. `site_ids` are needed if `is_first_of_kind`."""
        sources, keys = self._sources, self._keys(run)
        if site_ids is not None:
            wave.kinds.add(self._kind(run))
            overdue = self._kind(run) == "overdue"
            wave.hoped |= {
                key for key in sources.expected(site_ids) if (key in sources.overdue) == overdue
            }
        wave.as_of, wave.history = max(wave.as_of, run.known_at), wave.history and run.history
        wave.awaited -= keys
        wave.hoped -= keys
        members = run.forecast.members
        if members is not None and not np.ptp(members):
            source = sources.all[run.source]
            sent = wave.members.setdefault(source.column, [])
            sent += {int(members[0])} - {*sent}
            if len(sent) != source.members:
                wave.awaited.add(run.source)

    def is_first_of_kind(self, run: Run, wave: Wave) -> bool:
        return self._kind(run) not in wave.kinds

    def _keys(self, run: Run) -> set[SourceId]:
        """A site's first run also answers for the site, which had no provider until then."""
        nameless = run.source[0], ""
        return {run.source} if nameless in self._sources.all else {run.source, nameless}

    def _kind(self, run: Run) -> str:
        return "punctual" if self._sources.overdue.isdisjoint(self._keys(run)) else "overdue"

    def next_arrival(self, open_until: int) -> float | None:
        """When something is due if no other record comes."""
        timing, times = self._timing, []
        if timing.wave:
            times.append(self._closes_at(timing.wave) + timing.wave.delay)
        elif timing.live and timing.overdue_at is not None:
            times.append(timing.overdue_at)
        if timing.live and self._state.settings.refresh:
            step = (
                max(timing.refreshed, timing.hurried, self._state.grid.step_at(self.as_of) - 1) + 1
            )
            step += self._hurry_at(step) <= self.as_of
            times += [self._hurry_at(step)] * (self._hurry_at(step) < open_until)
        return min(times, default=None)

    def next(self, at: float, through: float, open_until: int) -> Due | None:
        """The earliest issue that is due, at this arrival and this far into the events."""
        timing, found = self._timing, []
        now = max(through, at if timing.live else 0)
        if wave := timing.wave:
            closes = self._closes_at(wave)
            if closes == wave.opened_at or closes <= through or closes + wave.delay <= at:
                as_of = max(wave.as_of, self.as_of)
                found.append(Due("runs" if wave.kinds else "sites", closes, as_of, wave.history))
        elif timing.overdue_at is not None and timing.overdue_at <= now:
            as_of = max(timing.overdue_at, self.as_of)
            found.append(Due("overdue", timing.overdue_at, as_of, timing.history))
        if self._state.settings.refresh and (refresh := self._refresh(at, now, open_until)):
            found.append(refresh)
        return min(found, key=lambda due: due.time, default=None)

    def close(self, due: Due, site_ids: set[str]) -> set[SourceId]:
        """Begin an issue. Returns the sources that have become overdue, or are back."""
        timing, grid = self._timing, self._state.grid
        timing.as_of, step = due.as_of, grid.step_at(due.as_of)
        if self._state.settings.refresh and self._meters.complete_at(step - 1) <= due.as_of:
            timing.refreshed = step
        elif due.as_of >= self._hurry_at(step):
            timing.hurried = step
        if due.reason == "refresh":
            return set()
        wave, timing.wave, timing.overdue_at = timing.wave, None, None
        for key, source in self._sources.all.items() if wave and wave.members else ():
            if wave and len(sent := wave.members.get(source.column, ())) > 1:
                source.members = len(sent)
                self._sources.all.touch(key)
        # Half the deadline is left for a source's jitter.
        time = max(due.as_of, due.time - self._state.settings.deadline_seconds / 2)
        return self._sources.judge(site_ids, time, wave.opened_at if wave else math.inf)

    def follow_up(self, site_ids: set[str]) -> None:
        """The picture lacks forecasts: publish again when the first source is overdue."""
        if (time := self._sources.next_overdue(site_ids)) is not None:
            self._timing.overdue_at = time + self._state.settings.deadline_seconds

    def start_anew(self) -> None:
        self._timing.refreshed = self._timing.hurried = 0

    def _closes_at(self, wave: Wave) -> int:
        wait = self._state.settings.deadline_seconds
        return wave.opened_at + (
            wait if wave.awaited else min(wait, GATHERING_SECONDS) * bool(wave.hoped)
        )

    def _hurry_at(self, step: int) -> int:
        grid = self._state.grid
        return grid.start(step) + min(
            self._state.settings.deadline_seconds, int(REFRESH_WAIT * grid.seconds)
        )

    def _refresh(self, at: float, now: float, open_until: int) -> Due | None:
        """A step is issued when the readings before it are in, and earlier too if they are late."""
        timing, grid = self._timing, self._state.grid
        first = max(
            timing.refreshed + 1,
            grid.step_at(self.as_of),
            grid.step_at(at) - 1 if timing.live else 0,
        )
        for step in (first, first + 1):
            complete, hurry = self._meters.complete_at(step - 1), self._hurry_at(step)
            if grid.start(step) >= open_until:
                break
            if complete > hurry and timing.hurried < step and hurry > self.as_of:
                is_due = hurry <= now or complete < math.inf
                return Due("refresh", hurry, hurry, timing.history) if is_due else None
            if complete < grid.start(step + 1):
                return Due("refresh", complete, max(int(complete), self.as_of), timing.history)
        return None
