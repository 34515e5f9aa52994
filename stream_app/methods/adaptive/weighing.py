"""How much weight each expert gets, and how far their mean may pull the copula."""

import numpy as np

from stream_app.methods.adaptive.track_record import HOUR_OF_DAY_PRIOR, RECENT_PRIOR, SHARES, Tally
from stream_app.methods.arrays import Floats, Integers

RECENT_CHARGE, HOUR_OF_DAY_CHARGE = 10, 20
"""An expert whose loss is 10% above the best one's keeps e⁻¹ of its weight if that was lately, and
e⁻² if it was at this hour of day, where the longer memory makes the finding surer."""
EVIDENCE_PER_HOUR = 0.3
"""Errors last for hours, so an hour tells less than an independent sample would."""
SOUND_COPULA_LOG_ODDS = 2
"""Other things equal, leaving the copula alone is e² times as likely as each other share."""
CHANGE_LOG_ODDS = -1
"""The odds that something has changed, so that only the latest record counts."""
UNTRIED_HOURS = 200
"""The experts get their full share at first, which fades over this many hours of record."""
_TINY = 1e-9


def expert_weights(recent: Tally, by_hour: Tally, hour: Integers, worth: Floats) -> Floats:
    """Weights (n, experts) for targets at these hours of day, from the experts' losses.

    Each expert is charged for its relative regret twice: lately, and at that hour of day.
    `worth` (n, 1) discounts the evidence.
    """
    charge = RECENT_CHARGE * _shrunk_regret(recent, RECENT_PRIOR)
    charge = charge + HOUR_OF_DAY_CHARGE * _shrunk_regret(by_hour, HOUR_OF_DAY_PRIOR)[hour]
    return _probabilities(-charge * worth)


def correction_share(latest: Tally, by_hour: Tally, worth: Floats) -> tuple[Floats, Floats]:
    """How far (n, 1) to go from the copula to the experts' mean, and the chance that it needs any.

    Learning adds noise, which only harms a forecast that was calibrated already. So each of
    `SHARES` is as likely as its past losses make it, and the mean share is taken. Until there are
    losses to judge by, the forecast is not given the benefit of the doubt.
    """
    hours = by_hour.hours.sum()
    always = worth * _evidence(by_hour.sums.sum(axis=0), hours)
    since_a_change = worth * _evidence(latest.sums, latest.hours[0]) + CHANGE_LOG_ODDS
    logs = np.logaddexp(always, since_a_change)
    logs[:, 0] = SOUND_COPULA_LOG_ODDS
    untried = worth * max(1 - hours / UNTRIED_HOURS, 0)
    chances = (1 - untried) * _probabilities(logs) + untried * (SHARES == 1)
    return (chances * SHARES).sum(axis=1, keepdims=True), 1 - chances[:, :1]


def _evidence(losses: Floats, hours: float) -> Floats:
    """The log odds of each share against none."""
    regret = _regret(losses)
    evidence: Floats = EVIDENCE_PER_HOUR * hours * (regret[0] - regret)
    return evidence


def _regret(losses: Floats) -> Floats:
    """Each loss over the least, less 1."""
    regret: Floats = (losses + _TINY) / (losses.min(axis=-1, keepdims=True) + _TINY) - 1
    return regret


def _shrunk_regret(losses: Tally, prior: float) -> Floats:
    return _regret(losses.sums) * losses.hours / (losses.hours + prior)


def _probabilities(logs: Floats) -> Floats:
    odds: Floats = np.exp(logs - logs.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)
