"""The spans of a picture: which there are, and what the paths say of each."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from stream_app.engine.forecasting.picture import Picture, Standing
from stream_app.methods import spans
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.grid import HOUR, HOURS_A_DAY, Grid
from stream_app.methods.levels import LEVELS
from stream_app.methods.scores import DARK_SHARE

ENERGY = HOURS_A_DAY
RAMPS = (1, 3)
KINDS = (ENERGY, *RAMPS)
"""A kind of span goes by its usual length in hours."""


class SpanPicture(Struct, rename={"active": "lit"}):  # as it is stored
    """Every array has a row for each span. Values are shares of `scale`."""

    kinds: np.ndarray
    starts: np.ndarray  # times
    ends: np.ndarray
    scale: np.ndarray  # capacity: in MW for a ramp, and times the day's hours for energy
    standing: np.ndarray  # the least trustworthy of its steps'
    learned: np.ndarray  # enough spans of its kind had met their outcome
    active: np.ndarray  # by the forecast
    metered: np.ndarray  # the part of a day's energy that is read already, or NaN
    centre: np.ndarray
    deviation: np.ndarray
    curves: np.ndarray  # (spans, LEVELS). Until they are calibrated, the least and most possible.

    @property
    def status(self) -> Integers:
        """As it is published."""
        sure = self.learned | (self.standing == Standing.DARK)
        return np.where(sure, self.standing, np.minimum(self.standing, Standing.WARMING_UP))

    def counts(self, outcomes: Floats) -> Mask:
        """Which are learned from and scored."""
        counted: Mask = np.isfinite(outcomes) & (self.active | (np.abs(outcomes) > DARK_SHARE))
        return counted

    def where(self, rows: Any) -> Self:
        return type(self)(*(values[rows] for values in astuple(self)))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*map(astuple, parts), strict=True)))


def kind_name(kind: int) -> Any:
    return "energy" if kind == ENERGY else "ramp"


def days(since: int, zone: str) -> Iterator[tuple[int, int]]:
    """The start and end of each local day, from the one under way."""
    clock = ZoneInfo(zone)
    date = datetime.fromtimestamp(since, clock).date()
    while True:
        start, end = (datetime.combine(date + timedelta(k), time(), clock) for k in (0, 1))
        yield int(start.timestamp()), int(end.timestamp())
        date += timedelta(1)


def day_steps(start: int, end: int, grid: Grid) -> tuple[Integers, Floats]:
    """The steps of a day, and the hours of each that lie in it: midnight may cut through one."""
    steps = np.arange(grid.step_at(start), grid.step_from(end))
    edges = np.clip(grid.start(np.append(steps, steps[-1] + 1)), start, end)
    return steps, np.diff(edges) / HOUR


def ramps(picture: Picture, paths_mw: Floats, grid: Grid) -> SpanPicture:
    """From every step to those 1 and 3 hours later. `paths_mw` is (paths, the picture's steps)."""
    steps, capacity = picture.steps, picture.capacity_mw
    kinds, first = np.repeat(RAMPS, len(steps)), np.tile(np.arange(len(steps)), len(RAMPS))
    wanted = steps[first] + grid.hours(kinds)
    last = np.minimum(steps.searchsorted(wanted), len(steps) - 1)
    kinds, first, last = (values[steps[last] == wanted] for values in (kinds, first, last))
    scale = np.maximum(capacity[first], capacity[last])
    centre, deviation = spans.centre_and_deviation((paths_mw[:, last] - paths_mw[:, first]) / scale)
    active = picture.site_medians_mw > DARK_SHARE * capacity
    return SpanPicture(
        kinds=kinds,
        starts=grid.start(steps[first]),
        ends=grid.start(steps[last]),
        scale=scale,
        standing=np.minimum(picture.standing[first], picture.standing[last]),
        learned=np.zeros(len(kinds), bool),
        active=active[first] | active[last],
        metered=np.full(len(kinds), np.nan),
        centre=centre,
        deviation=deviation + spans.RAMP_DOUBT * np.abs(centre),
        curves=_limits(-_most(picture)[first] / scale, _most(picture)[last] / scale),
    )


def energy(
    picture: Picture, paths_mw: Floats, read_mw: Floats, day: tuple[int, int], grid: Grid
) -> SpanPicture | None:
    """What has been read of a day, plus the paths through the rest.

    None if a step is neither read nor forecast, or if only dark ones are left of a day begun.

    Args:
        read_mw: For each of the `day_steps`, NaN where it is not known.
    """
    steps, hours = day_steps(*day, grid)
    unread = np.isnan(read_mw)
    rows = np.minimum(picture.steps.searchsorted(steps[unread]), len(picture.steps) - 1)
    if not unread.any() or (picture.steps[rows] != steps[unread]).any():
        return None
    standing = picture.standing[rows].min(keepdims=True)
    if standing[0] == Standing.DARK and not unread.all():
        return None
    scale = picture.capacity_mw[rows].max(keepdims=True) * hours.sum()
    read, weights = np.nansum(read_mw * hours) / scale, hours[unread] / scale
    centre, deviation = spans.centre_and_deviation((paths_mw[:, rows] @ weights)[:, None] + read)
    active = picture.site_medians_mw[rows] > DARK_SHARE * picture.capacity_mw[rows]
    return SpanPicture(
        kinds=np.array([ENERGY]),
        starts=np.array(day[:1]),
        ends=np.array(day[1:]),
        scale=scale,
        standing=standing,
        learned=np.zeros(1, bool),
        active=active.any(keepdims=True),
        metered=np.where(unread.all(), np.nan, read),
        centre=centre,
        deviation=deviation,
        curves=_limits(read, read + _most(picture)[rows] @ weights),
    )


def outcomes(found: SpanPicture, power_mw: Floats, first: int, grid: Grid) -> Floats:
    """What each span came to, from the power of the steps from `first` on. NaN if any is."""
    power = np.concatenate([[np.nan], power_mw, [np.nan]])

    def row(times: Integers) -> Integers:
        return np.clip(times // grid.seconds - first + 1, 0, len(power) - 1)

    values = power[row(found.ends)] - power[row(found.starts)]
    whole = found.kinds == ENERGY
    starts, ends = found.starts[whole], found.ends[whole]
    head, tail = row(starts), row(ends - 1)
    gaps, sums = (np.append(0, np.cumsum(v)) for v in (np.isnan(power), np.nan_to_num(power)))
    outside = power[head] * (starts % grid.seconds) + power[tail] * (-ends % grid.seconds)
    total = ((sums[tail + 1] - sums[head]) * grid.seconds - outside) / HOUR
    values[whole] = np.where(gaps[tail + 1] > gaps[head], np.nan, total)
    shares: Floats = values / found.scale
    return shares


def _most(picture: Picture) -> Floats:
    """A dark step gives no more than its curve does."""
    return np.where(
        picture.standing == Standing.DARK, picture.curves_mw[:, -1], picture.capacity_mw
    )


def _limits(least: Floats, most: Floats) -> Floats:
    return np.linspace(least, most, len(LEVELS), axis=1)
