"""The ledger of refreshes: what stood at each step, what was then said, and the models it teaches.

A track is one node under one method. The tables hold all tracks side by side, since a refresh
handles them at once. A step's row is that of the first issue with the step's newest readings.
"""

import math
from collections.abc import Iterator

import numpy as np
from msgspec import Struct

from stream_app.engine.inputs.meters import Meters
from stream_app.engine.learning.outcomes import OUTCOME, outcome_table
from stream_app.engine.state import Cells, State
from stream_app.engine.tables import Table
from stream_app.methods import refresh
from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.levels import LEVELS
from stream_app.methods.refresh import HIGH, LOW, Observed, StandingForecast

Track = tuple[str, str]

REFIT_SHARE, MOST_REFIT_DAYS = 1 / 4, 30
"""A model is fitted again when its history has grown by this share, or after so many days.
One that has learned nothing yet is tried again each day."""


class Model(Struct):
    first_step: int  # of its track
    refit_on: int  # a day, as is the next
    stretched_on: int
    rows: np.ndarray  # (2, refreshed steps, columns): for targets as they stood, and as revised
    stretch: np.ndarray


class _Tracks(Struct):
    names: list[Track] = []  # by their place in the tables


class Sheet:
    """A table whose row has a block of one shape for each track."""

    def __init__(self, state: State, name: str, tracks: list[Track], *shape: int) -> None:
        self._state, self._name, self._tracks, self._shape = state, name, tracks, shape
        self._size = math.prod(shape)
        self._table: Table | None = None

    @property
    def table(self) -> Table:
        width = len(self._tracks) * self._size
        if self._table is None or self._table.width < width:
            self._table = self._state.table(self._name, width, page_days=16)
        return self._table

    def read(self, first: int, end: int, places: Integers) -> Floats:
        """(steps, tracks, *shape)."""
        return self.table.read(first, end).reshape(end - first, -1, *self._shape)[:, places]

    def of(self, place: int, first: int, end: int) -> Floats:
        """(steps, *shape) for one track."""
        columns = slice(place * self._size, (place + 1) * self._size)
        return self.table.read(first, end, columns).reshape(-1, *self._shape)

    def write(self, step: int, places: Integers, blocks: Floats) -> None:
        self.table.row(step).reshape(-1, *self._shape)[places] = blocks


class Refreshes:
    def __init__(self, state: State, meters: Meters) -> None:
        self._state, self._meters, day = state, meters, state.grid.per_day
        self.refreshed_steps, self.leads = (
            refresh.refreshed_steps(day),
            refresh.fitted_horizons(day),
        )
        """In steps. The tables keep only the `leads`, which the models are fitted for."""
        self.tracks = tracks = state.single("refresh/tracks", _Tracks).names
        self._models: Cells[Track, Model] = state.cells("refresh/models", Track, Model)
        count = len(self.leads)
        self.points = Sheet(state, "refresh/points", tracks, self.refreshed_steps + 1)
        """The sum of the site medians, at every lead."""
        self.stood = Sheet(state, "refresh/stood", tracks, count, 3)
        """The standing quantiles at 10%, 50% and 90%. Of a warm-up's curve, only the median."""
        self.revised = Sheet(state, "refresh/revised", tracks, len(StandingForecast._fields), count)
        """A `StandingForecast` for targets that a run changed before the next readings came."""
        self.sites = Sheet(state, "refresh/sites", tracks, 3)
        """The closing, exposure and churn of `Observed`."""
        self.said = Sheet(state, "refresh/said", tracks, count, len(LEVELS) + 1)
        """The published curve, and its stretch if it was refreshed."""

    def place(self, track: Track) -> int:
        if track not in self.tracks:
            self.tracks.append(track)
        return self.tracks.index(track)

    def published(self, track: Track, targets: range) -> Iterator[tuple[int, Floats, Floats]]:
        """Each kept lead, with the points and the calibrated curves issued then for the targets."""
        span = self.place(track), targets.start - self.refreshed_steps, targets.stop
        points, said = self.points.of(*span), self.said.of(*span)
        for column, lead in enumerate(self.leads.tolist()):
            issues = slice(self.refreshed_steps - lead, self.refreshed_steps - lead + len(targets))
            yield lead, points[issues, lead], said[issues, column, :-1]

    def enter_revised(self, origin: int, delay: int, places: Integers, standing: Floats) -> None:
        """From a `StandingForecast` as an array (fields, leads, tracks), NaN where unchanged."""
        [held], ahead = self.revised.read(origin + 1, origin + 2, places), self.leads >= delay
        new = standing[:, self.leads[ahead] - delay].transpose(2, 0, 1)
        held[..., ahead] = np.where(np.isnan(new[:, :1]), held[..., ahead], new)
        self.revised.write(origin + 1, places, held)

    def clear(self) -> None:
        self._models.clear()

    def model(self, track: Track, as_of: int) -> Model:
        """As of the day's first issue."""
        grid, model = self._state.grid, self._models.get(track)
        step = grid.step_at(as_of)
        today = grid.day(step)
        if model is None:
            model = Model(step, 0, 0, np.empty(0), np.empty(0))
        elif model.stretched_on == today:
            return model
        remembered = refresh.WINDOW_STEPS + grid.days(refresh.CLEAR_DAYS)
        oldest = step - min(remembered, grid.days(self._state.settings.window_days))
        first, place = max(oldest, model.first_step - 1), self.place(track)
        if model.refit_on <= today:
            model.rows = self._fit(place, self._outcomes(track, first, as_of), first)
            age = today - grid.day(model.first_step) if model.rows.any() else 0
            model.refit_on = today + min(max(int(age * REFIT_SHARE), 1), MOST_REFIT_DAYS)
        first = max(first, step - grid.days(refresh.STRETCH_DAYS))
        low, high, used = self.said.of(place, first + 1, step + 1)[..., [LOW, HIGH, -1]].T
        outcomes = self._outcomes(track, first, as_of)
        model.stretch = refresh.stretch(outcomes, low, high, used, grid.per_day)
        model.stretched_on, self._models[track] = today, model
        kept = max(refresh.STRETCH_DAYS, self._state.settings.coverage_days)
        self.said.table.forget(today - kept - 1)
        return model

    def _outcomes(self, track: Track, first: int, as_of: int) -> Floats:
        end = self._state.grid.step_at(as_of)
        outcomes = outcome_table(self._state, track[0]).read(first, end, OUTCOME["learnable"])
        return np.where(self._meters.known_by(first, end, as_of), outcomes, np.nan)

    def _fit(self, place: int, outcomes: Floats, first: int) -> Floats:
        end, leads, day = first + len(outcomes), self.leads, self._state.grid.per_day
        points, stood = (sheet.of(place, first, end + 1).T for sheet in (self.points, self.stood))
        stood = refresh.lend_spread(stood, points[leads])
        sites, began = self.sites.of(place, first, end).T, [points[0, :-1], *stood[:, 0, :-1]]
        observed = Observed(*np.array([outcomes, *sites, *began], np.float32))
        point = points[leads, 1:]
        standing = StandingForecast(
            point, points[leads + 1, 1:], point - points[leads + 1, :-1], *stood[..., 1:]
        )
        rows = refresh.fit(observed, standing, day)
        if not self.revised.table.exists(first, end + 1):
            return np.array([rows, np.zeros_like(rows)])
        revised = StandingForecast(*self.revised.of(place, first + 1, end + 1).transpose(1, 2, 0))
        return np.array([rows, refresh.fit(observed, revised, day)])
