"""Forecasts in, cycles out: which runs count, and when a cycle is ready to publish."""

import zlib
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from stream_app.engine.outputs import Outputs
from stream_app.engine.registry import Registry
from stream_app.engine.state import Cycle, Run, State
from stream_app.messages import limits
from stream_app.messages.binary import pack
from stream_app.messages.events import SYSTEM, Forecast, Origin
from stream_app.messages.times import HOUR, to_text

CLOCK_SKEW = HOUR
"""How far ahead of its arrival a forecast may be dated."""
REVISABLE_CYCLES = 3
"""A late forecast revises its cycle while that is one of the latest this many published."""
MOST_CYCLES = 72
"""More than this many unpublished cycles, and the oldest stops waiting."""
REVISION_WAIT = 60
"""Seconds that a late forecast waits for others, so that a late provider makes one revision."""


class Cycles:
    """The cycles of one scope: the sites' forecasts, or a provider's for the whole system."""

    def __init__(self, scope: str, state: State, registry: Registry, outputs: Outputs) -> None:
        self.scope = scope
        self._state = state
        self._registry = registry
        self._outputs = outputs

    def accept(self, forecast: Forecast, at: float, origin: Origin | None) -> None:
        state, site_id, hour = self._state, forecast.site_id, forecast.issued_at // HOUR
        name = f"the run of {site_id or 'the system'!r} issued {to_text(forecast.issued_at)}"
        if refusal := self._refusal(forecast, at):
            self._outputs.reject(refusal[0], f"{name}: {refusal[1]}", origin)
            return
        usable = self._usable_hours(forecast, name, origin)
        if usable is None:
            return
        run = self._newer_run(state.runs.get((hour, site_id)), usable, origin)
        if run is None:
            return
        state.count("forecasts")
        state.runs[hour, site_id] = run
        if (self.scope, hour) not in state.cycles:
            state.cycles[self.scope, hour] = Cycle()
        if self._registered(site_id):
            self._join(hour, usable, at)
        else:
            state.count("forecast_waiting")

    def _refusal(self, forecast: Forecast, at: float) -> tuple[str, str] | None:
        hour = forecast.issued_at // HOUR
        if problem := forecast.problem():
            return "forecast_invalid", problem
        if forecast.issued_at > at + CLOCK_SKEW:
            return "forecast_from_future", "it is dated later than it arrived"
        if hour < self._state.core.oldest_cycle.get(self.scope, 0):
            return "forecast_too_late", "its cycle can no longer be revised"
        crowded = len(self._state.runs) >= 10 * limits.SITES
        if crowded and not self._registered(forecast.site_id):
            return "forecast_unknown_site", "too many runs are waiting for their sites already"
        return None

    def _usable_hours(
        self, forecast: Forecast, name: str, origin: Origin | None
    ) -> Forecast | None:
        """The run with its target hours ascending. Of a repeated hour the last full row counts."""
        starts = forecast.starts
        lead = starts - forecast.issued_at // HOUR * HOUR
        usable = (starts % HOUR == 0) & (lead >= 0) & (lead <= limits.LEAD_HOURS * HOUR)
        if usable.all() and (starts[1:] > starts[:-1]).all():
            return forecast
        if not usable.all():
            reason = (
                f"{name}: the start {to_text(starts[~usable][0])} is not a whole UTC hour from 0 "
                f"to {limits.LEAD_HOURS} hours ahead"
            )
            count, partial = int((~usable).sum()), bool(usable.any())
            self._outputs.reject("forecast_hour_invalid", reason, origin, count, partial)
        rows = np.flatnonzero(usable)
        if not len(rows):
            return None
        rows = rows[np.lexsort((np.isfinite(forecast.quantiles[rows]).sum(axis=1), starts[rows]))]
        last = rows[np.append(np.diff(starts[rows]) > 0, True)]
        self._state.count("forecast_hour_repeated", len(rows) - len(last))
        return replace(forecast, starts=starts[last], quantiles=forecast.quantiles[last])

    def _newer_run(self, held: Run | None, new: Forecast, origin: Origin | None) -> Run | None:
        """The later (issued_at, revision) wins; between equals, the content not seen before."""
        content = np.ascontiguousarray(new.quantiles).view(np.uint8).data
        label = pack((new.issued_at, new.revision, new.levels, new.starts))
        digest = zlib.crc32(content) << 31 | zlib.crc32(label) >> 1
        if held is None:
            return Run(new, [digest], origin)
        older = (new.issued_at, new.revision) < (held.forecast.issued_at, held.forecast.revision)
        if older or digest in held.digests:
            self._state.count("forecast_duplicate")
            return None
        return Run(new, [*held.digests[-31:], digest], origin)

    def _registered(self, site_id: str) -> bool:
        return site_id in self._state.sites or (site_id == SYSTEM and bool(self._state.sites))

    def _join(self, hour: int, forecast: Forecast, at: float) -> None:
        """Count a run towards its cycle, which opens or reopens if need be."""
        cycle = self._state.cycles[self.scope, hour]
        self._state.cycles.touch((self.scope, hour))
        first, last = int(forecast.starts[0] // HOUR), int(forecast.starts[-1] // HOUR)
        cycle.first_hour = first if cycle.first_hour is None else min(cycle.first_hour, first)
        cycle.last_hour = last if cycle.last_hour is None else max(cycle.last_hour, last)
        cycle.issued_at = max(cycle.issued_at, forecast.issued_at)
        cycle.fresh.add(forecast.site_id)
        if cycle.publications:
            self._state.count("forecast_late")
        if cycle.due_at is None:
            wait = self._state.settings.deadline_seconds
            wait = min(wait, REVISION_WAIT) if cycle.publications else wait
            cycle.due_at, cycle.due_through = at + wait, cycle.issued_at + wait

    def release(self, site_ids: set[str], at: float) -> None:
        """Let in the runs that were waiting for these sites to be registered."""
        for hour, _ in self._held():
            for site_id in sorted(site_ids):
                run = self._state.runs.get((hour, site_id))
                if run and (site_id == SYSTEM) == (self.scope == "system"):
                    self._join(hour, run.forecast, at)

    def _held(self) -> list[tuple[int, Cycle]]:
        keys = sorted(key for key in self._state.cycles if key[0] == self.scope)
        return [(key[1], self._state.cycles[key]) for key in keys]

    def _expected(self, cycle: Cycle) -> frozenset[str]:
        if self.scope == "system":
            return frozenset([SYSTEM])
        return self._registry.expected(cycle.first_hour or 0, cycle.last_hour or 0)

    def _complete(self, cycle: Cycle) -> bool:
        expected = self._expected(cycle)
        return (cycle.absent or expected) <= cycle.fresh

    def ready(self, at: float, through: int | None = None) -> Iterator[tuple[int, Cycle]]:
        """The cycles to publish now, oldest first. Each is closed once the caller has seen it.

        A cycle is ready when all its sites have reported, at its deadline, or when a newer one is
        ready: outputs never go out in the wrong order for want of a forecast.
        """
        held = self._held()
        waiting = [(hour, cycle) for hour, cycle in held if cycle.due_at is not None]
        count = len(waiting) - MOST_CYCLES
        for position, (_, cycle) in enumerate(waiting):
            overdue = at >= (cycle.due_at or 0) or (through or 0) >= cycle.due_through
            if overdue or self._complete(cycle):
                count = position + 1
        for hour, cycle in waiting[: max(count, 0)]:
            yield hour, cycle
            cycle.publications += 1
            cycle.absent = {s for s in self._expected(cycle) if (hour, s) not in self._state.runs}
            cycle.due_at, cycle.fresh = None, set()
            self._state.cycles.touch((self.scope, hour))
        if count > 0 or len(held) > MOST_CYCLES + REVISABLE_CYCLES:
            self._forget(held)

    def _forget(self, held: list[tuple[int, Cycle]]) -> None:
        """Drop the cycles past revising. Each site keeps its newest run as a fallback."""
        state = self._state
        published = [hour for hour, cycle in held if cycle.publications]
        oldest = published[-REVISABLE_CYCLES] if len(published) >= REVISABLE_CYCLES else 0
        if len(held) > MOST_CYCLES + REVISABLE_CYCLES:
            oldest = max(oldest, held[-MOST_CYCLES - REVISABLE_CYCLES][0])
        oldest = min([oldest] + [hour for hour, cycle in held if cycle.due_at is not None])
        state.core.oldest_cycle[self.scope] = max(
            oldest, state.core.oldest_cycle.get(self.scope, 0)
        )
        for hour, _ in held:
            if hour < oldest:
                del state.cycles[self.scope, hour]
        mine = (key for key in state.runs if (key[1] == SYSTEM) == (self.scope == "system"))
        kept = set()
        for hour, site_id in sorted((key for key in mine if key[0] < oldest), reverse=True):
            run = state.runs[hour, site_id]
            if not self._registered(site_id):
                reason = f"a run of {site_id!r} waited in vain for the site to be registered"
                self._outputs.reject("forecast_unknown_site", reason, run.origin)
            elif site_id not in kept and run.forecast.starts[-1] >= oldest * HOUR:
                kept.add(site_id)
                continue
            del state.runs[hour, site_id]
