"""A node's raw picture through each method, and into the ledger.

Where a step is shorter than an hour, each part of the hour is calibrated by its own history. So a
calibrator always sees one row for each hour.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from scipy.special import ndtri

from stream_app.engine.forecasting import cautions
from stream_app.engine.forecasting.picture import Picture, RawPicture, Standing, rounded
from stream_app.engine.inputs.meters import Meters
from stream_app.engine.learning import ledger
from stream_app.engine.learning.ledger import PROMISE, Window
from stream_app.engine.learning.outcomes import OUTCOME, outcome_table
from stream_app.engine.state import State
from stream_app.errors import SettingError
from stream_app.messages.events import FLEET
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.calibration import Calibrated, Targets
from stream_app.methods.catalog import Method
from stream_app.methods.context import FEATURES, LAG_DAYS, daylight_position, describe_run
from stream_app.methods.grid import HOUR, HOURS_A_DAY
from stream_app.methods.levels import LEVELS, MEDIAN, nest
from stream_app.methods.scores import DARK_SHARE

WARM_UP_DEVIATION = 0.15
"""A poor day-ahead error, as a share of capacity. A wide interval has it added to the spread."""
MOST_ESTIMATED = 0.25
"""A target with more of its capacity estimated than this is published but not learned from."""
WARM_SHARE = 0.8
"""Of `min_history`, which is enough once a node has been calibrated."""
_WIDENING = WARM_UP_DEVIATION * ndtri(LEVELS)


class _Warm(Struct):
    nodes: set[tuple[str, str]] = set()  # source and node


@dataclass
class _Work:
    """Some targets of one node, on their way. Power is a share of capacity."""

    context: Floats
    dark: Mask
    flat: Mask  # no calibrator can vouch for these
    thin: Mask  # nor, for want of history, for these
    curves: dict[str, Floats]  # by method, as are the next two
    sizes: dict[str, Floats]
    notes: dict[str, Floats]


class Calibration:
    def __init__(self, state: State, meters: Meters, left_out: Collection[tuple[str, str]]) -> None:
        self._state, self._meters, self._left_out = state, meters, left_out
        self._warm = state.single("warm", _Warm).nodes

    def start_anew(self) -> None:
        self._warm.clear()

    def needs(self, nodes: Collection[str], methods: Mapping[str, Method]) -> dict[str, set[str]]:
        """For each of the methods' sources, the nodes that are not left out."""
        needed: dict[str, set[str]] = {method.source: set() for method in methods.values()}
        for name, method in methods.items():
            needed[method.source] |= {node for node in nodes if (node, name) not in self._left_out}
        return dict(sorted(needed.items()))

    def calibrate(
        self,
        source: str,
        node: str,
        methods: Mapping[str, Method],
        whole: RawPicture,
        changed: Mask,
        held: Mapping[str, Picture],
        as_of: int,
    ) -> dict[str, Picture]:
        """Each method's picture: the changed targets anew, and the others as they are held.

        A target that was warming up is tried again.
        """
        methods = {name: m for name, m in methods.items() if (node, name) not in self._left_out}
        todo = {name: changed | _is_open_to_try(whole.steps, held.get(name)) for name in methods}
        if not (chosen := np.any(list(todo.values()), axis=0)).any():
            return dict(held)
        raw, count, grid = whole.where(chosen), int(chosen.sum()), self._state.grid
        widths = {n: m.calibrator.note_width if m.calibrator else 0 for n, m in methods.items()}
        work = _Work(
            np.empty((count, len(FEATURES))),
            np.zeros(count, bool),
            np.zeros(count, bool),
            np.zeros(count, bool),
            {name: nest(raw.curves) for name in methods},
            {name: np.zeros(count) for name in methods},
            {name: np.full((count, width), np.nan) for name, width in widths.items()},
        )
        for part in sorted(set((raw.steps % grid.per_hour).tolist())):
            around = whole.steps % grid.per_hour == part
            rows = np.flatnonzero(raw.steps % grid.per_hour == part)
            self._part(
                source, node, methods, whole.where(around), chosen[around], rows, work, as_of
            )

        wide, new = work.flat | work.thin, changed[chosen] & (raw.new_at == as_of)
        calibrated = ~work.dark & ~wide
        if calibrated.any() and not work.thin.any() and any(m.calibrator for m in methods.values()):
            self._warm.add((source, node))
        # A warm node does not start again for a new lead or a failing provider, but it says so.
        unvouched = Standing.DEGRADED if (source, node) in self._warm else Standing.WARMING_UP
        standing = np.where(
            wide, unvouched, np.where(raw.degraded, Standing.DEGRADED, Standing.CALIBRATED)
        )
        capacity = raw.capacity_mw[:, None]
        medians_mw = rounded(raw.comonotonic[:, [MEDIAN]] * capacity, raw.capacity_mw)[:, 0]
        pictures, published = {}, {}
        for name, method in methods.items():
            curves_mw = rounded(work.curves[name] * capacity, raw.capacity_mw)
            own = np.where(
                work.dark, Standing.DARK, standing if method.calibrator else Standing.UNCALIBRATED
            )
            picture = Picture(
                raw.steps, raw.new_at, raw.capacity_mw, medians_mw, raw.missing_share,
                curves_mw, own.astype(np.int8), work.sizes[name],
            ).where(todo[name][chosen])  # fmt: skip
            pictures[name] = held[name].updated(picture) if name in held else picture
            vouched = calibrated & bool(method.calibrator)
            published[name] = (
                method,
                np.column_stack([vouched, curves_mw / capacity, work.notes[name]])[new],
            )
        promises = PROMISE.rows(
            lead=raw.leads,
            learnable=raw.estimated_share <= MOST_ESTIMATED,
            curve=raw.curves,
            context=work.context,
            capacity_mw=raw.capacity_mw,
            members=raw.members,
        )
        ledger.record(self._state, source, node, raw.steps[new], promises[new], published)
        if node == FLEET and source == "copula":
            self._state.count("forecast_flat", (work.flat & new).sum())
        return pictures

    def _part(
        self,
        source: str,
        node: str,
        methods: Mapping[str, Method],
        around: RawPicture,
        chosen: Mask,
        rows: Integers,
        work: _Work,
        as_of: int,
    ) -> None:
        """Fill in `rows` of the work: the chosen ones among the targets of one part of the hour."""
        state, cycle = self._state, as_of // HOUR
        window, outcomes, recent = self._past(source, node, int(around.steps[0]), as_of)
        hours, point = state.grid.hour(around.steps), around.comonotonic[:, MEDIAN]
        solar_day = around.solar_day
        if np.isnan(solar_day).any():
            solar_day = np.where(np.isnan(solar_day), daylight_position(hours, point), solar_day)
        context = describe_run(
            hours, point, solar_day, recent, cycle, window.latest_error(outcomes)
        )
        raw, hours, point, context = (
            around.where(chosen),
            hours[chosen],
            point[chosen],
            context[chosen],
        )
        ahead = hours - cycle
        dark = (point <= DARK_SHARE) & (raw.night | cautions.dark_lately(recent, ahead))
        flat = np.zeros(len(dark), bool)
        flat[~dark] = cautions.strangely_flat(window, outcomes, raw.curves[~dark], ahead[~dark])
        work.context[rows], work.dark[rows], work.flat[rows] = context, dark, flat
        calibrating = {name: method for name, method in methods.items() if method.calibrator}
        if not calibrating or dark.all():
            return

        wide = raw.comonotonic + _WIDENING
        wide[flat] = cautions.span_lately(wide[flat], recent, ahead[flat])
        for name in calibrating:
            work.curves[name][rows[~dark]] = nest(wide[~dark])
        needed = state.settings.min_history * WARM_SHARE
        if window.usable_steps(outcomes) < needed:
            self._warm.discard((source, node))
        needed = needed if (source, node) in self._warm else state.settings.min_history
        chance = np.zeros(len(dark))
        chance[~dark] = cautions.chance_of_nothing(window, outcomes, point[~dark], ahead[~dark])
        for selection in window.select(raw.leads, outcomes):
            some = selection.targets & ~dark & ~flat
            if not some.any() or len(selection.rows) < needed:
                work.thin[rows[some]] = True
                for name in calibrating:
                    work.sizes[name][rows[some]] = len(selection.rows)
                continue
            targets = Targets(
                hours[some], raw.leads[some].astype(float), raw.curves[some], context[some]
            )
            for name, history in window.histories(selection, outcomes, calibrating).items():
                calibrator = calibrating[name].calibrator
                assert calibrator
                found = _checked(name, calibrator.calibrate(history, targets), targets)
                work.curves[name][rows[some]] = cautions.allow_for_nothing(
                    found.curves, chance[some]
                )
                work.sizes[name][rows[some]] = found.effective_size
                work.notes[name][rows[some]] = found.notes

    def _past(self, source: str, node: str, step: int, as_of: int) -> tuple[Window, Floats, Floats]:
        """For a step's part of the hour: the window, its known outcomes, and the last days'."""
        state, grid, cycle = self._state, self._state.grid, as_of // HOUR
        first = max(cycle - HOURS_A_DAY * state.settings.window_days, state.core.first_cycle or 0)
        first, lags = min(first, cycle), HOURS_A_DAY * LAG_DAYS
        part, earliest = step % grid.per_hour, min(first, cycle - lags)
        span = grid.hours(earliest) + part, grid.hours(cycle)
        known = outcome_table(state, node).read(*span, OUTCOME["learnable"], grid.per_hour)
        known[~self._meters.known_by(*span, as_of, grid.per_hour)] = np.nan
        steps = range(grid.hours(first) + part, span[1], grid.per_hour)
        return Window(state, source, node, steps), known[first - earliest :], known[-lags:]


def _is_open_to_try(steps: Integers, held: Picture | None) -> Mask:
    settled = (
        set() if held is None else {*held.steps[held.standing != Standing.WARMING_UP].tolist()}
    )
    return np.array([step not in settled for step in steps.tolist()])


def _checked(name: str, found: Calibrated, targets: Targets) -> Calibrated:
    """A calibrator may be a user's."""
    curves = np.asarray(getattr(found, "curves", None), float)
    if curves.shape != targets.curves.shape or not np.isfinite(curves).all():
        raise SettingError(
            f"the calibrator {name!r} must give a `Calibrated` with {len(LEVELS)} finite quantiles "
            "for each target"
        )
    return Calibrated(nest(curves), found.effective_size, found.notes)
