"""Where the sun stands. Good to about a degree, which is ample for hourly power."""

import numpy as np
from numpy.typing import ArrayLike

from stream_app.methods.arrays import Floats

_J2000 = 946_728_000  # 2000-01-01 12:00 UTC in epoch seconds


def _declination_and_hour_angle(seconds: ArrayLike, longitude: ArrayLike) -> tuple[Floats, Floats]:
    """Both in radians, from the Astronomical Almanac's low-precision solar coordinates."""
    days = (np.asarray(seconds, dtype=float) - _J2000) / 86_400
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


def is_night(hours: ArrayLike, latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
    """Whether the sun is 18° or more down at the middle of each hour since the epoch.

    The margin covers twilight, the half hour either side and meters whose clocks are a little
    off. NaN coordinates give False.
    """
    return sun_elevation((np.asarray(hours) + 0.5) * 3600, latitude, longitude) < -18


def solar_day_position(seconds: ArrayLike, latitude: float, longitude: float) -> Floats:
    """0 up to sunrise, ½ at solar noon, 1 from sunset on."""
    declination, hour_angle = _declination_and_hour_angle(seconds, longitude)
    sunset = np.arccos(np.clip(-np.tan(np.radians(latitude)) * np.tan(declination), -1, 1))
    return np.clip(0.5 + hour_angle / (2 * np.maximum(sunset, 1e-6)), 0, 1)
