"""What sources said of each target, kept until the readings come that it can be learned from."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stream_app.engine.inputs.meters import Meters
from stream_app.engine.inputs.sites import Registry
from stream_app.engine.inputs.sources import Sources
from stream_app.engine.learning.outcomes import site_outputs
from stream_app.engine.state import RECENT, State
from stream_app.engine.tables import Table
from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.grid import DAY

LEAD_STARTS = np.array([0, 4, 13, 49])
"""Sources are judged in these classes of lead hours. The fleet's calibration tells finer ones."""
_PAGE_DAYS = 4


def lead_class(leads: Integers) -> Integers:
    return LEAD_STARTS.searchsorted(leads, side="right") - 1


@dataclass(frozen=True)
class Lesson:
    """For one class of leads. The arrays are (steps, sources), and NaN where there is nothing."""

    lead: int
    steps: Integers
    said: dict[str, Floats]
    output_mw: Floats
    age_days: Floats  # (steps,)


class Lessons:
    """Each source's first word on a target in each class of leads is learned from once."""

    def __init__(
        self,
        state: State,
        subject: str,
        fields: tuple[str, ...],
        registry: Registry,
        sources: Sources,
        meters: Meters,
    ) -> None:
        self._state, self._subject, self._fields = state, subject, fields
        self._registry, self._sources, self._meters = registry, sources, meters

    def note(self, steps: Integers, leads: Integers, columns: Integers, **said: Floats) -> None:
        """Keep values (sources, steps) of the sources in these columns."""
        classes = lead_class(leads)
        for lead in sorted(set(classes.tolist())):
            some, tables = classes == lead, self._tables(lead)
            free = np.isnan(tables[self._fields[0]].take(steps[some])[:, columns])
            for field, table in tables.items():
                rows = table.take(steps[some])
                rows[:, columns] = np.where(free, said[field][:, some].T, rows[:, columns])
                table.write(steps[some], rows)

    def take(self, as_of: int) -> Iterator[Lesson]:
        """What has become known by `as_of` and was not taken before."""
        state, grid = self._state, self._state.grid
        end = grid.step_at(as_of)
        first = end - grid.days(state.settings.revision_days + 1)
        held = (
            n for n in range(len(LEAD_STARTS)) if state.has_table(self._name(n, self._fields[0]))
        )
        if not (classes := list(held)):
            return
        sites = np.zeros(len(self._sources.all), int)
        for (site_id, _), source in self._sources.all.items():
            sites[source.column] = self._registry.columns[site_id]
        outputs = site_outputs(self._registry).read(first, end)[:, sites]
        outputs[~self._meters.known_by(first, end, as_of)] = np.nan
        for lead in classes:
            tables = self._tables(lead)
            waiting = tables[self._fields[0]].read(first, end)
            ready = np.isfinite(waiting) & np.isfinite(outputs)
            if (rows := ready.any(axis=1)).any():
                steps, ready = first + np.flatnonzero(rows), ready[rows]
                said = {
                    f: np.where(ready, table.take(steps), np.nan) for f, table in tables.items()
                }
                tables[self._fields[0]].write(steps, np.where(ready, np.nan, waiting[rows]))
                age_days = (as_of - grid.start(steps + 1)) / DAY
                yield Lesson(lead, steps, said, np.where(ready, outputs[rows], np.nan), age_days)

    def _name(self, lead: int, field: str) -> str:
        return f"{RECENT}{self._subject}/{lead}/{field}"

    def _tables(self, lead: int) -> dict[str, Table]:
        width, table = len(self._sources.all), self._state.table
        return {f: table(self._name(lead, f), width, page_days=_PAGE_DAYS) for f in self._fields}
