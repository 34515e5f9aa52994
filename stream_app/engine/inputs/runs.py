"""Runs in: which are refused, which must wait for their site, and which go on to the book."""

import zlib

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from stream_app.engine.inputs.sites import Registry
from stream_app.engine.inputs.sources import SourceId, Sources
from stream_app.engine.outputs.collector import Collector
from stream_app.engine.state import Cells, State
from stream_app.messages import limits
from stream_app.messages.binary import pack
from stream_app.messages.events import SYSTEM, Forecast, Origin
from stream_app.messages.times import to_text
from stream_app.methods.arrays import Integers
from stream_app.methods.grid import DAY, HOUR, MINUTE

CLOCK_SKEW = HOUR
"""How far ahead of its arrival a run may be dated."""
MOST_WAITING = 10 * limits.SITES
LONGEST_WAIT = 75 * DAY
"""Behind newer runs that wait too, where nothing is published that would end the wait sooner."""


class Run(Struct):
    forecast: Forecast
    known_at: int
    origin: Origin | None = None
    history: bool = False

    @property
    def source(self) -> SourceId:
        return self.forecast.site_id, self.forecast.provider

    @property
    def ends_at(self) -> int:
        return int(self.forecast.starts[-1]) + self.forecast.minutes * MINUTE

    @property
    def name(self) -> str:
        site, issued_at = self.forecast.site_id or "the system", self.forecast.issued_at
        return f"the run of {site!r} issued {to_text(issued_at)}"


