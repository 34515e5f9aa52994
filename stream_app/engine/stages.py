"""A fleet's stages, joined to one another, and the chores that concern them all."""

import math
from collections.abc import Collection

import numpy as np
from msgspec import Struct

from stream_app.engine.forecasting.calibration import Calibration
from stream_app.engine.forecasting.forecaster import Forecaster
from stream_app.engine.forecasting.from_sites import SiteForecaster
from stream_app.engine.forecasting.from_system import SystemForecaster
from stream_app.engine.forecasting.refresh import Refresh
from stream_app.engine.inputs.book import Book
from stream_app.engine.inputs.meters import Meters
from stream_app.engine.inputs.runs import Runs
from stream_app.engine.inputs.sites import Registry
from stream_app.engine.inputs.sources import Sources
from stream_app.engine.learning import ledger
from stream_app.engine.learning.outcomes import Outcomes
from stream_app.engine.learning.refreshes import Refreshes
from stream_app.engine.learning.site_forecasts import SiteForecasts
from stream_app.engine.outlook.stage import Outlooks
from stream_app.engine.outputs.collector import Collector
from stream_app.engine.outputs.monitor import Monitor
from stream_app.engine.outputs.schedule import Due, Schedule
from stream_app.engine.scope import FROM_SITES, FROM_SYSTEM, Scope, scope_of
from stream_app.engine.state import State
from stream_app.methods.catalog import find_method
from stream_app.methods.grid import HOUR, HOURS_A_DAY

RECENT_DAYS = 15
"""Outages, clear skies and lags look back a fortnight."""
_MARGIN_DAYS = 5
"""The meters' tables outlive their readings by as far as the rule for stuck meters looks."""


class _Forgotten(Struct):
    before: tuple[int, int] = (0, 0)  # the days up to which tables were last dropped


class Stages:
    def __init__(
        self,
        state: State,
        outputs: Collector,
        monitored: bool,
        left_out: Collection[tuple[str, str]],
    ) -> None:
        self._state, self._monitored = state, monitored
        self._forgotten = state.single("forgotten", _Forgotten)
        self.registry = registry = Registry(state)
        self._site_forecasts = site_forecasts = SiteForecasts(state, registry)
        self.meters = meters = Meters(state, registry, site_forecasts, outputs)
        self._outcomes = Outcomes(state, registry, meters, site_forecasts)
        self._calibration = calibration = Calibration(state, meters, left_out)
        self.outlooks = Outlooks(state, meters)
        self.refreshes = Refreshes(state, meters)
        self.monitor = Monitor(state, registry, self.refreshes, self.outlooks.samples, outputs)
        self.scopes: dict[str, Scope] = {}
        for name in (FROM_SITES, FROM_SYSTEM):
            sources = Sources(state, name)
            runs = Runs(state, name, registry, sources, outputs)
            book = Book(state, name, registry, sources)
            common = state, name, registry, book, calibration
            forecaster: Forecaster = (
                SiteForecaster(*common, sources, meters, site_forecasts)
                if name == FROM_SITES
                else SystemForecaster(*common)
            )
            schedule = Schedule(state, name, sources, meters)
            refresh = Refresh(state, name, registry, meters, self.refreshes)
            self.scopes[name] = Scope(
                state, name, registry, runs, book, schedule, forecaster, refresh
            )

    @property
    def waves_as_of(self) -> float:
        """Readings known later must wait, or they would hide their steps from an open wave."""
        waves = (scope.schedule.wave for scope in self.scopes.values())
        return min((wave.as_of for wave in waves if wave), default=math.inf)

    def now(self, at: float, history: bool) -> int:
        """The time of a record that states none. Until the first issue, all is open."""
        schedules, core = [scope.schedule for scope in self.scopes.values()], self._state.core
        if core.latest_cycle is None:
            return 0
        if not history and at < max(scope.forecaster.open_until for scope in self.scopes.values()):
            return int(at)
        read_to = min(((core.latest_reading or 0) + 1) * HOUR, int(at))
        return max(read_to, *(schedule.as_of for schedule in schedules))

    def next_due(self, at: float, through: float) -> tuple[Scope, Due] | None:
        first = None
        for scope in self.scopes.values():
            due = scope.schedule.next(at, through, scope.forecaster.open_until)
            if due and (first is None or due.time < first[1].time):
                first = scope, due
        return first

    def settle(self, until: float, before_hour: float = math.inf) -> None:
        """Let the readings known by `until` take effect."""
        if len(steps := self.meters.settle(until, before_hour)):
            self._outcomes.update(steps)
            if self._monitored:
                self.monitor.note(steps)

    def plan_report(self, at: float) -> None:
        if (limit := self.waves_as_of) == math.inf:
            self.monitor.plan(at, self.meters.next_known_at)
        elif self.monitor.due_at is None:
            known_at = self.meters.next_known_at
            self.monitor.plan(at, known_at if known_at is not None and known_at <= limit else None)

    def strike_out(self, methods: list[str]) -> None:
        """Take methods that are switched off out of the ledger, for the targets still open."""
        grid, nodes = self._state.grid, list(self.registry.node_peak_mw)
        for name in methods:
            scope = self.scopes[scope_of(method := find_method(name))]
            span = grid.step_from(scope.schedule.as_of), grid.step_at(scope.forecaster.open_until)
            ledger.strike_out(self._state, name, method, nodes, np.arange(*span))

    def change_grid(self) -> None:
        """The book and the picture begin again with the next runs. Readings carry over."""
        self._site_forecasts.forget(math.inf)
        self._calibration.start_anew()
        self.refreshes.clear()
        self.meters.reopen()
        for scope in self.scopes.values():
            scope.forecaster.clear()
            scope.schedule.start_anew()

    def forget(self) -> None:
        """Keep the state bounded, whichever feed stops."""
        state, settings = self._state, self._state.settings
        if (hour := self.meters.overflow()) > self.meters.first_hour:
            self.settle(math.inf, before_hour=hour)
            self.meters.close_before(hour)
        cycle, closed = state.core.latest_cycle or 0, self.meters.first_hour
        revisable = max(cycle - HOURS_A_DAY * settings.revision_days, closed)
        today = max(cycle, closed) // HOURS_A_DAY
        oldest = today - max(settings.window_days, settings.coverage_days, RECENT_DAYS) - 1
        recent = min(today - RECENT_DAYS, (closed or revisable) // HOURS_A_DAY - _MARGIN_DAYS)
        self._site_forecasts.forget(state.grid.hours(revisable))
        if self._forgotten.before != (before := (oldest, max(oldest, recent))):
            self._forgotten.before = before
            state.forget_days(*before)
