"""The picture: all open targets of a node, as they stand. Every array has a row for each target."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from stream_app.messages.events import FLEET
from stream_app.messages.outputs import MissingSite, Outage
from stream_app.methods.arrays import Floats
from stream_app.methods.grid import Grid


class Standing(IntEnum):
    """A target's status, the least trustworthy first. These numbers are stored."""

    UNCALIBRATED = 0
    WARMING_UP = 1
    DEGRADED = 2
    CALIBRATED = 3
    DARK = 4


STATUSES: tuple[Any, ...] = tuple(standing.name.lower() for standing in Standing)


class ByTarget(Struct):
    steps: np.ndarray  # ascending

    def where(self, rows: Any) -> Self:
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = slice(None) if rows.all() else rows.nonzero()[0]
        return type(self)(*(values[rows] for values in astuple(self)))

    def since(self, step: int) -> Self:
        return self.where(slice(self.steps.searchsorted(step), None))

    def updated(self, new: Self) -> Self:
        """With the rows of `new`, in place of any for the same targets."""
        if not len(self.steps):
            return new
        if len(new.steps) and self.steps[-1] < new.steps[0]:
            return type(self)(*map(np.concatenate, zip(astuple(self), astuple(new), strict=True)))
        steps = np.concatenate([new.steps, self.steps])
        rows = np.unique(steps, return_index=True)[1]
        pairs = zip(astuple(new), astuple(self), strict=True)
        return type(self)(*(np.concatenate(pair)[rows] for pair in pairs))


class RawPicture(ByTarget):
    """One source's, before calibration. Power is a share of each target's capacity."""

    leads: np.ndarray  # hours from the cycle in which its forecasts came
    new_at: np.ndarray  # when it was first issued from those
    capacity_mw: np.ndarray
    members: np.ndarray  # see `Node`
    curves: np.ndarray
    comonotonic: np.ndarray  # the curves if all sites moved as one
    solar_day: np.ndarray  # NaN where it must be read from the forecast's own daylight
    night: np.ndarray  # the sun is down at every site, and every site is solar
    missing_share: np.ndarray  # of capacity, on a fallback
    estimated_share: np.ndarray  # the part of that which no run covered
    degraded: np.ndarray  # a forecast that was due is missing


class Picture(ByTarget):
    """One method's, as it is published."""

    new_at: np.ndarray  # a later issue only repeats the target
    capacity_mw: np.ndarray
    site_medians_mw: np.ndarray
    missing_share: np.ndarray
    curves_mw: np.ndarray  # (targets, LEVELS)
    standing: np.ndarray
    effective_size: np.ndarray


@dataclass(frozen=True)
class Issue:
    """One issue, as arrays. `outputs.intervals` makes the messages."""

    scope: str
    as_of: int  # nothing known later was used
    cycle: int  # the hour of `as_of`
    revision: int
    published_at: float
    history: bool
    grid: Grid
    pictures: dict[tuple[str, str], Picture]  # by node and method
    missing: dict[str, list[MissingSite]]  # by node
    outages: dict[str, list[Outage]]


def fleet_first(label: tuple[str, str]) -> tuple[bool, tuple[str, str]]:
    """The order of an issue's pictures."""
    return label[0] != FLEET, label


def rounded(power_mw: Floats, capacity_mw: Floats) -> Floats:
    """(targets, values) to a millionth of capacity or finer, and never above capacity."""
    scale = 10.0 ** (6 - np.floor(np.log10(capacity_mw[:, None])))
    return np.minimum(np.rint(power_mw * scale) / scale, capacity_mw[:, None]) + 0.0
