"""Repairs to a site's quantiles. A bad row costs that one site-hour at most."""

from dataclasses import dataclass

import numpy as np

from stream_app.methods.arrays import Floats, Mask

LOWEST_SHARE = -0.1
HIGHEST_SHARE = 2.0
"""Station load at night and output above a stale rating are real. Beyond these, a value is not."""
LOWEST_QUANTILE_SHARE = -1.0
"""A provider's unclipped lower tail may reach well below zero."""


@dataclass(frozen=True)
class Cleaned:
    quantiles: Floats  # ascending along each usable row, zero in the others
    usable: Mask
    faults: dict[str, Mask]  # the rows behind each counter


def clean_quantiles(levels: Floats, quantiles: Floats, capacity: Floats) -> Cleaned:
    """Sort crossing rows, fill missing levels from their neighbours, drop what is past repair.

    `quantiles` (rows, levels) is changed in place.
    """
    faults = {
        name: np.zeros(len(quantiles), bool)
        for name in ("quantiles_crossing", "quantiles_filled", "quantiles_unusable")
    }
    ascending = (quantiles[:, 1:] >= quantiles[:, :-1]).all(axis=1)
    for row in np.flatnonzero(~ascending):
        given = ~np.isnan(quantiles[row])
        values = np.sort(quantiles[row, given])
        faults["quantiles_crossing"][row] = (values != quantiles[row, given]).any()
        if len(values) >= 3 and levels[given][0] < 0.5 < levels[given][-1]:
            quantiles[row] = _filled(levels, levels[given], values, capacity[row])
            faults["quantiles_filled"][row] = not given.all()
        else:
            faults["quantiles_unusable"][row] = True
    # One impossible value suggests a wrong unit, so the row's plausible values are no safer.
    possible = quantiles[:, 0] >= LOWEST_QUANTILE_SHARE * capacity
    possible &= quantiles[:, -1] <= HIGHEST_SHARE * capacity
    faults["quantiles_impossible"] = ~possible & ~faults["quantiles_unusable"]
    usable = possible & ~faults["quantiles_unusable"]
    quantiles[~usable] = 0
    return Cleaned(quantiles, usable, faults)


def _filled(levels: Floats, given: Floats, values: Floats, capacity: float) -> Floats:
    """Between given levels, interpolate. Beyond them, continue the outermost segment."""
    if len(given) == len(levels):
        return values
    if not np.isfinite(values).all():
        return np.full(len(levels), np.inf)
    values = values.astype(float)
    below = np.minimum(levels - given[0], 0) * (values[1] - values[0]) / (given[1] - given[0])
    above = np.maximum(levels - given[-1], 0) * (values[-1] - values[-2]) / (given[-1] - given[-2])
    filled = np.interp(levels, given, values) + below + above
    return np.clip(filled, min(values[0], 0), max(values[-1], capacity))
