"""Whether observed coverage is further from nominal than chance explains.

Misses come in runs: one misjudged weather system spoils most of a day. A binomial band takes each
hour for an independent trial, and so is far too tight. Here n hours count as n / D trials, where
the design effect D is estimated from the misses themselves.

Every array has one row for each consecutive hour and one column for each coverage. `hits` is 1
where the hour was covered and 0 where it was not, or the share of its intervals that covered it.
The row of an hour that does not count is NaN.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from stream_app.methods.arrays import Floats
from stream_app.methods.grid import HOURS_A_DAY

RECENT_DAYS = 7
"""A short span, checked beside the whole window, in which a sudden shift shows sooner."""
TAIL = 0.001
"""The chance, by the beta model, that a calibrated stream is below one band at one moment."""
DOUBT_TAIL = 0.025
"""The same for a shortfall that is worth showing, but not worth waking anyone."""
LEAST_HOURS = 24
CORRELATED_HOURS = 48
"""Misses may be correlated up to this far apart."""
PRIOR_CORRELATION = 0.25
PRIOR_DAYS = 14
"""The prior correlation between two hours of one day weighs as much as this much data."""


@dataclass(frozen=True)
class Band:
    """What the last `days` covered, and the range in which a calibrated stream stays."""

    days: int
    hours: int
    effective_hours: Floats
    picp: Floats
    lower: Floats
    doubtful_below: Floats
    upper: Floats


def bands(hits: Floats, coverages: Floats) -> list[Band]:
    """For the recent span and for all of `hits`, leaving out a span with too few hours."""
    found = []
    days = -(-len(hits) // HOURS_A_DAY)
    for span in sorted({min(RECENT_DAYS, days), days}):
        rows = hits[-HOURS_A_DAY * span :]
        hours = int(np.isfinite(rows[:, 0]).sum())
        if hours < LEAST_HOURS:
            continue
        # A shift looks like correlation, and would widen the very band that should catch it. So
        # the recent span is judged by the days before it.
        sample = hits[: -HOURS_A_DAY * span] if span < days else hits
        trials = np.maximum(hours / design_effect(sample, _hours_a_day(hits)), 2)
        chances = (TAIL, DOUBT_TAIL, 1 - TAIL)
        limits = (share_quantile(trials, coverages, chance) for chance in chances)
        found.append(Band(span, hours, trials, np.nanmean(rows, axis=0), *limits))
    return found


def share_quantile(trials: Floats, coverages: Floats, chance: float) -> Floats:
    """Of a share with mean c and variance c(1 − c) / trials, taken to follow a beta law."""
    quantile: Floats = betaincinv((trials - 1) * coverages, (trials - 1) * (1 - coverages), chance)
    return quantile


def design_effect(hits: Floats, hours_a_day: float) -> Floats:
    """D = Var(Σ hits) / (n·p(1 − p)), shrunk towards 1 + (hours_a_day − 1)·ρ, and at least 1.

    The variance is Bartlett's: the mean square of the residuals' moving sums. It needs no day
    boundary, so it suits every longitude.
    """
    prior = 1 + (hours_a_day - 1) * PRIOR_CORRELATION
    hours = int(np.isfinite(hits[:, 0]).sum())
    days = hours / hours_a_day
    if HOURS_A_DAY * days < 2 * CORRELATED_HOURS:
        return np.full(hits.shape[1], prior)
    share = np.nanmean(hits, axis=0)
    residuals = np.pad(np.nan_to_num(hits - share), ((CORRELATED_HOURS, CORRELATED_HOURS), (0, 0)))
    totals = np.cumsum(residuals, axis=0)
    variance = ((totals[CORRELATED_HOURS:] - totals[:-CORRELATED_HOURS]) ** 2).sum(
        axis=0
    ) / CORRELATED_HOURS
    variance /= 1 - CORRELATED_HOURS / (HOURS_A_DAY * days)  # what the mean took away
    binomial = hours * share * (1 - share)
    found = np.divide(variance, binomial, out=np.full(len(share), prior), where=binomial > 0)
    effect: Floats = np.maximum((days * found + PRIOR_DAYS * prior) / (days + PRIOR_DAYS), 1)
    return effect


def _hours_a_day(hits: Floats) -> float:
    """Counted hours in the 24 around a typical counted hour: about 12 for solar, 24 for wind."""
    counted = np.isfinite(hits[:, 0])
    around = np.convolve(counted, np.ones(HOURS_A_DAY))[HOURS_A_DAY // 2 :][: len(counted)]
    return float(np.median(around[counted]))
