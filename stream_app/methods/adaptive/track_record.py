"""What `adaptive` remembers about each hour, and how that turned out."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csc_array

from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.calibration import History
from stream_app.methods.context import HOURS_PER_DAY, hour_of_day
from stream_app.methods.levels import COVERAGES, LEVELS, MEDIAN

JUDGED = np.searchsorted(LEVELS, [0.1, 0.5, 0.9])
"""The quantiles by whose pinball loss a curve is judged."""
SHARES = np.linspace(0, 1, 5, dtype=np.float32)
"""The shares of the way from the copula to the experts' mean that are tried."""
HALF_LIVES_DAYS = np.array([7, 14, 90], np.float32)
"""Of the latest record, the recent one, and the long one for each hour of day."""
RECENT_PRIOR, HOUR_OF_DAY_PRIOR = 100, 30
"""A prior is in hours: a finding that rests on that many counts half."""

# Notes are stored state, so columns are only ever added at the end.
WIDENING = slice(len(COVERAGES))
CURVES = slice(WIDENING.stop, None)
"""At `JUDGED`: the copula, each other expert, then their mean, which format 1 lacks."""


def note_width(experts: int) -> int:
    return CURVES.start + (experts + 1) * len(JUDGED)


def take_notes(widening: Floats, experts: Floats, mean: Floats) -> Floats:
    """The rows for widenings (n, COVERAGES), experts (n, experts, LEVELS) and their mean."""
    return np.hstack([widening, experts[..., JUDGED].reshape(len(mean), -1), mean[:, JUDGED]])


@dataclass(frozen=True)
class Tally:
    """Sums over past hours, in which old hours count less."""

    sums: Floats  # (..., columns)
    hours: Floats  # (..., 1) the sums of the weights


@dataclass(frozen=True)
class TrackRecord:
    expert_losses: Tally  # (..., experts)
    share_losses: Tally  # (..., SHARES)
    misses: Tally  # (..., LEVELS) outcomes beyond each published quantile, seen from the median
    widening: Tally  # (..., COVERAGES)


def track_records(history: History, age_days: Floats) -> list[TrackRecord]:
    """One for each of `HALF_LIVES_DAYS`."""
    own = np.flatnonzero(np.isfinite(history.published[:, MEDIAN] + history.notes[:, 0]))
    parts = _single_hours(history, own)
    table = np.vstack([*parts, np.ones(len(own), np.float32)]).T
    sums = (_summing_matrix(history.hours[own], age_days[own]) @ table).astype(float)
    ends = np.cumsum([0, *map(len, parts)]).tolist()
    return [
        TrackRecord(*(Tally(s[..., first:end], s[..., -1:]) for first, end in pairwise(ends)))
        for s in (sums[0], sums[1], sums[2:])
    ]


def _summing_matrix(hours: Integers, age_days: Floats) -> csc_array:
    """(2 + HOURS_PER_DAY, T). Each hour has a weight in rows 0 and 1, and in its hour of day's."""
    weights = np.exp(np.outer(np.float32(-np.log(2)) / HALF_LIVES_DAYS, age_days))
    rows = np.zeros((len(hours), len(weights)), np.int32)
    rows[:, 1], rows[:, 2] = 1, 2 + hour_of_day(hours)
    firsts = np.arange(0, rows.size + 1, len(weights), dtype=np.int32)
    return csc_array((weights.T.ravel(), rows.ravel(), firsts), (2 + HOURS_PER_DAY, len(hours)))


def _single_hours(history: History, own: Integers) -> list[Floats]:
    """The parts of a `TrackRecord` for single hours, each (columns, hours)."""
    outcomes = history.outcomes[own].astype(np.float32)
    published, notes = (
        np.ascontiguousarray(rows.take(own, axis=0).T, np.float32)
        for rows in (history.published, history.notes)
    )
    said = notes[CURVES]
    errors = outcomes - said.reshape(len(said) // len(JUDGED), len(JUDGED), len(own))
    raw, mean = errors[0], errors[-1]
    np.copyto(mean, outcomes - published[JUDGED], where=np.isnan(mean))
    losses = _pinball(errors[:-1]), _pinball(raw + SHARES[:, None, None] * (mean - raw))
    misses = np.vstack([outcomes < published[:MEDIAN], outcomes > published[MEDIAN:]])
    return [*losses, misses.astype(np.float32), notes[WIDENING]]


def _pinball(errors: Floats) -> Floats:
    """Σ τ·e − min(e, 0) as (curves, T), for errors (curves, JUDGED, T)."""
    losses: Floats = np.einsum("clt,l->ct", errors, LEVELS[JUDGED].astype(errors.dtype))
    return losses - np.minimum(errors, 0).sum(axis=1)