class Runs:
    """The runs of one scope that are not in the book yet."""

    def __init__(
        self, state: State, scope: str, registry: Registry, sources: Sources, outputs: Collector
    ) -> None:
        self._state, self._registry, self._outputs = state, registry, outputs
        self._sources = sources
        self._accepted: Cells[int, Run] = state.cells(f"{scope}/runs", int, Run)
        self._waiting: Cells[int, Run] = state.cells(f"{scope}/waiting", int, Run)
        self._last_waiting = max(self._waiting, default=0)

    def check(self, run: Run, at: float) -> Run | None:
        """The run with its usable rows in order, unless it is refused or must wait for its site."""
        if refusal := self._refusal(run, at):
            self._outputs.reject(refusal[0], f"{run.name}: {refusal[1]}", run.origin)
            return None
        usable = self._usable_rows(run)
        if usable is None:
            return None
        run = replace(run, forecast=usable)
        if self._is_registered(usable.site_id):
            return run
        before = self._waiting.get(self._last_waiting)
        if before and before.known_at // DAY != run.known_at // DAY:
            self.give_up(run.known_at - LONGEST_WAIT)
        self._last_waiting += 1
        self._waiting[self._last_waiting] = run
        self._state.count("forecast_waiting")
        return None

    def accept(self, run: Run, as_of: int) -> bool:
        """Keep a checked run for the book, unless it says nothing new about an open target."""
        forecast, digest = run.forecast, _digest(run.forecast)
        source = self._sources.all.get(run.source)
        if source and (
            digest in source.digests
            or (
                (forecast.issued_at, forecast.revision) < (source.issued_at, source.revision)
                and max(as_of, forecast.starts[0]) >= source.first_start
                and as_of < run.ends_at <= source.last_end
            )
        ):
            self._state.count("forecast_duplicate")
            return False
        if run.ends_at <= max(as_of, run.known_at):
            reason = f"{run.name}: all its targets were over by then"
            self._outputs.reject("forecast_too_late", reason, run.origin)
            return False
        others = self._sources.of_site.get(forecast.site_id, ())
        if not source and len(others) >= limits.PROVIDERS_PER_SITE:
            reason = f"{run.name}: a site has at most {limits.PROVIDERS_PER_SITE} providers"
            self._outputs.reject("forecast_invalid", reason, run.origin)
            return False
        self._sources.note(forecast, run.known_at, digest)
        self._accepted[len(self._accepted)] = run
        self._state.count("forecasts")
        return True

    def take(self) -> list[Run]:
        """The accepted runs, in the order in which they came."""
        runs = [self._accepted[number] for number in range(len(self._accepted))]
        self._accepted.clear()
        return runs

    def release(self) -> list[Run]:
        """The waiting runs whose sites have been registered since."""
        waiting = self._waiting
        numbers = [n for n in sorted(waiting) if self._is_registered(waiting[n].forecast.site_id)]
        runs = [waiting[number] for number in numbers]
        for number in numbers:
            del waiting[number]
        self._last_waiting = max(waiting, default=0)
        return sorted(runs, key=lambda run: run.known_at)

    def give_up(self, as_of: int) -> None:
        """Report the waiting runs whose targets are over."""
        for number in sorted(self._waiting):
            if (run := self._waiting[number]).ends_at <= as_of:
                reason = f"{run.name} waited in vain for the site to be registered"
                self._outputs.reject("forecast_unknown_site", reason, run.origin)
                del self._waiting[number]
        self._last_waiting = max(self._waiting, default=0)

    def _is_registered(self, site_id: str) -> bool:
        return site_id in self._registry or (site_id == SYSTEM and len(self._registry) > 0)

    def _refusal(self, run: Run, at: float) -> tuple[str, str] | None:
        if problem := run.forecast.problem():
            return "forecast_invalid", problem
        if max(run.known_at, run.forecast.issued_at) > at + CLOCK_SKEW:
            return "forecast_from_future", "it is dated later than it arrived"
        if len(self._waiting) >= MOST_WAITING and not self._is_registered(run.forecast.site_id):
            return "forecast_unknown_site", "too many runs are waiting for their sites already"
        return None

    def _usable_rows(self, run: Run) -> Forecast | None:
        """Ascending by target. Of a repeated target the last full row counts."""
        forecast, starts = run.forecast, run.forecast.starts
        first = forecast.issued_at // HOUR * HOUR
        last = first + limits.LEAD_HOURS * HOUR
        off_grid = starts % (forecast.minutes * MINUTE)
        in_order = first <= starts[0] and starts[-1] <= last and (starts[1:] > starts[:-1]).all()
        if in_order and not off_grid.any():
            return forecast
        usable = (off_grid == 0) & (starts >= first) & (starts <= last)
        if not usable.all():
            reason = (
                f"{run.name}: the start {to_text(starts[~usable][0])} is not on the UTC grid of "
                f"{forecast.minutes} minutes, from 0 to {limits.LEAD_HOURS} hours ahead"
            )
            count, partial = int((~usable).sum()), bool(usable.any())
            self._outputs.reject("forecast_hour_invalid", reason, run.origin, count, partial)
        rows = np.flatnonzero(usable)
        if not len(rows):
            return None
        kept = last_rows(forecast, rows)
        self._state.count("forecast_hour_repeated", len(rows) - len(kept.starts))
        return kept


def last_rows(forecast: Forecast, rows: Integers) -> Forecast:
    """Of these rows the last full one for each target and member, ascending."""
    starts, points = forecast.starts[rows], forecast.points
    members = np.zeros(len(rows), int) if forecast.members is None else forecast.members[rows]
    filled = np.isfinite(forecast.quantiles[rows]).sum(axis=1)
    filled += 0 if points is None else np.isfinite(points[rows])
    order = np.lexsort((filled, members, starts))
    differs = (np.diff(starts[order]) != 0) | (np.diff(members[order]) != 0)
    rows = rows[order][np.append(differs, True)]
    return replace(
        forecast,
        starts=forecast.starts[rows],
        quantiles=forecast.quantiles[rows],
        points=None if points is None else points[rows],
        members=None if forecast.members is None else forecast.members[rows],
    )


def _digest(run: Forecast) -> int:
    content = zlib.crc32(np.ascontiguousarray(run.quantiles).reshape(-1).view(np.uint8).data)
    label = [run.issued_at, run.revision, run.levels, run.starts]
    label += [] if run.points is None else [run.points, run.members]
    return content << 31 | zlib.crc32(pack(label)) >> 1
