"""From an issue's pictures to its outlooks and spans."""

from functools import partial
from itertools import takewhile

import numpy as np
from msgspec import Struct

from stream_app.engine.forecasting.picture import Issue
from stream_app.engine.inputs.meters import Meters
from stream_app.engine.learning.outcomes import OUTCOME, outcome_table
from stream_app.engine.outlook import lessons, spans
from stream_app.engine.outlook.drawing import LATEST, NodeOutlook, Outlook, shares
from stream_app.engine.outlook.lessons import DailyFit
from stream_app.engine.outlook.samples import Samples
from stream_app.engine.outlook.spans import SpanPicture
from stream_app.engine.state import Cells, State
from stream_app.messages.events import FLEET
from stream_app.methods import paths
from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.grid import DAY

SPAN_PATHS = 512


class Ahead(Struct):
    """What goes with an issue for one method."""

    outlook: Outlook
    spans: dict[str, SpanPicture]  # by node; empty if they are off


class Outlooks:
    def __init__(self, state: State, meters: Meters) -> None:
        self._state, self._meters = state, meters
        self._latest: Cells[str, Outlook] = state.cells(LATEST, str, Outlook)
        self._lessons: Cells[str, DailyFit] = state.cells("outlook/lessons", str, DailyFit)
        self.samples = Samples(state)
        self._draws: dict[tuple[str, str], tuple[object, Floats]] = {}  # only to save time

    def look(self, issue: Issue) -> list[Ahead]:
        if not (self._state.settings.spans or self._state.settings.paths):
            return []
        methods = dict.fromkeys(method for _, method in issue.pictures)
        return [self._look(issue, method) for method in methods]

    def forget_unused(self) -> None:
        """After a change of settings. Paths on request must not come from a stale picture."""
        settings = self._state.settings
        on = settings.spans or settings.paths
        for method in list(self._lessons):
            if not on or method not in settings.methods:
                del self._latest[method], self._lessons[method]
        self.samples.keep_only(settings.methods if on else ())

    def _look(self, issue: Issue, method: str) -> Ahead:
        as_of, grid = issue.as_of, issue.grid
        pictures = {node: own for (node, name), own in issue.pictures.items() if name == method}
        nodes = sorted(pictures, key=lambda node: (node != FLEET, node))
        lesson, earlier = self._lesson(method, nodes, as_of), self._latest.get(method)
        held = earlier.nodes if earlier and earlier.minutes == grid.minutes else {}
        midnight, _ = next(spans.days(as_of, self._state.settings.day_timezone))
        outlooks, found = {}, {}
        for node in nodes:
            whole = picture = pictures[node]
            if node in held and self._state.settings.spans:
                today = held[node].picture.since(grid.step_at(midnight))
                whole = today.where(today.steps < grid.step_at(as_of)).updated(picture)
            own = outlooks[node] = NodeOutlook(
                whole, lesson.mixtures[node], self._refreshed_from(node, as_of)
            )
            if self._state.settings.spans:
                raw = self._raw_spans(method, node, own, as_of)
                found[node] = lesson.half_widths[node].calibrate(raw, as_of)
            self.samples.keep(method, node, as_of, picture, found.get(node))
        stamp = as_of, issue.cycle, issue.revision, issue.published_at, issue.history
        self._latest[method] = Outlook(method, *stamp, grid.minutes, outlooks, lesson.between)
        return Ahead(self._latest[method], found)

    def _lesson(self, method: str, nodes: list[str], as_of: int) -> DailyFit:
        """It is learned at a day's first issue."""
        grid, on, held = self._state.grid, self._state.settings.spans, self._lessons.get(method)
        if not held or held.basis != (as_of // DAY, grid.minutes, on) or [*held.mixtures] != nodes:
            self.samples.forget(as_of)
            known = partial(self._known_mw, "learnable", as_of)
            self._lessons[method] = lessons.learn(
                self.samples, method, nodes, known, as_of, grid, on
            )
        return self._lessons[method]

    def _known_mw(self, column: str, as_of: int, node: str, first: int, end: int) -> Floats:
        rows = outcome_table(self._state, node).read(first, end)
        power = rows[:, OUTCOME[column]] * rows[:, OUTCOME["capacity_mw"]]
        return np.where(self._meters.known_by(first, end, as_of), power, np.nan)

    def _refreshed_from(self, node: str, as_of: int) -> int | None:
        if not self._state.settings.refresh:
            return None
        end = self._state.grid.step_at(as_of)
        first = end - self._state.grid.per_day
        read = np.flatnonzero(np.isfinite(self._known_mw("learnable", as_of, node, first, end)))
        return first + int(read[-1]) if len(read) else None

    def _raw_spans(self, method: str, node: str, outlook: NodeOutlook, as_of: int) -> SpanPicture:
        grid, picture = self._state.grid, outlook.picture
        until = grid.start(int(picture.steps[-1]) + 1)
        from_today = spans.days(as_of, self._state.settings.day_timezone)
        days = list(takewhile(lambda day: day[1] <= until, from_today))
        read = [
            self._known_mw("output", as_of, node, grid.step_at(start), grid.step_from(end))
            for start, end in days
        ]
        needed = picture.steps >= grid.step_at(as_of)
        if days:
            needed |= np.isin(picture.steps, spans.day_steps(*days[0], grid)[0][np.isnan(read[0])])
        picture = picture.where(needed)
        positions = self._positions((method, node), outlook, picture.steps)
        paths_mw = paths.read(shares(picture), positions) * picture.capacity_mw
        parts = [
            spans.energy(picture, paths_mw, *own, grid) for own in zip(read, days, strict=True)
        ]
        now = int(picture.steps.searchsorted(grid.step_at(as_of)))
        parts.append(spans.ramps(picture.where(slice(now, None)), paths_mw[:, now:], grid))
        return SpanPicture.joined([part for part in parts if part])

    def _positions(self, key: tuple[str, str], outlook: NodeOutlook, steps: Integers) -> Floats:
        """The same draws serve every issue, so that a span moves only when its forecast does."""
        grid, first = self._state.grid, int(steps[0])
        length = grid.days(grid.day(int(steps[-1]) - first) + 1)
        basis = outlook.mixture.tobytes(), length, outlook.lead(first)
        if key not in self._draws or self._draws[key][0] != basis:
            noise = np.random.default_rng(0).standard_normal((length, SPAN_PATHS + 1)).T
            normals = paths.correlated(noise, outlook.over_time(first, length, grid))
            self._draws[key] = basis, paths.positions(paths.stratified(normals))
        return self._draws[key][1][:, steps - first]
