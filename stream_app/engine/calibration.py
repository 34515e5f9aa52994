"""One node's run through each method: its context, status, curves and place in the window."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from stream_app.engine import quiet
from stream_app.engine.outcomes import Outcomes, known_by
from stream_app.engine.state import State
from stream_app.engine.window import CALIBRATED, MEMO, PUBLISHED, Selection, Window
from stream_app.messages.events import FLEET
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.calibration import Targets
from stream_app.methods.catalog import METHODS
from stream_app.methods.context import LAG_DAYS, describe_run
from stream_app.methods.levels import LEVELS, nest
from stream_app.methods.scores import DARK_SHARE

WARM_UP_DEVIATION = 0.15
"""A poor day-ahead error, as a share of capacity. While warming up it is added to the spread."""
MOST_ESTIMATED = 0.25
"""An hour with more of its capacity estimated than this is published but not learned from."""


@dataclass(frozen=True)
class NodeRun:
    """One node's uncalibrated forecast in one cycle. Power is a share of each hour's capacity."""

    hours: Integers
    capacity_mw: Floats
    curves: Floats
    comonotonic: Floats  # the curves if all sites moved as one
    point: Floats
    solar_day: Floats
    night: Mask  # the sun is down at every site, and every site is solar
    missing_share: Floats
    estimated_share: Floats  # the part of that which no earlier run covered


@dataclass(frozen=True)
class Result:
    curves_mw: Floats
    status: np.ndarray
    effective_size: Floats


@dataclass(frozen=True)
class _Cautions:
    dark: Mask
    flat: Mask  # no calibrator can vouch for these
    chance_of_nothing: Floats
    wide: Floats  # the curves to publish without calibration


def calibrate_node(
    state: State, source: str, node: str, run: NodeRun, cycle_hour: int, issued_at: int
) -> dict[str, Result]:
    """The result of each configured method of `source`, from what was known at `issued_at`."""
    settings = state.settings
    first = max(cycle_hour - 24 * settings.window_days, state.core.first_cycle or 0)
    first = min(first, cycle_hour)
    reach = min(first, cycle_hour - 24 * LAG_DAYS)
    known = np.where(
        known_by(state, reach, cycle_hour, issued_at),
        Outcomes.read(state, node, reach, cycle_hour).unflagged,
        np.nan,
    )
    outcomes, recent = known[first - reach :], known[-24 * LAG_DAYS :]
    window = Window(state, source, node, first, cycle_hour)
    context = describe_run(
        run.hours, run.point, run.solar_day, recent, cycle_hour, window.latest_error(outcomes)
    )
    leads = run.hours - cycle_hour
    targets = Targets(run.hours, leads.astype(float), run.curves, context)
    cautions = _cautions(run, window, outcomes, recent, leads)
    if node == FLEET:
        state.count("forecast_flat", cautions.flat.sum())
    selections = window.select(targets.leads, outcomes)
    results, rows = {}, {}
    for method in settings.methods:
        if METHODS[method].source == source:
            results[method], rows[method] = _apply(
                method, run, targets, cautions, window, selections, outcomes, settings.min_history
            )
    window.add(targets, run.estimated_share <= MOST_ESTIMATED, rows)
    return results


def _cautions(
    run: NodeRun, window: Window, outcomes: Floats, recent: Floats, leads: Integers
) -> _Cautions:
    dark = (run.point <= DARK_SHARE) & (run.night | quiet.dark_lately(recent, leads))
    flat = ~dark & quiet.strangely_flat(window, outcomes, run.curves, leads)
    wide = run.comonotonic + WARM_UP_DEVIATION * ndtri(LEVELS)
    wide[flat] = quiet.span_lately(wide[flat], recent, leads[flat])
    chance = quiet.chance_of_nothing(window, outcomes, run.point, leads)
    return _Cautions(dark, flat, chance, nest(wide))


def _apply(
    method: str,
    run: NodeRun,
    targets: Targets,
    cautions: _Cautions,
    window: Window,
    selections: list[Selection],
    outcomes: Floats,
    min_history: int,
) -> tuple[Result, Floats]:
    """A method's result, and the rows it leaves in the window."""
    calibrator = METHODS[method].calibrator
    count = len(run.hours)
    rows = np.full((count, PUBLISHED.stop + (calibrator.memo_width if calibrator else 0)), np.nan)
    curves, size = nest(run.curves), np.zeros(count)
    status = np.where(cautions.dark, "dark", "warming_up" if calibrator else "uncalibrated")
    status = status.astype(object)
    if calibrator:
        curves[~cautions.dark] = cautions.wide[~cautions.dark]
        for selection in selections:
            chosen = selection.targets & ~cautions.dark & ~cautions.flat
            size[chosen] = len(selection.rows)
            if chosen.any() and len(selection.rows) >= min_history:
                some = Targets(**{name: values[chosen] for name, values in vars(targets).items()})
                found = calibrator.calibrate(window.history(method, selection, outcomes), some)
                chance = cautions.chance_of_nothing[chosen]
                curves[chosen] = quiet.allow_for_nothing(found.curves, chance)
                size[chosen] = found.effective_size
                rows[chosen, MEMO], status[chosen] = found.memos, "calibrated"
    if not np.isfinite(curves).all():
        raise ArithmeticError(f"{method} gave a bound that is not a number")
    curves_mw = rounded(curves * run.capacity_mw[:, None], run.capacity_mw)
    rows[:, CALIBRATED] = status == "calibrated"
    rows[:, PUBLISHED] = curves_mw / run.capacity_mw[:, None]
    status[(status == "calibrated") & (run.missing_share > 0)] = "degraded"
    return Result(curves_mw, status, size), rows


def rounded(power_mw: Floats, capacity_mw: Floats) -> Floats:
    """(hours, values) to a millionth of capacity or finer, and never above capacity."""
    decimals = 6 - int(np.floor(np.log10(capacity_mw.max())))
    return np.minimum(np.round(power_mw, decimals), capacity_mw[:, None]) + 0.0
