"""Step by step, what was published and what happened. The structs are public."""

from datetime import datetime
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from stream_app.engine.forecasting.picture import rounded
from stream_app.engine.inputs.sites import Registry
from stream_app.engine.learning.outcomes import OUTCOME
from stream_app.engine.state import State
from stream_app.messages.outputs import Interval, Node
from stream_app.messages.times import to_datetime
from stream_app.methods.arrays import Floats
from stream_app.methods.grid import Grid
from stream_app.methods.levels import MEDIAN, intervals_at
from stream_app.web.views.snapshot import Snapshot


class Published(Struct, kw_only=True):
    """The run that the calibration window kept for the hour's shortest bucket of leads."""

    lead_hours: int
    calibrated: bool
    median_mw: float
    intervals: list[Interval]
    raw_intervals: Annotated[list[Interval], Meta(description="Before calibration.")]


class PastHour(Struct, kw_only=True):
    start: datetime
    capacity_mw: float
    actual_mw: Annotated[float | None, Meta(description="Null until enough sites have reported.")]
    estimated_share: Annotated[float | None, Meta(description="Capacity with no usable reading.")]
    published: Published | None


class HistoryView(Struct, kw_only=True):
    fleet_id: str
    node: Node
    method: str
    hours: Annotated[list[PastHour], Meta(description="Targets with an interval or a reading.")]
    minutes: Annotated[int, Meta(description="The length of each target.")]


def hours_of(steps: range, grid: Grid) -> range:
    return range(grid.hour(steps.start), grid.hour(steps.stop - 1) + 1)


def history(snapshot: Snapshot, cells: dict[bytes, bytes], steps: range) -> HistoryView:
    state = State.load(cells)
    hours = hours_of(steps, state.grid)
    card, registry, grid = snapshot.scorecard(state, hours), Registry(state), state.grid
    window, coverages, raw = card.window, sorted(state.settings.coverages), card.raw
    output_mw = window.happened[:, OUTCOME["output"]] * window.happened[:, OUTCOME["capacity_mw"]]
    held, found = np.isfinite(card.published[:, :, 0]), []
    for row in np.flatnonzero(held.any(axis=0) | np.isfinite(output_mw)).tolist():
        node = registry.at(window.steps[row]).nodes().get(snapshot.node)
        if not node or window.steps[row] not in steps:
            continue
        published = None
        if held[:, row].any():
            cell = int(held[:, row].argmax()), row
            then = float(window.capacity_mw[cell])
            capacity = then if abs(then / node.capacity_mw - 1) > 1e-6 else node.capacity_mw
            published = Published(
                lead_hours=int(window.leads[cell]),
                calibrated=bool(card.calibrated[cell]),
                median_mw=_megawatts(card.published[cell], capacity)[MEDIAN],
                intervals=_intervals(card.published[cell], coverages, capacity),
                raw_intervals=_intervals(raw[cell], coverages, capacity),
            )
        found.append(
            PastHour(
                start=to_datetime(grid.start(window.steps[row])),
                capacity_mw=node.capacity_mw,
                actual_mw=_known(output_mw[row]),
                estimated_share=_known(window.happened[row, OUTCOME["estimated_share"]]),
                published=published,
            )
        )
    return HistoryView(
        fleet_id=snapshot.fleet_id,
        node=snapshot.node,
        method=snapshot.method,
        hours=found,
        minutes=grid.minutes,
    )


def _intervals(curve: Floats, coverages: list[float], capacity: float) -> list[Interval]:
    lower, upper = (_megawatts(bounds, capacity) for bounds in intervals_at(curve, coverages))
    return list(map(Interval, coverages, lower, upper))


def _megawatts(shares: Floats, capacity: float) -> list[float]:
    return list(rounded(shares[None].astype(float) * capacity, np.array([capacity]))[0].tolist())


def _known(value: float) -> float | None:
    return round(float(value), 6) if np.isfinite(value) else None
