"""Simulated forecast providers, each wrong in its own way, and what can befall a feed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Provider:
    """`spread` multiplies the true deviation; `bias` shifts the forecast, in true deviations."""

    name: str
    percents: tuple[int, ...]
    spread: float = 1.0
    bias: float = 0.0


ALL_PERCENTS = tuple(range(1, 100))

PROVIDERS = (
    Provider("narrow", ALL_PERCENTS, spread=0.55),
    Provider("biased", tuple(range(5, 100, 5)), spread=0.8, bias=0.6),
    Provider("coarse", (10, 50, 90), spread=0.7),
    Provider("wide", tuple(range(10, 100, 10)), spread=1.3),
)
"""Sites take these in turn."""
SECOND = Provider("second", (5, 10, 25, 50, 75, 90, 95), spread=0.9)
"""Forecasts some sites beside their own provider. It errs as much, but not in the same way."""
SECOND_CORRELATION = 0.5


@dataclass(frozen=True)
class Drift:
    """From `day` on (0 is the first), a provider's spread is multiplied and its bias added to."""

    provider: str
    day: float
    spread: float = 1.0
    bias: float = 0.0


@dataclass(frozen=True)
class Dropout:
    """A site sends nothing for runs issued, and hours starting, in [`day`, `until_day`)."""

    site_id: str
    day: float
    until_day: float = float("inf")
    forecasts: bool = True
    actuals: bool = True


@dataclass(frozen=True)
class Failure:
    """A site produces nothing in [`day`, `until_day`). Its meter says zero, with no flag."""

    site_id: str
    day: float
    until_day: float = float("inf")


Incident = Drift | Dropout | Failure
