"""The fold: state + record → outputs. Live, backtest and replay all run this one class."""

import zlib

from stream_app.engine.cycles import Cycles
from stream_app.engine.monitor import report_coverage
from stream_app.engine.outputs import Outputs
from stream_app.engine.publication import Publisher
from stream_app.engine.readings import accept_readings
from stream_app.engine.registry import Registry
from stream_app.engine.retention import forget
from stream_app.engine.settlement import settle
from stream_app.engine.state import Numbering, State
from stream_app.errors import InputError
from stream_app.messages.binary import pack
from stream_app.messages.events import SYSTEM, Actuals, Configure, Forecast, Record, Sites, Tick
from stream_app.messages.outputs import Intervals, Output
from stream_app.messages.times import HOUR, to_seconds
from stream_app.methods.catalog import METHODS

REPORT_WAIT = 2.0
"""Seconds that readings wait for others, so that a burst of them makes one coverage message."""


class Engine:
    """One fleet. The same records in the same order always give the same bytes.

    Args:
        monitor: Whether to produce coverage messages. With records in event-time order, that does
            not affect the intervals.
    """

    def __init__(self, fleet_id: str, state: State | None = None, monitor: bool = True) -> None:
        self.state = state or State()
        self.registry = Registry(self.state)
        self._monitor = monitor
        self._outputs = Outputs(fleet_id, self.state)
        self._publisher = Publisher(self.state, self.registry, self._outputs)
        self._sites = Cycles("sites", self.state, self.registry, self._outputs)
        self._system = Cycles("system", self.state, self.registry, self._outputs)

    @property
    def due_at(self) -> float | None:
        """When the fleet next needs a record, if only a tick."""
        times = [self.state.core.report_due, *(c.due_at for c in self.state.cycles.values())]
        return min((time for time in times if time is not None), default=None)

    @property
    def numbering(self) -> Numbering:
        """All that must outlive this engine's state, so that a successor can `resume`."""
        return self.state.core.numbering

    def resume(self, earlier: Numbering) -> None:
        """Take the place of an earlier engine of this fleet, and repeat none of its ids."""
        self.state.core.numbering = Numbering(earlier.generation + 1)

    def is_newest(self, message: Intervals) -> bool:
        """Whether no later cycle has been published for the message's method."""
        scope = "system" if METHODS[message.method].source == "system" else "sites"
        hour = to_seconds(message.cycle) // HOUR
        cycles = self.state.cycles
        return not any(s == scope and h > hour and cycles[s, h].publications for s, h in cycles)

    def apply(self, record: Record) -> list[Output]:
        core, at = self.state.core, record.at
        due_at = self.due_at
        if due_at is not None and due_at <= at:
            self._publish_ready(at)
            if core.report_due is not None and core.report_due <= at:
                self._report(at)
        through = None
        match record.event:
            case Sites():
                self._register(record.event, record)
            case Forecast():
                self._take_forecast(record.event, record)
            case Actuals(readings):
                accept_readings(
                    self.state, self.registry, self._outputs, readings, at, record.origin
                )
                forget(self.state, self.registry, self._outputs)
            case Configure(settings, initial):
                if not (initial and core.settings):
                    core.settings = settings
            case Tick():
                through = record.event.through
        self._publish_ready(at, through)
        if core.report_due is None and self._monitor:
            limit = self._earliest_open_issue()
            ended = min((t for t in core.unsettled.values() if t <= limit), default=None)
            if core.unreported or ended is not None:
                core.report_due = max(at + REPORT_WAIT, 0 if core.unreported else ended or 0)
        elif core.report_due is not None and isinstance(record.event, Actuals):
            core.report_due = min(core.report_due, at + REPORT_WAIT)
        outputs = self._outputs.take()
        for output in outputs:
            if isinstance(output, Intervals):
                output.history = record.history
        return outputs

    def settle_all(self) -> None:
        """Work out every outcome that the readings so far allow. For the end of a backtest."""
        settle(self.state, self.registry, float("inf"))

    def _register(self, event: Sites, record: Record) -> None:
        state = self.state
        if record.origin:
            # An undated change that comes again after a later one must not undo it.
            digest = zlib.crc32(pack((record.origin, event)))
            if digest in state.core.sites_seen:
                return
            state.core.sites_seen = [*state.core.sites_seen[-255:], digest]
        newcomers = {site.site_id for site in event.sites} - state.sites.keys()
        newcomers |= set() if state.sites else {SYSTEM}
        try:
            first_hour = self.registry.register(event.sites)
        except InputError as error:
            self._outputs.reject("sites_over_limit", str(error), record.origin)
            return
        if first_hour is None:
            return
        state.count("site_changes")
        for hour in sorted(state.readings):
            if hour >= first_hour:
                state.core.unsettled.setdefault(hour, (hour + 1) * HOUR)
        self._sites.release(newcomers, record.at)
        self._system.release(newcomers, record.at)

    def _take_forecast(self, forecast: Forecast, record: Record) -> None:
        if forecast.site_id != SYSTEM:
            self._sites.accept(forecast, record.at, record.origin)
        elif any(METHODS[method].source == "system" for method in self.state.settings.methods):
            self._system.accept(forecast, record.at, record.origin)
        else:
            self.state.count("forecast_system_unused")
        # Settled now, so that readings reported while the cycle waits cannot affect it.
        settle(self.state, self.registry, min(forecast.issued_at, record.at))

    def _publish_ready(self, at: float, through: int | None = None) -> None:
        core = self.state.core
        for cycles, publish in (
            (self._sites, self._publisher.publish_sites),
            (self._system, self._publisher.publish_system),
        ):
            for hour, cycle in cycles.ready(at, through):
                core.first_cycle = hour if core.first_cycle is None else min(hour, core.first_cycle)
                core.latest_cycle = max(hour, core.latest_cycle or 0)
                settle(self.state, self.registry, cycle.issued_at)
                publish(hour, cycle, at)
                forget(self.state, self.registry, self._outputs)

    def _earliest_open_issue(self) -> float:
        """Reports wait for an open cycle: settling a later revision would hide its hour from it."""
        cycles = self.state.cycles.values()
        return min((c.issued_at for c in cycles if c.due_at is not None), default=float("inf"))

    def _report(self, at: float) -> None:
        self.state.core.report_due = None
        settle(self.state, self.registry, min(at, self._earliest_open_issue()))
        report_coverage(self.state, self.registry, self._outputs, at)
