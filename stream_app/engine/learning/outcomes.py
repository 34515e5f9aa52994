"""What happened: each node's output, and where each site's reading fell in its forecast."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from stream_app.engine.inputs.meters import Meters
from stream_app.engine.inputs.readings import Verdict
from stream_app.engine.inputs.sites import Layout, Node, Registry
from stream_app.engine.learning.site_forecasts import SiteForecasts
from stream_app.engine.state import RECENT, State
from stream_app.engine.tables import Columns, Table
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.marginals import GRID, GRID_MEDIAN, is_sure, normal_scores, pit
from stream_app.methods.scores import DARK_SHARE

OUTCOME = Columns(
    output=1,  # as metered, with estimates for missing sites; NaN if too much is missing
    learnable=1,  # the same, with flagged sites estimated as if they had run freely
    estimated_share=1,  # of capacity, in `output`
    capacity_mw=1,  # of which the first two are shares
    unsound_share=1,  # estimated in `learnable`
    members=1,  # see `Node`
)
TOTAL_SCORE = Columns(score=1, concentration=1)
SITE_SCORES = "scores"
EXPECTED_OUT = 0.5
"""Below this availability, an outage that a reading flags was foreseen."""
_AT_ONCE = 20_000
"""Site-steps that are worked out together."""


def outcome_name(node: str) -> str:
    return f"outcomes/{node}"


def outcome_table(state: State, node: str) -> Table:
    return state.table(outcome_name(node), OUTCOME.width, np.float64)


def site_scores(registry: Registry) -> Table:
    """Each site's normal score, where its reading and its forecast were both sound."""
    return registry.table(SITE_SCORES, np.float16)


def total_scores(state: State) -> Table:
    """Where only a total is metered, its normal score if the sites moved as one."""
    return state.table("total_scores", TOTAL_SCORE.width)


def site_outputs(registry: Registry) -> Table:
    """The MW from which each site's errors are learned. Under a total meter, its part of that."""
    return registry.table(RECENT + "learnable")


@dataclass(frozen=True)
class _Sum:
    """MW (steps, sites) and how much of each is an estimate, as capacity."""

    power: Floats
    estimated_mw: Floats

    def share(self, node: Node, most_estimated: float) -> tuple[Floats, Floats]:
        estimated = self.estimated_mw[:, node.part].sum(axis=1) / node.capacity_mw
        total = np.maximum(self.power[:, node.part].sum(axis=1), 0) / node.capacity_mw
        return np.where(estimated <= most_estimated, total, np.nan), estimated

    def replace(self, node: Node, rows: Mask, total: Floats) -> None:
        """Let a node's own meter stand for its sites."""
        self.power[rows, node.part] = self.estimated_mw[rows, node.part] = 0
        self.power[rows, node.part.start] = total[rows]


