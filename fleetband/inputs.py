"""Checks the arrays and frames that users pass, and brings them into one form."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stream_app.errors import InputError, SettingError
from stream_app.files.vocabulary import levels_of
from stream_app.methods.arrays import Floats, Integers

Levels = Sequence[float] | Floats | None
Values = pd.Series | pd.DataFrame | ArrayLike

MOST_MEAN_SHARE = 1.5
"""Metered output can exceed a stated capacity, but not by this much on average."""


def numbers(values: Values, what: str) -> Floats:
    """As floats, with NaN for a gap."""
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            values = values.to_numpy(float, na_value=np.nan)
        found = np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers: {error}") from error
    if np.isinf(found).any():
        raise InputError(f"{what} must be finite")
    return found


def capacities(values: Values) -> Floats:
    found = numbers(values, "capacity")
    if not found.size or not (found > 0).all():
        raise SettingError("capacity must be above zero")
    return found


def read_quantiles(forecast: Values, levels: Levels) -> tuple[Floats, Floats]:
    """The ascending levels (K,), and the quantiles (..., K): NaN where a row has under two."""
    if levels is None:
        if not isinstance(forecast, pd.DataFrame):
            raise InputError(
                "an array of quantiles needs their levels, as in levels=[0.1, 0.5, 0.9]"
            )
        named = _levels_by_column(forecast.columns)
        forecast, levels = forecast.iloc[:, list(named)], list(named.values())
    values, levels = numbers(forecast, "quantiles"), numbers(levels, "levels").ravel()
    given = np.sort(levels)
    if len(given) < 2:
        raise InputError("a forecast needs two or more quantiles, named like q10 or 0.1")
    if not (given[0] >= 0 and given[-1] <= 1 and (np.diff(given) > 0).all()):
        raise InputError(f"levels must differ and lie between 0 and 1, not {given.tolist()}")
    if values.ndim < 2 or values.shape[-1] != len(given) or not values.size:
        raise InputError(f"quantiles of shape {values.shape} do not fit {len(given)} levels")
    rows = values.reshape(-1, len(given)).take(np.argsort(levels), axis=1)
    return given, _filled(given, rows).reshape(values.shape)


def read_curves(forecast: Values, levels: Levels) -> tuple[Floats, Floats]:
    """As `read_quantiles`, for one forecast (hours, K)."""
    given, quantiles = read_quantiles(forecast, levels)
    if quantiles.ndim != 2:
        raise InputError(f"quantiles must be (hours, levels), not {quantiles.shape}")
    return given, quantiles


def _levels_by_column(columns: pd.Index) -> dict[int, float]:
    """Whole numbers are no levels: they are what pandas calls columns without a name."""
    named = levels_of(["" if isinstance(name, Integral) else str(name) for name in columns])
    return {position: level.share for position, level in enumerate(named) if level}


def _filled(given: Floats, rows: Floats) -> Floats:
    """Rows (n, K), sorted, with the levels that a row lacks read from those that it has."""
    known, filled = np.isfinite(rows), np.sort(rows)
    partial = np.flatnonzero(~known.all(axis=1))
    for pattern in np.unique(known[partial], axis=0) if len(partial) else ():
        alike, count = partial[(known[partial] == pattern).all(axis=1)], pattern.sum()
        enough = count >= 2
        filled[alike] = (
            at_levels(given[pattern], filled[alike, :count], given) if enough else np.nan
        )
    return filled


def at_levels(given: Floats, quantiles: Floats, wanted: Floats) -> Floats:
    """Quantiles (n, K) at other levels: linear between the given ones, and beyond them too."""
    if np.array_equal(given, wanted):
        return quantiles
    right = np.clip(np.searchsorted(given, wanted), 1, len(given) - 1)
    fraction = (wanted - given[right - 1]) / (given[right] - given[right - 1])
    found: Floats = quantiles[:, right - 1] * (1 - fraction) + quantiles[:, right] * fraction
    return found


def check_unit(shares: Floats, what: str) -> None:
    known = shares[np.isfinite(shares)]
    if len(known) and known.mean() > MOST_MEAN_SHARE:
        raise InputError(f"{what} average {known.mean():.3g} times the capacity: use one unit")


def times_of(values: object) -> pd.DatetimeIndex | None:
    """The times of a frame or series, in UTC. Times without a zone are taken to be UTC."""
    index = values.index if isinstance(values, pd.Series | pd.DataFrame) else values
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        return None
    if index.hasnans:
        raise InputError("a time is missing")
    if index.has_duplicates:
        raise InputError(f"the time {index[index.duplicated()][0]} comes twice")
    return index.tz_convert("UTC") if index.tz else index.tz_localize("UTC")


def hours_of(times: pd.DatetimeIndex) -> Integers:
    """Hours since the epoch."""
    hours, past_the_hour = np.divmod(times.as_unit("s").asi8, 3600)
    if (past_the_hour != past_the_hour[:1]).any():
        raise InputError("times must be whole hours apart; `backtest` takes shorter steps")
    if (np.diff(hours) < 0).any():
        raise InputError("times must ascend: call sort_index() first")
    found: Integers = hours
    return found


def actuals_for(forecast: Values | None, actual: Values, count: int) -> Floats:
    """One actual for each row of a forecast: by time if both have times, else by position."""
    wanted, given = times_of(forecast), times_of(actual)
    values = numbers(actual, "actuals")
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.ndim == 1 and wanted is not None and given is not None:
        positions = given.get_indexer(wanted)
        if (positions < 0).all():
            raise InputError("the forecast and the actuals have no time in common")
        return np.where(positions < 0, np.nan, values[positions])
    if values.shape != (count,):
        raise InputError(f"{count} hours need {count} actuals, not shape {values.shape}")
    return values
