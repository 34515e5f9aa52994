"""Warnings for tables that are each well formed but do not fit together."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from stream_app.files.notes import listed

_LAGS = np.arange(-14, 15)
_LEAST_HOURS = 48
_PLAIN_RATIO = 0.6
_SAMPLED_ROWS = 400_000


def scale_warnings(sites: pd.DataFrame, sample: pd.DataFrame, actuals: pd.DataFrame) -> list[str]:
    """Compare each site's high output, as forecast and as measured, and its capacity."""
    if len(actuals) > _SAMPLED_ROWS:
        rows = np.random.default_rng(0).integers(len(actuals), size=_SAMPLED_ROWS)
        actuals = actuals[["site_id", "power_mw"]].iloc[np.sort(rows)]
    size = pd.DataFrame(
        {
            "forecasts": _high(sample, "median"),
            "actuals": _high(actuals, "power_mw"),
            "capacity": sites.groupby("site_id")["capacity_mw"].max(),
        }
    )
    size = size.where(size > 0)
    ratio, warnings = size["forecasts"] / size["actuals"], []
    for larger, smaller, times in (
        ("forecasts", "actuals", ratio),
        ("actuals", "forecasts", 1 / ratio),
    ):
        if len(found := times[times.between(250, 4000)]):
            warnings.append(
                f"The {larger} of {listed(found.index)} are about 1,000 times the {smaller}. If "
                "they are in kW, pass --unit kW or end their columns' names in _kw."
            )
            size = size.drop(found.index)
    for name, other in (("forecasts", "actuals"), ("actuals", "forecasts")):
        share = size[name] / size["capacity"]
        if len(found := share[share > 20]):
            warnings.append(
                f"The {name} of {listed(found.index)} are about {found.median():,.0f} times the "
                "capacity. If they are in kW, pass --unit kW or end their columns' names in _kw."
            )
        small = (size[name] <= 1.05) & (size[other] > 3 * size[name]) & (size["capacity"] > 3)
        if small.sum() > size[name].count() / 2:
            warnings.append(
                f"The {name} stay below 1 MW, far below the {other}. If they are shares of "
                "capacity, pass --unit pu or end their columns' names in _pu."
            )
    low = size[["forecasts", "actuals"]].max(axis=1, skipna=False) / size["capacity"]
    if (low < 0.002).sum() > low.count() / 2:
        warnings.append(
            "Forecasts and actuals stay below 0.2% of capacity, as if that were 1,000 times too "
            "large. If it is in kW, name its column capacity_kw."
        )
    return warnings


def _high(frame: pd.DataFrame, column: str) -> "pd.Series[float]":
    """A high value that a few wild cells do not move."""
    values = frame[column].astype(float)
    given = np.isfinite(values) & (values > 0)
    groups = values[given].groupby(frame["site_id"][given])
    return groups.quantile(0.75)[groups.size() >= 3]


def shift_warnings(followed: pd.DataFrame, actuals: pd.DataFrame) -> list[str]:
    """Find the lag at which the actuals' hourly changes best follow the forecasts'.

    The whole period is tried first and then each quarter, since a table that ignores summer time
    is off for only part of the year.
    """
    actuals = actuals.loc[actuals["site_id"].isin(followed["site_id"].unique())]
    if actuals.empty or followed.empty:
        return []
    forecast = _by_hour(followed, "median")
    measured = _by_hour(actuals, "power_mw").reindex(columns=forecast.columns)
    hours = forecast.index.intersection(measured.index)
    if len(hours) < _LEAST_HOURS:
        return []
    expected = _changes(forecast).reindex(hours)
    changes = _changes(measured)
    # For each lag and hour, summed over the sites, which share their weather.
    products = np.array(
        [
            np.nansum(expected.to_numpy() * changes.reindex(hours + lag).to_numpy(), axis=1)
            for lag in _LAGS
        ]
    )
    times = pd.to_datetime(hours.to_numpy() * 3600, unit="s")
    quarters = times.to_period("Q")
    for rows in (np.ones(len(hours), bool), *(quarters == q for q in quarters.unique())):
        lag = _best_lag(products[:, rows], hours.to_numpy()[rows] // 24)
        if lag := lag or (_plain_lag(forecast.reindex(hours), measured) if rows.all() else 0):
            when = (
                ""
                if rows.all()
                else f" from {times[rows][0]:%Y-%m-%d} to {times[rows][-1]:%Y-%m-%d}"
            )
            return [
                f"The actuals look shifted by {abs(lag)} hour{'s' * (abs(lag) > 1)}{when}: they "
                f"run {'later' if lag > 0 else 'earlier'} than the forecasts. Check --timezone, "
                "and whether one table labels the end of its intervals (name that column end)."
            ]
    return []


def _by_hour(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    hour = frame["start"].dt.tz_localize(None).to_numpy().astype("datetime64[h]").astype(np.int64)
    values = frame[column].astype(float)
    return values.where(np.isfinite(values)).groupby([hour, frame["site_id"]]).mean().unstack()


def _changes(table: pd.DataFrame) -> pd.DataFrame:
    """From the hour before, in units of each site's typical change, with wild ones cut back."""
    changes = table - table.reindex(table.index - 1).to_numpy()
    typical = changes.abs().where(changes != 0).quantile(0.75)
    return (changes / typical).clip(-3, 3)


def _best_lag(products: np.ndarray, days: np.ndarray) -> int:
    """A lag counts if it beats no lag clearly, and day after day."""
    daily = pd.DataFrame(products.T, columns=_LAGS).groupby(days).sum()
    best = int(_LAGS[daily.sum().to_numpy().argmax()])
    gain = daily[best] - daily[0]
    clear = gain.sum() > 0.05 * daily[best].sum() > 0
    steady = len(gain) >= 3 and gain.mean() > stdtrit(len(gain) - 1, 0.9995) * gain.sem()
    return best if clear and steady else 0


def _plain_lag(forecast: pd.DataFrame, measured: pd.DataFrame) -> int:
    """A lag that removes much of the forecasts' error, which shows within days for solar."""
    hours, size = forecast.index, forecast.where(forecast > 0).quantile(0.75).to_numpy()
    errors = np.array([forecast - measured.reindex(hours + lag).to_numpy() for lag in _LAGS])
    errors = np.minimum(np.abs(errors) / size, 1) ** 2
    # Each lag is compared with none on the hours that both have.
    both = ~np.isnan(errors + errors[_LAGS == 0])
    at_lag, at_none = (
        np.sum(np.where(both, e, 0), axis=(1, 2)) for e in (errors, errors[_LAGS == 0])
    )
    enough = (both.any(axis=2).sum(axis=1) >= _LEAST_HOURS - 2) & (at_none > 0)
    ratio = np.divide(at_lag, at_none, out=np.ones(len(_LAGS)), where=enough)
    return int(_LAGS[ratio.argmin()]) if ratio.min() < _PLAIN_RATIO else 0
