"""Notices that the forecasts have suddenly become narrower, before any outcome shows it.

A provider that changes its model can halve its spread overnight, while the weather stays as it
was. Errors are learned in units of that spread, so the intervals would halve too.
"""

from dataclasses import dataclass

import numpy as np

from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.context import HOURS_PER_DAY

LEVEL_BINS, SOLAR_DAY_BINS = 12, 5
"""A spread is compared with those at a like median and position in the solar day."""
LEAST_SPREAD = 0.005
"""A share of capacity. The ratio of smaller spreads says nothing."""
LEAST_DAYS_BEFORE = 14
LEAST_FACTOR = 1.2
LASTING_STEP, ONE_DAY_STEP = 2.0, 3.0
"""A step that has lasted d days counts from 2 + 3 / √d times the usual change between days."""
ERROR_PRIOR_HOURS = 100
"""Errors since the step that rest on this many hours count as much as "nothing else changed"."""


@dataclass(frozen=True)
class Narrowing:
    first_hour: int
    factor: float  # stretches the spreads since then to what they would have been


def find_narrowing(
    hours: Integers, median: Floats, spread: Floats, solar_day: Floats, errors: Floats
) -> Narrowing | None:
    """The clearest step down in the daily spread, for its level, if it stands out from the rest.

    The arrays hold the history and then the targets; `errors` is for the history alone.
    """
    day = hours // HOURS_PER_DAY
    day -= day.min()
    level = (np.sqrt(np.clip(median, 0, 1)) * LEVEL_BINS).astype(np.intp)
    kind = level * (SOLAR_DAY_BINS + 1) + (solar_day * SOLAR_DAY_BINS).astype(np.intp)
    counts = spread > LEAST_SPREAD
    day, kind, log_spread = day[counts], kind[counts], np.log(spread[counts], dtype=float)
    hours_in = np.bincount(day)
    days = np.flatnonzero(hours_in)
    if len(days) <= LEAST_DAYS_BEFORE:
        return None

    def daily(usual: Floats) -> Floats:
        means: Floats = np.bincount(day, log_spread - usual)[days] / hours_in[days]
        return means

    split = _clearest_step(daily(_mean_of_kind(kind, log_spread)))
    after = day >= days[split]
    # The step also lowered the usual spread of the kinds of hour that followed it.
    step = _slope(log_spread, after, kind)
    if step > -np.log(LEAST_FACTOR):
        return None
    noise = daily(_mean_of_kind(kind, log_spread - step * after) + step * after).std()
    if -step < noise * (LASTING_STEP + ONE_DAY_STEP / np.sqrt(len(days) - split)):
        return None
    first_hour = int(hours[counts][after].min())
    known = len(errors)
    sizes = np.abs(errors) / np.maximum(spread[:known], LEAST_SPREAD)
    since = hours[:known] >= first_hour
    return Narrowing(first_hour, _factor(np.exp(-step), sizes[~since], sizes[since]))


def _clearest_step(series: Floats) -> int:
    """Where the mean falls by the most standard errors."""
    before = np.arange(LEAST_DAYS_BEFORE, len(series))
    excess = np.cumsum(series - series.mean())[before - 1]
    return int(before[(excess / np.sqrt(before * (len(series) - before))).argmax()])


def _mean_of_kind(kind: Integers, values: Floats) -> Floats:
    means: Floats = np.bincount(kind, values) / np.maximum(np.bincount(kind), 1)
    return means[kind]


def _slope(values: Floats, after: Mask, kind: Integers) -> float:
    """How much higher the values are after the step, among hours of one kind."""
    contrast = after - _mean_of_kind(kind, after.astype(float))
    return float((contrast * values).sum() / max((contrast**2).sum(), 1))


def _factor(narrowed_by: float, before: Floats, since: Floats) -> float:
    """Undo the step, but less so as the errors, in units of the spread, show that it was earned."""
    if not before.any():
        return 1.0
    grown = since.sum() / before.mean() + ERROR_PRIOR_HOURS * narrowed_by
    return float(np.clip(grown / (len(since) + ERROR_PRIOR_HOURS), 1, narrowed_by))
