"""Whether the actuals run some hours before or after the forecasts."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from stream_app.methods.arrays import Floats, Integers

_LAGS = np.arange(-14, 15)
_NONE = 14  # the place of no lag
_LEAST_HOURS = 48
_PLAIN_RATIO = 0.6


def shift_warnings(followed: pd.DataFrame, actuals: pd.DataFrame) -> list[str]:
    """Find the lag at which the actuals best follow the forecasts.

    The whole period is tried first and then each quarter, since a table that ignores summer time
    is off for only part of the year.
    """
    if actuals.empty or followed.empty:
        return []
    sites, hours = pd.Index(followed["site_id"].unique()), np.unique(_hours(followed))
    # With room for the lags, so that a lag is a number of rows.
    hours = np.unique(hours[:, None] + _LAGS)
    forecast, measured = (_by_hour(frame, hours, sites) for frame in (followed, actuals))
    both = ~np.isnan(forecast + measured).all(axis=1)
    if both.sum() < _LEAST_HOURS:
        return []
    expected, changes = (_changes(table) for table in (forecast, measured))
    size = _typical(forecast)
    forecast, measured = forecast / size, measured / size
    at_none = np.minimum((forecast - measured) ** 2, 1)
    # For each lag and hour, summed over the sites, which share their weather.
    products, errors, unshifted = np.zeros((3, len(_LAGS), len(hours)))
    for i, lag in enumerate(_LAGS):
        products[i] = np.einsum("hs,hs->h", expected, np.roll(changes, -lag, axis=0))
        error = np.minimum((forecast - np.roll(measured, -lag, axis=0)) ** 2, 1)
        known = ~np.isnan(error + at_none)
        errors[i], unshifted[i] = (np.where(known, e, 0).sum(axis=1) for e in (error, at_none))
    times = hours.astype("datetime64[h]")
    quarters = times.astype("datetime64[M]").view(np.int64) // 3
    for rows in (both, *(both & (quarters == quarter) for quarter in np.unique(quarters[both]))):
        ratio = (errors[:, rows].sum(axis=1) + 1e-9) / (unshifted[:, rows].sum(axis=1) + 1e-9)
        best = _steady_lag(products[:, rows], hours[rows] // 24)
        if (best == _NONE or ratio[best] >= 1) and rows is both:
            # A lag that removes much of the forecasts' error shows within days for solar.
            best = int(ratio.argmin()) if ratio.min() < _PLAIN_RATIO else _NONE
        if ratio[best] < 1 and (lag := _LAGS[best]):
            first, last = times[rows][[0, -1]].astype("datetime64[D]")
            when = "" if rows is both else f" from {first} to {last}"
            return [
                f"The actuals look shifted by {abs(lag)} hour{'s' * int(abs(lag) > 1)}{when}: they "
                f"run {'later' if lag > 0 else 'earlier'} than the forecasts. Check --timezone, "
                "and whether one table labels the end of its intervals (--column NAME=end)."
            ]
    return []


def _hours(frame: pd.DataFrame) -> Integers:
    return frame["start"].to_numpy("datetime64[us]").view(np.int64) // 3_600_000_000


def _by_hour(frame: pd.DataFrame, hours: Integers, sites: pd.Index) -> Floats:
    """Mean power as (hours, sites)."""
    codes, ids = pd.factorize(frame["site_id"])
    row = pd.Index(hours).get_indexer(pd.Index(_hours(frame)))
    column = sites.get_indexer(ids)[codes]
    power = frame["power_mw"].to_numpy(float)
    used = (row >= 0) & (column >= 0) & (np.abs(power) < 1e15)
    cell, size = (row * len(sites) + column)[used], len(hours) * len(sites)
    with np.errstate(invalid="ignore"):
        means = np.bincount(cell, power[used], size) / np.bincount(cell, minlength=size)
    return means.reshape(len(hours), -1).astype(np.float32)


def _changes(table: Floats) -> Floats:
    """From the hour before, in units of each site's typical change, with wild ones cut back."""
    changes = np.diff(table, axis=0, prepend=np.float32(np.nan))
    return np.nan_to_num((changes / _typical(np.abs(changes))).clip(-3, 3))


def _typical(table: Floats) -> Floats:
    """The upper quartile of each column's values above zero."""
    ascending = np.sort(np.where(table > 0, table, np.nan), axis=0)
    return ascending[(table > 0).sum(axis=0) * 3 // 4, np.arange(table.shape[1])]


def _steady_lag(products: Floats, days: Integers) -> int:
    """The place of a lag whose hourly changes agree clearly better than none's, day after day."""
    daily = np.add.reduceat(products, np.unique(days, return_index=True)[1], axis=1)
    best = int(daily.sum(axis=1).argmax())
    gain = daily[best] - daily[_NONE]
    if len(gain) < 3 or not gain.sum() > 0.05 * daily[best].sum() > 0:
        return _NONE
    doubt = stdtrit(len(gain) - 1, 0.9995) * gain.std(ddof=1) / np.sqrt(len(gain))
    return best if gain.mean() > doubt else _NONE
