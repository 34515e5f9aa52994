"""Where the sun stands, and how far apart places are. Good to about a degree."""

import numpy as np
from numpy.typing import ArrayLike

from stream_app.methods.arrays import Floats
from stream_app.methods.grid import DAY

NIGHT_ELEVATION = -18
"""In degrees: the end of astronomical twilight."""
_EARTH_RADIUS_KM = 6371
_J2000 = 946_728_000  # 2000-01-01 12:00 UTC in epoch seconds


def _declination_and_hour_angle(seconds: ArrayLike, longitude: ArrayLike) -> tuple[Floats, Floats]:
    """Both in radians, from the Astronomical Almanac's low-precision solar coordinates."""
    days = (np.asarray(seconds, dtype=float) - _J2000) / DAY
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(
        280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    )
    tilt = np.radians(23.439)
    ascension = np.arctan2(np.cos(tilt) * np.sin(ecliptic), np.cos(ecliptic))
    sidereal = np.radians(280.46061837 + 360.98564736629 * days + np.asarray(longitude))
    hour_angle = (sidereal - ascension + np.pi) % (2 * np.pi) - np.pi
    return np.arcsin(np.sin(tilt) * np.sin(ecliptic)), hour_angle


def sun_elevation(seconds: ArrayLike, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    """Degrees above the horizon at epoch `seconds`, for degrees north and east. Broadcasts."""
    declination, hour_angle = _declination_and_hour_angle(seconds, longitude)
    north = np.radians(np.asarray(latitude))
    sine = np.sin(north) * np.sin(declination)
    sine = sine + np.cos(north) * np.cos(declination) * np.cos(hour_angle)
    return np.degrees(np.arcsin(np.clip(sine, -1, 1)))


def is_night(seconds: ArrayLike, latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
    """Whether the sun is 18° or more down at epoch `seconds`, the middle of a step.

    The margin covers twilight, the half hour either side and meters whose clocks are a little
    off. NaN coordinates give False.
    """
    return sun_elevation(seconds, latitude, longitude) < NIGHT_ELEVATION


def solar_day_position(seconds: ArrayLike, latitude: float, longitude: float) -> Floats:
    """0 up to sunrise, ½ at solar noon, 1 from sunset on."""
    declination, hour_angle = _declination_and_hour_angle(seconds, longitude)
    sunset = np.arccos(np.clip(-np.tan(np.radians(latitude)) * np.tan(declination), -1, 1))
    return np.clip(0.5 + hour_angle / (2 * np.maximum(sunset, 1e-6)), 0, 1)


def distances_km(
    latitude: ArrayLike, longitude: ArrayLike, latitudes: ArrayLike, longitudes: ArrayLike
) -> Floats:
    """Along the great circle. Broadcasts; NaN where a place is unknown."""
    north, east, norths, easts = map(np.radians, (latitude, longitude, latitudes, longitudes))
    across = np.cos(north) * np.cos(norths) * np.sin((easts - east) / 2) ** 2
    chord = np.sqrt(np.minimum(np.sin((norths - north) / 2) ** 2 + across, 1))
    distances: Floats = 2 * _EARTH_RADIUS_KM * np.arcsin(chord)
    return distances
