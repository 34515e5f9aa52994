"""Runs of any form and length of target, as rows of one shape on the fleet's grid.

A row is a function on `GRID`, in MW. For quantiles it is the quantile function. A point or an
ensemble is a straight line: its middle is the point or the members' mean, and its rise is their
standard deviation. So all three can be averaged and interpolated alike.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from stream_app.engine.inputs.cleaning import HIGHEST_SHARE, LOWEST_QUANTILE_SHARE, clean_quantiles
from stream_app.messages.events import Forecast
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.grid import MINUTE, Grid
from stream_app.methods.marginals import GRID, allow_for_movement, on_grid, split_steps

LEAST_PART = 0.75
"""A step is averaged from shorter values if they fill this much of it."""
_REPAIRS = ("quantiles_crossing", "quantiles_filled")
_LINE = (GRID - 0.5).astype(np.float32)

Capacity = Callable[[Integers, Integers], Floats]
"""MW, for some positions among the runs and the starts beside them."""


class Form(IntEnum):
    """These numbers are stored."""

    NONE = 0
    QUANTILES = 1
    POINT = 2  # or an ensemble


@dataclass(frozen=True)
class Rows:
    """Ordered by run and then by start."""

    runs: Integers  # positions among the runs
    starts: Integers
    values: Floats  # (rows, GRID) float32
    forms: Integers

    def where(self, chosen: np.ndarray) -> "Rows":
        return Rows(*(values[chosen] for values in vars(self).values()))


def usable_rows(
    runs: list[Forecast], grid: Grid, capacity: Capacity, faults: Counter[str]
) -> tuple[Rows, tuple[Integers, Integers]]:
    """For runs with the same levels and length of target. An ensemble comes alone.

    Also returns the run and the start of each row that was past repair.
    """
    run = np.repeat(np.arange(len(runs)), [len(forecast.starts) for forecast in runs])
    starts = np.concatenate([forecast.starts for forecast in runs])
    rows, usable = _clean(runs, run, starts, capacity(run, starts), faults)
    seconds = runs[0].minutes * MINUTE
    parts = np.arange(0, seconds, grid.seconds)
    spoiled = run[~usable].repeat(len(parts)), (starts[~usable, None] + parts).ravel()
    if not len(rows.starts) or seconds == grid.seconds:
        return rows, spoiled
    if seconds < grid.seconds:
        return _coarser(rows, seconds, grid), spoiled
    return _finer(rows, seconds, grid, capacity(rows.runs, rows.starts)), spoiled


def _clean(
    runs: list[Forecast], run: Integers, starts: Integers, capacity: Floats, faults: Counter[str]
) -> tuple[Rows, Mask]:
    points = np.full(len(run), np.nan, np.float32)
    if any(forecast.points is not None for forecast in runs):
        given = [f.points if f.points is not None else points[: len(f.starts)] for f in runs]
        points = np.concatenate(given)
    has_point = (points >= LOWEST_QUANTILE_SHARE * capacity) & (points <= HIGHEST_SHARE * capacity)
    impossible = ~has_point & ~np.isnan(points)
    if levels := runs[0].levels:
        quantiles = np.concatenate([forecast.quantiles for forecast in runs])
        cleaned = clean_quantiles(np.array(levels), quantiles, capacity)
        usable, values = cleaned.usable, on_grid(np.array(levels), cleaned.quantiles, capacity)
        if not usable.all():
            impossible = ~usable & (impossible | cleaned.faults["quantiles_impossible"])
        faults.update({name: int(cleaned.faults[name].sum()) for name in _REPAIRS})
    else:
        usable, values = np.zeros(len(run), bool), np.empty((len(run), len(GRID)), np.float32)
    rows = Rows(run, starts, values, np.where(usable, Form.QUANTILES, Form.POINT).astype(np.int8))
    if usable.all():
        return rows, usable
    faults["quantiles_impossible"] += int(impossible.sum())
    faults["quantiles_unusable"] += int((~usable & ~has_point & ~impossible).sum())
    values[~usable] = points[~usable, None]
    rows = rows.where(usable | has_point)
    is_ensemble = runs[0].members is not None and len(rows.starts)
    return _of_members(rows) if is_ensemble else rows, usable | has_point


def _of_members(rows: Rows) -> Rows:
    """One row for each target: its quantiles if it has any, and otherwise its members' line."""
    _, first, target = np.unique(rows.starts, return_index=True, return_inverse=True)
    members, count = rows.values[:, len(GRID) // 2].astype(float), np.bincount(target)
    mean = np.bincount(target, members) / count
    deviation = np.sqrt(
        np.bincount(target, (members - mean[target]) ** 2) / np.maximum(count - 1, 1)
    )
    values = (mean[:, None] + deviation[:, None] * _LINE).astype(np.float32)
    forms, own = np.full(len(first), Form.POINT, np.int8), rows.forms == Form.QUANTILES
    values[target[own]], forms[target[own]] = rows.values[own], Form.QUANTILES
    return Rows(rows.runs[first], rows.starts[first], values, forms)


def _coarser(rows: Rows, seconds: int, grid: Grid) -> Rows:
    starts = rows.starts // grid.seconds * grid.seconds
    first = np.flatnonzero(np.append(True, (np.diff(starts) != 0) | (np.diff(rows.runs) != 0)))
    count = np.diff(first, append=len(starts))
    values = np.add.reduceat(rows.values, first) / count[:, None].astype(np.float32)
    whole = Rows(rows.runs[first], starts[first], values, np.maximum.reduceat(rows.forms, first))
    return whole.where(count * seconds >= LEAST_PART * grid.seconds)


def _finer(rows: Rows, seconds: int, grid: Grid, capacity: Floats) -> Rows:
    parts = seconds // grid.seconds
    joined = (np.diff(rows.starts) == seconds) & (np.diff(rows.runs) == 0)
    joined &= np.diff(rows.forms) == 0
    values, ramps = split_steps(rows.values, joined, parts)
    forms, capacity = rows.forms.repeat(parts), capacity.repeat(parts)
    own = forms == Form.QUANTILES  # the errors of points are learned on the grid itself
    values[own] = allow_for_movement(values[own], ramps[own], capacity[own])
    starts = (rows.starts[:, None] + np.arange(parts) * grid.seconds).ravel()
    return Rows(rows.runs.repeat(parts), starts, values, forms)
