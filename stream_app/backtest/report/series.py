"""What the charts need beyond the metrics tables, from one method's scored rows of one node."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtrit

from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.grid import HOURS_A_DAY, Grid
from stream_app.methods.levels import COVERAGES, intervals_at
from stream_app.methods.scores import covered

MOST_POINTS = 60
"""Of coverage over time, so that the file does not grow with the history."""
WINDOW_DAYS = {1: 0, 7: 21, 28: 120}
"""The lengths of its trailing window, each with the days of history that it takes."""
BLOCK_DAYS = 7
"""Misses come in runs that last as long as the weather does, so sampling error counts weeks."""
FEWEST_BLOCKS = 4
FULL_DAY = 0.7
"""An example day has at least this share of the scored hours of the fullest."""


@dataclass(frozen=True)
class DailyCounts:
    """Counts for each day from the first scored one: rows (days,), misses (days, coverages)."""

    rows: Integers
    below: Integers
    above: Integers
    reliability: Floats
    """The PICP at each of `COVERAGES`."""

    @classmethod
    def of(
        cls, curves: Floats, outcome: Floats, day: Integers, days: int, coverages: Floats
    ) -> Self:
        """From curves (rows, LEVELS) and outcomes (rows, 1), both float32 as in the metrics."""
        lower, upper = intervals_at(curves, coverages)
        below, above = (
            np.stack([np.bincount(day[column], minlength=days) for column in missed.T], axis=1)
            for missed in (outcome < lower, outcome > upper)
        )
        kept = len(COVERAGES)
        held = covered(outcome, curves[:, :kept], curves[:, : -kept - 1 : -1])
        return cls(np.bincount(day, minlength=days), below, above, held.mean(axis=0))

    def trailing(self, ends: Integers, window: int) -> Floats:
        """The PICP (coverages, ends) of the `window` days up to each end; NaN if they are empty."""
        counts = np.column_stack([self.rows, self.below + self.above])
        total = np.vstack([np.zeros(counts.shape[1]), counts.cumsum(axis=0)])
        rows, *misses = (total[ends + 1] - total[ends + 1 - window]).T
        return 1 - np.array(misses) / np.where(rows > 0, rows, np.nan)

    def margin(self) -> Floats:
        """Half of a 95% confidence interval of each PICP, with weeks as independent clusters."""
        starts = np.arange(0, len(self.rows), BLOCK_DAYS)
        rows = np.add.reduceat(self.rows, starts)[:, None]
        misses = np.add.reduceat(self.below + self.above, starts)
        blocks = np.count_nonzero(rows)
        if blocks < FEWEST_BLOCKS:
            return np.full(misses.shape[1], np.nan)
        residuals = misses - rows * misses.sum(axis=0) / rows.sum()
        error: Floats = np.sqrt(blocks / (blocks - 1) * (residuals**2).sum(axis=0)) / rows.sum()
        return float(stdtrit(blocks - 1, 0.975)) * error


def trailing_windows(days: int) -> tuple[Integers, int]:
    """The last day of each window to draw, and the days in a window."""
    window = max(length for length, least in WINDOW_DAYS.items() if days >= least)
    step = -(-(days - window + 1) // MOST_POINTS)
    return np.arange(days - 1, window - 2, -step)[::-1], window


def first_hour_of_day(hours: Integers) -> int:
    """The UTC hour to start a day at so that daylight is in one piece; 0 if all hours count."""
    counts = np.bincount(hours % HOURS_A_DAY, minlength=HOURS_A_DAY)
    if counts.min() > counts.max() / 2:
        return 0
    turn = 2 * np.pi / HOURS_A_DAY
    noon = np.angle((counts * np.exp(1j * turn * np.arange(HOURS_A_DAY))).sum()) / turn + 0.5
    return int(np.round(noon + HOURS_A_DAY / 2)) % HOURS_A_DAY


def example_days(hours: Integers, winkler: Floats, held: Mask, first_hour: int) -> dict[str, int]:
    """The first hour of a typical day, the worst and the best by Winkler score, of the fuller days.

    The typical one is in the middle third, and has the PICP nearest to that of all days.
    """
    days, day = np.unique((hours - first_hour) // HOURS_A_DAY, return_inverse=True)
    lengths = np.unique((np.unique(hours) - first_hour) // HOURS_A_DAY, return_counts=True)[1]
    order = np.argsort(np.bincount(day, winkler) / np.bincount(day), kind="stable")
    ranked = order[lengths[order] >= FULL_DAY * lengths.max()]
    middle = ranked[len(ranked) // 3 : len(ranked) - len(ranked) // 3]
    picp = np.bincount(day, held) / np.bincount(day)
    typical = middle[np.abs(picp[middle] - held.mean()).argmin()]
    chosen: dict[int, str] = {}
    for name, position in (("Typical", typical), ("Worst", ranked[-1]), ("Best", ranked[0])):
        chosen.setdefault(int(days[position]) * HOURS_A_DAY + first_hour, name)
    return {name: start for start, name in chosen.items()}


def day_ahead(steps: Integers, issued_at: Integers, first: int, grid: Grid) -> Integers:
    """One row for each step of the day from the step `first` that has any: the last that was
    issued by the start of that day, or else the first after it.
    """
    rows = np.flatnonzero((steps >= first) & (steps < first + grid.per_day))
    wait = issued_at[rows] - grid.start(first)
    rows = rows[np.lexsort((np.abs(wait), wait > 0))]
    return rows[np.unique(steps[rows], return_index=True)[1]]
