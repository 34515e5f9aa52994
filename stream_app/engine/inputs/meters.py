"""The meters: what each site, zone or fleet gave in each step, and whether to believe it.

Readings take effect in the order in which they became known. A step is always worked out afresh
from all its readings, so a revision replaces and never adds.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
from msgspec import Struct

from stream_app.engine.inputs import meter_faults
from stream_app.engine.inputs.cleaning import HIGHEST_SHARE, LOWEST_SHARE
from stream_app.engine.inputs.readings import Measured, Readings, Verdict
from stream_app.engine.inputs.sites import Registry
from stream_app.engine.learning.site_forecasts import SiteForecasts
from stream_app.engine.outputs.collector import Collector
from stream_app.engine.state import RECENT, State
from stream_app.engine.tables import Table
from stream_app.messages.events import Actuals, Origin, SystemActuals
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.grid import HOUR, HOURS_A_DAY
from stream_app.methods.sun import is_night

MOST_SITE_HOURS = 1_000_000
MOST_HOURS = 400 * HOURS_A_DAY
"""How far readings may run ahead of forecasts: both limits apply."""
POWER, VERDICTS, KNOWN = RECENT + "power", RECENT + "verdicts", "known"
TOTAL_VERDICTS = RECENT + "total_verdicts"


class _Progress(Struct):
    waiting: dict[int, int] = {}  # hour: when its next reading takes effect
    read_to: int = 0  # the latest time at which a reading that has taken effect was known
    first_hour: int = 0  # earlier readings are too late
    nodes: list[str] = []  # those with a meter of their own, by column


def total_verdicts(state: State, first: int, end: int) -> dict[str, Floats]:
    """For onlookers: the verdicts on these steps of each node with a meter of its own."""
    nodes = state.single("meters", _Progress).nodes
    verdicts = state.table(TOTAL_VERDICTS, len(nodes)).read(first, end).T if nodes else ()
    return dict(zip(nodes, verdicts, strict=False))


class Meters:
    def __init__(
        self, state: State, registry: Registry, forecasts: SiteForecasts, outputs: Collector
    ) -> None:
        self._state, self._registry, self._forecasts = state, registry, forecasts
        self._sites = Readings(state, "readings", outputs)
        self._totals = Readings(state, "system_readings", outputs)
        self._progress = state.single("meters", _Progress)
        self._complete_at: dict[int, float] = {}

    @property
    def first_hour(self) -> int:
        return self._progress.first_hour

    @property
    def next_known_at(self) -> int | None:
        return min(self._progress.waiting.values(), default=None)

    def accept(self, event: Actuals | SystemActuals, at: float, origin: Origin | None) -> None:
        readings, capacities = self._sites, self._registry.peak_mw
        if isinstance(event, SystemActuals):
            readings, capacities = self._totals, self._registry.node_peak_mw
        hours = readings.accept(event.readings, capacities, self.first_hour, at, origin)
        self._wait(hours)
        if hours:
            self._complete_at.clear()
            core = self._state.core
            core.latest_reading = max(*hours, core.latest_reading or 0)

    def reopen(self, hours: Iterable[int] | None = None) -> None:
        """Work these hours, or all, out again, since their sites or forecasts have changed."""
        held = self._sites.hours.keys() | self._totals.hours.keys()
        self._wait({hour: hour * HOUR for hour in (held if hours is None else held & {*hours})})

    def _wait(self, hours: dict[int, int]) -> None:
        waiting = self._progress.waiting
        for hour, known_at in hours.items():
            waiting[hour] = min(known_at, waiting.get(hour, known_at))

    def settle(self, until: float, before_hour: float = math.inf) -> Integers:
        """Let the readings known by `until` take effect. Returns the steps that have changed."""
        progress, changed = self._progress, []
        until = max(until, progress.read_to)
        due = sorted(h for h, at in progress.waiting.items() if at <= until and h < before_hour)
        for hour in due:
            del progress.waiting[hour]
        while due:  # hours that lie together are worked out together
            gaps = (k for k in range(1, len(due)) if due[k] - due[k - 1] > HOURS_A_DAY)
            count = next(gaps, len(due))
            changed += self._settle(due[:count], until)
            due = due[count:]
        return np.unique(np.concatenate(changed)) if changed else np.empty(0, np.int64)

    def overflow(self) -> int:
        """The hour before which readings are now past revising.

        The revision window counts back from whichever feed is further behind, so a backlog on one
        topic does not make the other's messages too late.
        """
        core, window = self._state.core, HOURS_A_DAY * self._state.settings.revision_days
        if core.latest_reading is None:
            return 0
        first = min(core.latest_reading + 1, core.latest_cycle or 0) - window
        room = max(2 * window, min(MOST_HOURS, MOST_SITE_HOURS // max(len(self._registry), 1)))
        for hours in (self._sites.hours, self._totals.hours):
            first = max(first, sorted(hours)[-room]) if len(hours) > room else first
        return first

    def close_before(self, hour: int) -> None:
        self._progress.first_hour = hour
        self._complete_at.clear()
        self._sites.drop_before(hour, self._registry.peak_mw)
        self._totals.drop_before(hour, self._registry.node_peak_mw)

    def complete_at(self, step: int) -> float:
        """When all meters that are keeping up had reported a step. Infinite if one has not.

        If none is keeping up, all count.
        """
        if step not in self._complete_at:
            self._complete_at[step] = self._last_to_report(step)
        return self._complete_at[step]

    def _last_to_report(self, step: int) -> float:
        grid, latest, laggards = self._state.grid, 0.0, 0.0
        before, end = step - grid.per_hour, grid.start(step + 1)
        for readings in (self._sites, self._totals):
            for meter in readings.hours.get(grid.hour(before), ()):
                known_at = readings.step_known_at(step, meter)
                if known_at > end and readings.step_known_at(before, meter) > end:
                    laggards = max(laggards, known_at)
                    continue
                if (latest := max(latest, known_at)) == math.inf:
                    return latest
        return latest or laggards or math.inf

    def closing(self, step: int, until: float) -> tuple[dict[str, float], dict[str, float]]:
        """`Readings.closing` for the sites, and for the nodes with a meter of their own."""
        return self._sites.closing(step, until), self._totals.closing(step, until)

    def known_by(self, first: int, end: int, time: float, every: int = 1) -> Mask:
        """The steps of `range(first, end, every)` that an interval issued at `time` may use."""
        return self._known.read(first, end, 0, every) <= time

    @property
    def power(self) -> Table:
        """Each site's MW as metered, doubtful or not."""
        return self._registry.table(POWER, np.float64)

    @property
    def verdicts(self) -> Table:
        return self._registry.table(VERDICTS)

    def totals(self, steps: Integers) -> dict[str, tuple[Floats, Floats]]:
        """The MW and the verdicts of each node with a meter of its own."""
        if not self._progress.nodes:
            return {}
        power, verdicts = (table.take(steps).T for table in self._total_tables())
        return dict(zip(self._progress.nodes, zip(power, verdicts, strict=True), strict=True))

    @property
    def _known(self) -> Table:
        return self._state.table(KNOWN, 1, np.float64)

    def _total_tables(self) -> tuple[Table, Table]:
        width, table = len(self._progress.nodes), self._state.table
        return table(RECENT + "total_power", width, np.float64), table(TOTAL_VERDICTS, width)

    def _settle(self, hours: list[int], until: float) -> list[Integers]:
        grid, registry, nodes = self._state.grid, self._registry, self._progress.nodes
        steps = (grid.hours(np.array(hours))[:, None] + np.arange(grid.per_hour)).ravel()
        measured = self._sites.measure(hours, registry.columns, until)
        self._judge_sites(steps, measured)
        expected = self._forecasts.expected.read
        peaks = np.fromiter(registry.peak_mw.values(), float)
        changed = self._store(steps, measured, self.power, self.verdicts, expected, peaks)
        if self._totals.hours:
            named = {node for hour in hours for node in self._totals.hours.get(hour, ())}
            nodes += sorted(named & registry.node_peak_mw.keys() - {*nodes})
            measured = self._totals.measure(hours, {n: k for k, n in enumerate(nodes)}, until)
            peaks = np.array([registry.node_peak_mw.get(node, 0) for node in nodes])
            changed += self._store(steps, measured, *self._total_tables(), self._expected, peaks)
        return changed

    def _expected(self, first: int, end: int) -> Floats:
        """The forecast MW (steps, nodes with a meter)."""
        sites, nodes = self._forecasts.expected.read(first, end), self._progress.nodes
        expected = np.full((len(sites), len(nodes)), np.nan)
        for layout, rows in self._registry.spans(np.arange(first, end)):
            for column, name in enumerate(nodes):
                if node := layout.nodes().get(name):
                    expected[rows, column] = sites[rows, layout.columns[node.part]].sum(axis=1)
        return expected

    def _judge_sites(self, steps: Integers, measured: Measured) -> None:
        """Add the verdicts that need a site's capacity and place."""
        grid = self._state.grid
        for layout, rows in self._registry.spans(steps):
            found = measured.verdicts[rows, layout.columns]
            share = measured.power[rows, layout.columns] / layout.capacity
            if (shining := layout.solar & (share > meter_faults.NIGHT_SHARE)).any():
                row, site = np.nonzero(shining)
                middle = grid.start(steps[rows][row]) + grid.seconds / 2
                night = is_night(middle, layout.latitude[site], layout.longitude[site])
                if (unplaced := np.isnan(layout.latitude[site])).any():
                    margin = grid.hours(meter_faults.DUSK_HOURS)
                    first = int(steps[0]) - margin
                    expected = self._forecasts.expected.read(first, int(steps[-1]) + margin + 1)
                    dark = meter_faults.forecast_night(expected, grid)
                    night |= unplaced & dark[steps[rows][row] - first, layout.columns[site]]
                found[row[night], site[night]] = Verdict.AT_NIGHT
            found[(share < LOWEST_SHARE) | (share > HIGHEST_SHARE)] = Verdict.IMPOSSIBLE
            found[np.isnan(found) & (measured.known_at[rows, None] > 0)] = Verdict.MISSING
            measured.verdicts[rows, layout.columns] = found

    def _store(
        self,
        steps: Integers,
        measured: Measured,
        power: Table,
        verdicts: Table,
        expected: Callable[[int, int], Floats],
        peaks: Floats,
    ) -> list[Integers]:
        """Write what was measured, and look for stuck meters. Returns the steps that changed."""
        self._wait(measured.later)
        if not (begun := measured.known_at > 0).any():
            return []
        steps, known_at = steps[begun], measured.known_at[begun]
        self._progress.read_to = max(self._progress.read_to, int(known_at.max()))
        first, end = int(steps[0]) - 1, int(steps[-1]) + 2
        before = verdicts.read(first, end)
        power.write(steps, measured.power[begun])
        self._rule(verdicts, steps, measured.verdicts[begun], known_at)
        around = power.read(first, end)
        repeats = (around[1:] == around[:-1]) & (around[1:] > 0)
        suspects = np.flatnonzero(repeats.any(axis=0) | (before == Verdict.STUCK).any(axis=0))
        if not len(suspects):
            return [steps]
        # A stuck meter shows only in a run of steps, so the steps around are judged again too.
        grid = self._state.grid
        margin = grid.hours(meter_faults.STUCK_HOURS_AT_REST)
        first, end = first - 2 * margin, end + 2 * margin
        values = power.read(first, end)[:, suspects], expected(first, end)[:, suspects]
        stuck = meter_faults.stuck(*values, peaks[suspects] + 1e-9, grid)[margin:-margin]
        near, found = (
            np.arange(first + margin, end - margin),
            verdicts.read(first + margin, end - margin),
        )
        held = found[:, suspects]
        wrong = np.where(stuck, held == Verdict.SOUND, held == Verdict.STUCK)
        found[:, suspects] = np.where(wrong, np.where(stuck, Verdict.STUCK, Verdict.SOUND), held)
        rows = wrong.any(axis=1) & (grid.hour(near) >= self.first_hour)
        if rows.any():
            self._rule(verdicts, near[rows], found[rows], np.full(rows.sum(), known_at.max()))
        return [steps, near[rows]]

    def _rule(self, table: Table, steps: Integers, verdicts: Floats, known_at: Floats) -> None:
        """Replace verdicts. Each counter holds the steps that stand so."""
        for sign, found in ((-1, table.take(steps)), (1, verdicts)):
            if len(doubtful := found[found > Verdict.SOUND]):
                for verdict, count in enumerate(np.bincount(doubtful.astype(int)).tolist()):
                    self._state.count(f"hour_{Verdict(verdict).label}", sign * count)
        table.write(steps, verdicts)
        self._known.write(steps, np.fmax(self._known.take(steps), known_at[:, None]))