class Outcomes:
    def __init__(
        self, state: State, registry: Registry, meters: Meters, forecasts: SiteForecasts
    ) -> None:
        self._state, self._registry = state, registry
        self._meters, self._forecasts = meters, forecasts

    def update(self, steps: Integers) -> None:
        """Work these steps out afresh from the meters."""
        for layout, part in self._registry.spans(steps):
            size = max(_AT_ONCE // len(layout.sites), 1)
            for first in range(part.start, part.stop, size):
                self._update(layout, steps[first : min(first + size, part.stop)])

    def _update(self, layout: Layout, steps: Integers) -> None:
        power = self._meters.power.take(steps)[:, layout.columns]
        verdicts = self._meters.verdicts.take(steps)[:, layout.columns]
        table, availability = self._forecasts.read(layout, steps)
        sound = verdicts == Verdict.SOUND
        # An outage is true output, but says nothing of how good the forecasts are.
        telling = sound & (layout.availability == 1)
        telling &= (power > DARK_SHARE * layout.capacity) | ~is_sure(table, layout.capacity)
        scores = normal_scores(pit(table.reshape(-1, len(GRID)), power.ravel()))
        scores = np.where(telling, scores.reshape(power.shape), np.nan)
        learnable = np.where(telling, power, np.nan)

        estimates = np.zeros(power.shape)
        for row in np.flatnonzero(~sound.all(axis=1)):
            estimates[row] = _estimates(layout, power[row], sound[row], table[row], scores[row])
        estimates *= availability
        in_doubt = np.where(layout.solar & (table[:, :, -1] == 0), 0, layout.capacity)
        in_doubt *= layout.availability > 0
        announced = (verdicts == Verdict.OUTAGE) & (availability < EXPECTED_OUT)
        metered, free = (
            _Sum(np.where(used, power, estimates), ~used * in_doubt)
            for used in (sound | _is_flagged(verdicts), sound | announced)
        )
        totals, most = self._meters.totals(steps), self._state.settings.max_missing_share
        unread = np.isnan(np.column_stack([verdicts, *(v for _, v in totals.values())])).all(axis=1)
        for name, node in reversed(layout.nodes().items()):  # zones' meters serve the fleet too
            if name in totals:
                total, verdict = totals[name]
                flagged = _is_flagged(verdict) | _is_flagged(verdicts[:, node.part]).any(axis=1)
                metered.replace(node, (verdict == Verdict.SOUND) | _is_flagged(verdict), total)
                free.replace(node, (verdict == Verdict.SOUND) & ~flagged, total)
                free.estimated_mw[_is_flagged(verdict), node.part] = layout.capacity[node.part]
                alone = (verdict == Verdict.SOUND) & ~sound[:, node.part].any(axis=1)
                curves = table[alone, node.part] * availability[alone, node.part, None]
                learnable[alone, node.part] = _apportioned(curves, total[alone])
                total_scores(self._state).write(steps[alone], _total_scores(curves, total[alone]))
            output, estimated = metered.share(node, most)
            unflagged, unsound = free.share(node, most)
            rows = OUTCOME.rows(
                output=output,
                learnable=unflagged,
                estimated_share=estimated,
                capacity_mw=np.full(len(steps), node.capacity_mw),
                unsound_share=unsound,
                members=np.full(len(steps), node.members),
            )
            rows[unread] = np.nan
            outcome_table(self._state, name).write(steps, rows)
        for target, values in ((site_scores, scores), (site_outputs, learnable)):
            rows = np.full((len(steps), len(self._registry)), np.nan)
            rows[:, layout.columns] = values
            target(self._registry).write(steps, rows)


def _is_flagged(verdicts: Floats) -> Mask:
    flagged: Mask = (verdicts == Verdict.FLAGGED) | (verdicts == Verdict.OUTAGE)
    return flagged


def _estimates(layout: Layout, power: Floats, sound: Mask, table: Floats, z: Floats) -> Floats:
    """What each site most likely produced in one step: a missing reading is never a zero.

    That is its own forecast, read at the level where the reporting sites landed on average. A
    site without a forecast gets the reporting sites' share of capacity.
    """
    capacity = layout.capacity
    estimates = np.full(len(capacity), np.nan)
    for kind in (layout.solar, ~layout.solar):
        if not kind.any():
            continue
        peers = sound & kind if (sound & kind).any() else sound
        if peers.any():
            estimates[kind] = capacity[kind] * power[peers].sum() / capacity[peers].sum()
        scored = kind & np.isfinite(z)
        level = ndtr(np.average(z[scored], weights=capacity[scored])) if scored.any() else 0.5
        forecast = table[:, round(level * (len(GRID) - 1))]
        estimates = np.where(kind & np.isfinite(forecast), forecast, estimates)
    return estimates


def _spreads(table: Floats) -> Floats:
    tenth = len(GRID) // 10
    spreads: Floats = table[..., -1 - tenth] - table[..., tenth]
    return spreads


def _apportioned(table: Floats, total: Floats) -> Floats:
    """The total's error, shared among the sites (steps, sites, GRID) by their spread."""
    medians, spreads = table[:, :, GRID_MEDIAN], _spreads(table) + 1e-9
    error = (total - medians.sum(axis=1)) / spreads.sum(axis=1)
    return np.maximum(medians + error[:, None] * spreads, 0)


def _total_scores(table: Floats, total: Floats) -> Floats:
    spreads = _spreads(table) + 1e-9
    return TOTAL_SCORE.rows(
        score=normal_scores(pit(table.sum(axis=1), total)),
        concentration=(spreads**2).sum(axis=1) / spreads.sum(axis=1) ** 2,
    )
