"""The fold: state + record → outputs. Live, backtest and replay all run this one class.

runs ──► book ──► site curves ──► copula ──► calibrate ──► picture ──► intervals, spans, paths
                      ▲             ▲            ▲            │
readings ─► meters ─► outcomes ─► ledger ◄──────────────── promises ──► coverage
"""

import math
from collections.abc import Collection, Mapping

from stream_app.engine.forecasting.picture import Issue
from stream_app.engine.inputs.runs import Run
from stream_app.engine.outlook.stage import Ahead
from stream_app.engine.outputs import intervals, spans
from stream_app.engine.outputs.collector import Collector
from stream_app.engine.scope import FROM_SITES, FROM_SYSTEM, scope_of
from stream_app.engine.stages import Stages
from stream_app.engine.state import Numbering, State
from stream_app.messages.events import (
    SYSTEM,
    Actuals,
    Configure,
    Forecast,
    Record,
    Sites,
    SystemActuals,
    Tick,
)
from stream_app.messages.outputs import Intervals, Output
from stream_app.messages.settings import FleetSettings
from stream_app.messages.spans import Spans
from stream_app.messages.times import to_seconds
from stream_app.methods.catalog import Method, find_method
from stream_app.methods.grid import HOUR, MINUTE


class Engine:
    """One fleet. The same records in the same order always give the same bytes.

    Args:
        monitor: Whether to produce coverage messages. With records in the order of their events,
            that does not affect the intervals.
        methods: Those to run, by name, in place of the settings'. No method's result depends on
            which others run.
        left_out: Nodes and methods whose pictures another engine makes. Without refresh, spans
            and paths, no node's result depends on the others'.
    """

    def __init__(
        self,
        fleet_id: str,
        state: State | None = None,
        monitor: bool = True,
        methods: Mapping[str, Method] | None = None,
        left_out: Collection[tuple[str, str]] = (),
    ) -> None:
        self.fleet_id, self.state = fleet_id, state or State()
        self._outputs = Collector(fleet_id, self.state)
        self._monitored, self._chosen, self._left_out = monitor, methods, left_out
        self.stages = Stages(self.state, self._outputs, monitor, left_out)

    def apply(self, record: Record) -> list[Output]:
        """What a record gives rise to, as messages."""
        messages: list[Output] = []
        for output in self.fold(record):
            if isinstance(output, Issue):
                messages += intervals.messages(output, self.state.settings, self._outputs)
            elif isinstance(output, Ahead):
                messages += spans.messages(output, self.state.settings, self._outputs)
            else:
                messages.append(output)
        return messages

    def fold(self, record: Record) -> list[Issue | Ahead | Output]:
        """As `apply`, but with the intervals still as arrays."""
        stages, at, event = self.stages, record.at, record.event
        self._publish(at)
        if (report_at := stages.monitor.due_at) is not None and report_at <= at:
            stages.settle(min(at, stages.waves_as_of))
            stages.monitor.report(self.methods, at)
        through = 0.0
        match event:
            case Sites():
                self._register(event, record)
            case Forecast():
                self._take(
                    Run(event, event.known_at(at, record.history), record.origin, record.history),
                    at,
                )
            case Actuals() | SystemActuals():
                stages.meters.accept(event, at, record.origin)
                if self.state.settings.refresh:
                    ends = (
                        max(r.reported_at, r.start + r.minutes * MINUTE) for r in event.readings
                    )
                    through = max((end for end in ends if end <= at), default=0)
            case Configure(settings, initial):
                if not (initial and self.state.core.settings):
                    self._configure(settings)
            case Tick():
                through = min(event.through or 0, at)
        has_data = isinstance(event, Forecast | Actuals | SystemActuals)
        for scope in self.stages.scopes.values():
            scope.schedule.note_record(
                at, record.history if has_data else None, scope.forecaster.open_until
            )
        if self._publish(at, through) or isinstance(event, Actuals | SystemActuals):
            self.stages.forget()
        if self._monitored:
            self.stages.plan_report(at)
        return self._outputs.take()

    @property
    def methods(self) -> Mapping[str, Method]:
        if self._chosen is not None:
            return self._chosen
        return {name: find_method(name) for name in self.state.settings.methods}

    @property
    def due_at(self) -> float | None:
        """When the fleet next needs a record, if only a tick."""
        times = [
            s.schedule.next_arrival(s.forecaster.open_until) for s in self.stages.scopes.values()
        ]
        return min((t for t in (*times, self.stages.monitor.due_at) if t is not None), default=None)

    @property
    def numbering(self) -> Numbering:
        """All that must outlive this engine's state, so that a successor can `resume`."""
        return self.state.core.numbering

    def resume(self, earlier: Numbering) -> None:
        """Take the place of an earlier engine of this fleet, and repeat none of its ids."""
        inherited = {
            scope: max(earlier.latest.get(scope, (0, 0)), earlier.inherited.get(scope, (0, 0)))
            for scope in self.stages.scopes
        }
        self.state.core.numbering = Numbering(
            earlier.generation + 1, self.numbering.latest, inherited
        )

    def is_newest(self, message: Intervals | Spans) -> bool:
        """Whether no later cycle has been published for the message's method."""
        latest = self.numbering.latest.get(scope_of(find_method(message.method)), (0, 0))
        return to_seconds(message.cycle) // HOUR >= latest[0]

    def settle_all(self) -> None:
        """Work out every outcome that the readings so far allow. For the end of a backtest."""
        self.stages.settle(math.inf)

    def _take(self, run: Run, at: float) -> None:
        scope = self.stages.scopes[FROM_SYSTEM if run.forecast.site_id == SYSTEM else FROM_SITES]
        sources = (find_method(name).source for name in self.state.settings.methods)
        if scope.name == FROM_SYSTEM and "system" not in sources:
            self.state.count("forecast_system_unused")
        elif checked := scope.runs.check(run, at):
            self._publish(at, through=min(run.known_at, at))
            scope.take(checked, at)

    def _register(self, event: Sites, record: Record) -> None:
        stages, now = self.stages, self.stages.now(record.at, record.history)
        if not stages.registry.register(event, now, record.origin, self._outputs):
            return
        stages.meters.reopen()
        for scope in stages.scopes.values():
            scope.sites_changed(now, record.at, record.history)
        released = [
            (run, scope) for scope in stages.scopes.values() for run in scope.runs.release()
        ]
        for number, (run, scope) in enumerate(sorted(released, key=lambda pair: pair[0].known_at)):
            if number and scope.schedule.wave and scope.schedule.wave.kinds:
                self._publish(record.at, through=run.known_at)
            scope.take(run, record.at)

    def _configure(self, settings: FleetSettings) -> None:
        before = self.state.settings
        self.stages.strike_out([name for name in before.methods if name not in settings.methods])
        self.state.core.settings = settings
        self.stages.outlooks.forget_unused()
        if settings.step != before.step:
            self.stages = Stages(self.state, self._outputs, self._monitored, self._left_out)
            self.stages.change_grid()
        elif (settings.methods, settings.zones) != (before.methods, before.zones):
            for scope in self.stages.scopes.values():
                scope.forecaster.start_anew()

    def _publish(self, at: float, through: float = 0) -> bool:
        """All that is due, in the order of events. Returns whether anything was."""
        published = False
        while found := self.stages.next_due(at, through):
            scope, due = found
            self.stages.settle(due.as_of)
            if issue := scope.publish(due, self.methods, at):
                self._outputs.add(issue)
                for ahead in self.stages.outlooks.look(issue):
                    self._outputs.add(ahead)
                scope.schedule.note_record(at, None, scope.forecaster.open_until)
            published = True
        return published
