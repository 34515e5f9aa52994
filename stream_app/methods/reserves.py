"""What a forecast means for upward reserve, if the fleet is scheduled at its median."""

from dataclasses import dataclass

import numpy as np

from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.levels import MEDIAN, quantiles_at


@dataclass(frozen=True)
class Reserves:
    """One value for each reliability."""

    held_mw: Floats
    """The mean reserve: the median less the quantile at 1 − reliability."""
    short_share: Floats
    """How often output fell below that quantile."""
    short_mwh: Floats
    """The energy that the reserve left uncovered, in all."""
    worst_mw: Floats


def reserves(
    curves_mw: Floats,
    outcomes_mw: Floats,
    targets: Integers,
    reliabilities: Floats,
    step_hours: float,
) -> Reserves:
    """From forecasts (rows, LEVELS). A target counts once: its rows share its weight."""
    _, target, repeats = np.unique(targets, return_inverse=True, return_counts=True)
    weights = 1 / repeats[target]
    floor = quantiles_at(curves_mw, 1 - reliabilities)
    short = np.maximum(floor - outcomes_mw[:, None], 0)
    return Reserves(
        held_mw=weights @ (curves_mw[:, MEDIAN, None] - floor) / len(repeats),
        short_share=weights @ (short > 0) / len(repeats),
        short_mwh=weights @ short * step_hours,
        worst_mw=short.max(axis=0),
    )
