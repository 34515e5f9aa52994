"""What each site was forecast to give, against which its readings are judged and scored.

For each target it is the first picture that lay at most a day ahead. So the sites' errors are
those of like leads, whenever each site's run was issued.
"""

import numpy as np
from msgspec import Struct

from stream_app.engine.inputs.sites import Layout, Registry
from stream_app.engine.state import RECENT, Cells, State
from stream_app.engine.tables import Table
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.grid import HOURS_A_DAY
from stream_app.methods.marginals import GRID, is_sure

KEPT_LEAD = HOURS_A_DAY


class Kept(Struct):
    """One target. The arrays have a row for each site's column."""

    lead: int
    table: np.ndarray  # (sites, GRID) float32 MW if fully available; NaN without a run
    availability: np.ndarray


class SiteForecasts:
    def __init__(self, state: State, registry: Registry) -> None:
        self._registry = registry
        self._kept: Cells[int, Kept] = state.cells("site_forecasts", int, Kept)

    @property
    def expected(self) -> Table:
        """The mean of each site's forecast, in MW."""
        return self._registry.table(RECENT + "expected")

    @property
    def sure(self) -> Table:
        """1 where a site's forecast was sure of some output."""
        return self._registry.table(RECENT + "sure")

    def keep(
        self,
        layout: Layout,
        steps: Integers,
        leads: Integers,
        table: Floats,
        given: Mask,
        availability: Floats,
    ) -> Integers:
        """Take what is wanted of a table (sites, steps, GRID). Returns the steps that changed."""
        width, changed = len(self._registry), []
        for position, (step, lead) in enumerate(zip(steps.tolist(), leads.tolist(), strict=True)):
            held, sites = self._held(step), given[:, position]
            if held is None or lead == held.lead or lead <= KEPT_LEAD < held.lead:
                blank = np.full((width, len(GRID)), np.nan, np.float32)
                held = Kept(lead, blank, np.ones(width, np.float32))
            else:
                sites = sites & np.isnan(held.table[layout.columns, 0])
            shares = availability[:, position].astype(np.float32)
            if sites.any() or (held.availability[layout.columns] != shares).any():
                held.table[layout.columns[sites]] = table[sites, position]
                held.availability[layout.columns] = shares
                self._kept[step] = held
                changed.append(step)
        if changed:
            tables = [self._kept[step].table for step in changed]
            capacity = self._registry.capacities(np.array(changed))
            self.expected.write(np.array(changed), np.array([t.mean(axis=1) for t in tables]))
            sure = [is_sure(*pair) for pair in zip(tables, capacity, strict=True)]
            self.sure.write(np.array(changed), np.array(sure))
        return np.array(changed, np.int64)

    def read(self, layout: Layout, steps: Integers) -> tuple[Floats, Floats]:
        """The table (steps, sites, GRID) and the availability (steps, sites)."""
        table = np.empty((len(steps), len(layout.sites), len(GRID)), np.float32)
        availability = np.ones(table.shape[:2], np.float32)
        for position, step in enumerate(steps.tolist()):
            if held := self._held(step):
                held.table.take(layout.columns, 0, table[position], "clip")
                availability[position] = held.availability[layout.columns]
            else:
                table[position] = np.nan
        return table, availability

    def forget(self, before_step: float) -> None:
        for step in [step for step in self._kept if step < before_step]:
            del self._kept[step]

    def _held(self, step: int) -> Kept | None:
        """With a row for the sites registered since."""
        held = self._kept.get(step)
        if held and (more := len(self._registry) - len(held.table)):
            table = np.pad(held.table, ((0, more), (0, 0)), constant_values=np.nan)
            return Kept(held.lead, table, np.pad(held.availability, (0, more), constant_values=1))
        return held
