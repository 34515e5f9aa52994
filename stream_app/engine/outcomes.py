"""The tables of what happened. `settlement` writes them; everything else reads them."""

from dataclasses import dataclass

import numpy as np

from stream_app.engine.state import State
from stream_app.engine.table import HourTable, site_table
from stream_app.methods.arrays import Floats, Mask

RECENT = "recent/"
"""Tables under this name are kept only while their hours can be revised."""


def site_power(state: State) -> HourTable:
    """Each site's hourly MW as metered, doubtful or not."""
    return site_table(state, RECENT + "power", np.float64)


def site_expected(state: State) -> HourTable:
    """The mean of each site's forecast, in MW."""
    return site_table(state, RECENT + "expected")


def site_scores(state: State) -> HourTable:
    """Each site's normal score, where its reading and its forecast were both sound."""
    return site_table(state, "scores", np.float16)


def site_verdicts(state: State) -> HourTable:
    """Each site-hour's `settlement.Verdict`."""
    return site_table(state, RECENT + "verdicts", np.float16)


def known_times(state: State) -> HourTable:
    """When the newest information behind each hour's outcome was reported."""
    return HourTable(state, "known", 1, np.float64)


def known_by(state: State, first: int, end: int, time: float) -> Mask:
    """The hours that a forecast issued at `time` may learn from."""
    return known_times(state).read(first, end)[:, 0] <= time


def outcome_table(state: State, node: str) -> HourTable:
    """The columns of `Outcomes`, in its order."""
    return HourTable(state, f"outcomes/{node}", 4, np.float64)


@dataclass(frozen=True)
class Outcomes:
    """A node's output in consecutive hours, as shares of capacity. NaN if too much is missing."""

    metered: Floats
    unflagged: Floats  # with curtailed and failed sites estimated as if they had run freely
    estimated_share: Floats  # of capacity, in `metered`
    capacity_mw: Floats

    @classmethod
    def read(cls, state: State, node: str, first: int, end: int) -> "Outcomes":
        return cls(*outcome_table(state, node).read(first, end).T)
