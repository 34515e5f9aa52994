"""A run's way to an issue. A fleet has two: for the sites' runs, and for fleet-level ones."""

from collections.abc import Mapping

from msgspec.structs import replace

from stream_app.engine.forecasting.forecaster import Forecaster
from stream_app.engine.forecasting.picture import STATUSES, Issue
from stream_app.engine.forecasting.refresh import Refresh
from stream_app.engine.inputs.book import Book
from stream_app.engine.inputs.runs import Run, Runs
from stream_app.engine.inputs.sites import Registry
from stream_app.engine.outputs.schedule import Due, Schedule
from stream_app.engine.state import State
from stream_app.messages.events import FLEET, SYSTEM
from stream_app.methods.catalog import Method
from stream_app.methods.grid import HOUR

FROM_SITES, FROM_SYSTEM = "sites", "system"
_REMEMBERED_CYCLES = 3


def scope_of(method: Method) -> str:
    return FROM_SYSTEM if method.source == "system" else FROM_SITES


class Scope:
    def __init__(
        self,
        state: State,
        name: str,
        registry: Registry,
        runs: Runs,
        book: Book,
        schedule: Schedule,
        forecaster: Forecaster,
        refresh: Refresh,
    ) -> None:
        self._state, self.name, self._registry, self._book = state, name, registry, book
        self.runs, self.schedule, self.forecaster = runs, schedule, forecaster
        self._refresh = refresh

    def take(self, run: Run, at: float) -> None:
        """Let a checked run join the wave that is under way, or begin one."""
        schedule = self.schedule
        if self.runs.accept(run, schedule.as_of):
            span = max(int(run.forecast.starts[0]), run.known_at), run.ends_at
            wave = schedule.wave or schedule.open(run.known_at, at, self._site_ids(*span))
            first = schedule.is_first_of_kind(run, wave)
            schedule.join(run, wave, self._site_ids(*span) if first else None)

    def sites_changed(self, now: int, at: float, history: bool) -> None:
        if now < (until := self.forecaster.open_until):
            self.schedule.open(now, at, self._site_ids(now, until)).history &= history

    def publish(self, due: Due, methods: Mapping[str, Method], at: float) -> Issue | None:
        """Bring the book and the picture up to `due.as_of`. None if there is nothing to say."""
        state, as_of, changed = self._state, due.as_of, None
        cycle, core = as_of // HOUR, state.core
        core.first_cycle = min(cycle, core.first_cycle or cycle)
        site_ids: set[str] = set()
        if due.reason != "refresh":
            runs = self.runs.take()
            changed = self._book.enter(runs, state.grid.step_at(as_of))
            last = int(self._book.steps.max(initial=state.grid.step_at(as_of)))
            site_ids = self._site_ids(as_of, state.grid.start(last + 1))
            self.runs.give_up(as_of)
        judged = self.schedule.close(due, site_ids)
        if due.reason == "runs":
            state.count("forecast_late", sum(run.source in judged for run in runs))
            cycles = sorted({*core.run_cycles.get(self.name, ()), cycle})
            core.run_cycles[self.name] = cycles[-_REMEMBERED_CYCLES:]

        own = {name: method for name, method in methods.items() if scope_of(method) == self.name}
        updated = self.forecaster.update(own, as_of, changed, judged)
        if site_ids and self.forecaster.lacks_forecasts:
            self.schedule.follow_up(site_ids)
        if as_of >= self.forecaster.open_until or not (
            updated or due.reason in ("runs", "refresh")
        ):
            return None
        core.latest_cycle = max(cycle, core.latest_cycle or 0)
        pictures = self.forecaster.pictures(as_of)
        if state.settings.refresh:
            pictures = self._refresh.apply(pictures, own, as_of)
        for (node, _), picture in pictures.items():
            state.count(f"intervals_{STATUSES[picture.standing.min()]}", node == FLEET)
        missing, outages = self.forecaster.remarks(as_of)
        revision = self._next_revision(cycle)
        return Issue(
            self.name,
            as_of,
            cycle,
            revision,
            at,
            due.history,
            state.grid,
            pictures,
            missing,
            outages,
        )

    def _next_revision(self, cycle: int) -> int:
        core = self._state.core
        earlier = (
            held.get(self.name) for held in (core.numbering.latest, core.numbering.inherited)
        )
        revision = max((held[1] for held in earlier if held and held[0] == cycle), default=0)
        latest = core.numbering.latest | {self.name: (cycle, revision + 1)}
        core.numbering = replace(core.numbering, latest=latest)
        return revision

    def _site_ids(self, since: int, until: int) -> set[str]:
        """Whose runs the targets of this span need."""
        if self.name == FROM_SYSTEM:
            return {SYSTEM}
        grid = self._state.grid
        return self._registry.active(grid.step_at(since), grid.step_from(until) - 1)
