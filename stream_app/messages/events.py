"""What happens to a fleet, as the journal records it and the engine folds it.

Times are epoch seconds. These are stored: add fields only at the end, with a default.
"""

import math
from functools import lru_cache

import numpy as np
from msgspec import Struct

from stream_app.errors import InputError
from stream_app.messages import limits
from stream_app.messages.corrections import Correction
from stream_app.messages.settings import FleetSettings
from stream_app.methods.grid import MINUTE, STEP_MINUTES

FLEET = "fleet"
"""The node that is the whole fleet. Every other node is a zone."""
SYSTEM = ""
"""Stands for the site in a provider's fleet-level forecast."""


class Site(Struct, frozen=True):
    """A site during one period. Without `effective_from` it holds from now on."""

    site_id: str
    capacity_mw: float
    technology: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    zone: str | None = None
    provider: str | None = None
    effective_from: int | None = None
    effective_until: int | None = None
    availability: float | None = None  # the share that the operator says is in service

    def __post_init__(self) -> None:
        problem = self._problem()
        if problem:
            raise InputError(f"site {self.site_id[: limits.NAME_LENGTH]!r}: {problem}")

    def _problem(self) -> str | None:
        names = (self.site_id, self.technology, self.zone, self.provider)
        if any(name is not None and not 0 < len(name) <= limits.NAME_LENGTH for name in names):
            return f"a name has 1 to {limits.NAME_LENGTH} characters"
        if not (self.capacity_mw == 0 or 1e-6 <= self.capacity_mw <= limits.CAPACITY_MW):
            return f"capacity_mw is {self.capacity_mw}, not 0 to {limits.CAPACITY_MW:.0f}"
        if (self.latitude is None) != (self.longitude is None):
            return "latitude and longitude come together"
        if not (abs(self.latitude or 0) <= 90 and abs(self.longitude or 0) <= 360):
            return f"({self.latitude}, {self.longitude}) is no latitude and longitude in degrees"
        if not 0 <= (self.availability or 0) <= 1:
            return f"availability is {self.availability}, not a share from 0 to 1"
        if self.zone == FLEET:
            return f"the zone name {FLEET!r} is kept for the whole fleet"
        until = math.inf if self.effective_until is None else self.effective_until
        if self.effective_from is not None and until <= self.effective_from:
            return "effective_until is not after effective_from"
        return None


class Sites(Struct, tag="sites"):
    sites: list[Site]


class Forecast(Struct, tag="forecast", eq=False):
    """One provider's run for one site. A row has quantiles, a point, or a member's point."""

    site_id: str
    issued_at: int
    levels: tuple[float, ...]
    starts: np.ndarray  # (rows,) int64
    quantiles: np.ndarray  # (rows, levels) float32 MW; NaN where not given
    revision: int = 0
    available_at: int | None = None
    provider: str = ""
    minutes: int = 60
    points: np.ndarray | None = None  # (rows,) float32 MW; NaN where not given
    members: np.ndarray | None = None  # (rows,) int64; -1 where the row is no member's

    def known_at(self, arrival: float, history: bool = False) -> int:
        """When the run could first have been used.

        A live run that does not say is known from its arrival. One that arrives when all its
        targets are over can only be history.
        """
        if self.available_at is not None:
            return self.available_at
        if history or not len(self.starts) or arrival >= self.starts.max() + self.minutes * MINUTE:
            return self.issued_at
        return max(int(arrival), self.issued_at)

    def problem(self) -> str | None:
        """Why the run as a whole is unusable, if it is."""
        if not len(self.starts):
            return "the forecast has no hours"
        if self.minutes not in STEP_MINUTES:
            return f"a target is 15, 30 or 60 minutes long, not {self.minutes}"
        if len(self.provider) > limits.NAME_LENGTH:
            return f"a provider's name has at most {limits.NAME_LENGTH} characters"
        if self.points is not None and self.site_id == SYSTEM and not self.levels:
            return "a fleet-level forecast needs quantiles"
        return self._problem_of_levels() if self.levels or self.points is None else None

    def _problem_of_levels(self) -> str | None:
        levels = self.levels
        if not 3 <= len(levels) <= limits.LEVELS:
            return f"a forecast has 3 to {limits.LEVELS} levels, not {len(levels)}"
        if not 0 <= levels[0] < 0.5 < levels[-1] <= 1:
            return "levels are shares from 0 to 1, with some on either side of 0.5"
        if not _rising(levels):
            return "a level is repeated or is not a number"
        return None


@lru_cache(64)
def _rising(levels: tuple[float, ...]) -> bool:
    return all(map(float.__lt__, levels, levels[1:]))


class Reading(Struct, frozen=True, array_like=True, gc=False):
    site_id: str
    start: int
    minutes: int
    power_mw: float  # NaN where not given
    reported_at: int
    revision: int
    flag: str


class Actuals(Struct, tag="actuals"):
    readings: list[Reading]


class SystemActuals(Struct, tag="system_actuals"):
    """Readings of meters on whole nodes. Each `site_id` is a zone, or `FLEET`."""

    readings: list[Reading]


class Tick(Struct, tag="tick"):
    """Time has passed. A feed of history also says that all before `through` has been sent."""

    through: int | None = None


class Configure(Struct, tag="configure"):
    """New settings. An `initial` one counts only for a fleet that has none yet."""

    settings: FleetSettings
    initial: bool = False


Event = Sites | Forecast | Actuals | SystemActuals | Tick | Configure | Correction


class Origin(Struct, frozen=True):
    """Where on Kafka a message stands."""

    topic: str
    partition: int
    offset: int


class Record(Struct, array_like=True):
    """An event and the time it arrived. That time is the only clock the engine has."""

    at: float
    event: Event
    origin: Origin | None = None
    history: bool = False  # it was loaded from the past, and did not arrive live
