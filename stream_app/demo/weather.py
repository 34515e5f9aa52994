"""Simulated weather, what can be known of it in advance, and the power it gives.

Each site has one standard normal weather score per hour, higher for a clearer sky or more wind.
Power rises with the score, so a quantile of the score maps to the same quantile of power.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.sun import sun_elevation

_WAVES = 24
_REACH_DEGREES = 2.5
_REGIONAL_SHARE = 0.75

# Each part of the score, as (share of variance, correlation from one hour to the next).
_FORESEEN = (0.62, 0.96)
_SURPRISES = ((0.28, 0.93), (0.10, 0.55))


@dataclass(frozen=True)
class Weather:
    """A part that forecasters foresee, and parts they know only up to now. All (hours, sites)."""

    foreseen: Floats
    surprises: tuple[Floats, ...]

    def score(self) -> Floats:
        return self.foreseen + sum(self.surprises)

    def outlook(self, known: Integers, steps: Integers) -> tuple[Floats, Floats]:
        """The true mean (runs, sites, steps) and deviation (steps) after each `known` hour."""
        mean = self.foreseen[known[:, None] + steps].transpose(0, 2, 1)
        variance = np.zeros(len(steps))
        for surprise, (share, persistence) in zip(self.surprises, _SURPRISES, strict=True):
            mean = mean + surprise[known, :, None] * persistence**steps
            variance += share * (1 - persistence ** (2 * steps))
        return mean, np.sqrt(variance)


def draw_weather(rng: np.random.Generator, hours: int, places: Floats) -> Weather:
    """Weather at `places` (sites, 2), in degrees.

    Random plane waves make nearby sites alike, in time linear in the number of sites.
    """
    phase = rng.normal(size=(_WAVES, 2)) @ places.T / _REACH_DEGREES
    waves = np.concatenate([np.cos(phase), np.sin(phase)]) / np.sqrt(_WAVES)

    def part(share: float, persistence: float) -> Floats:
        shocks = np.sqrt(_REGIONAL_SHARE) * rng.normal(size=(hours, len(waves))) @ waves
        shocks += np.sqrt(1 - _REGIONAL_SHARE) * rng.normal(size=shocks.shape)
        shocks[1:] *= np.sqrt(1 - persistence**2)
        return np.sqrt(share) * lfilter([1], [1, -persistence], shocks, axis=0)

    return Weather(part(*_FORESEEN), tuple(part(*surprise) for surprise in _SURPRISES))


def clear_sky(starts: Integers, places: Floats) -> Floats:
    """Cloudless output (hours, sites) as a share of capacity, for hours from epoch `starts`."""
    total = np.zeros((len(starts), len(places)))
    offsets = (600, 1800, 3000)
    for offset in offsets:
        elevation = sun_elevation(starts[:, None] + offset, places[:, 0], places[:, 1])
        total += np.tanh(1.9 * np.sin(np.radians(np.maximum(elevation, 0))))
    return total / len(offsets)


def sunshine(score: Floats) -> Floats:
    """The share of cloudless output that the cloud lets through."""
    return 0.08 + 0.92 * expit(1.1 + 1.5 * score)


def wind_output(score: Floats) -> Floats:
    """Share of capacity: a log-normal wind speed through a wind farm's smooth power curve."""
    metres_per_second = 7.5 * np.exp(0.36 * score)
    return 0.97 * (1 - np.exp(-((np.maximum(metres_per_second - 3, 0) / 6.5) ** 2.6)))
