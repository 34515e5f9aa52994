"""The sum of the sites' forecasts, by the Gaussian copula."""

from collections.abc import Mapping
from typing import Self

import numpy as np
import pandas as pd

from fleetband.inputs import (
    Levels,
    Values,
    capacities,
    check_unit,
    numbers,
    read_quantiles,
    times_of,
)
from stream_app.errors import InputError, SettingError
from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.copula import Sampler, empirical_curves
from stream_app.methods.correlation import correlated_normals, standardise
from stream_app.methods.levels import LEVELS
from stream_app.methods.marginals import GRID, normal_scores, on_grid, pit

_HOURS_AT_ONCE = 96
"""Bounds the memory that a long forecast of many sites takes."""


class Copula:
    """Learns how the sites' errors move together, and sums their quantiles accordingly.

    Forecasts are a frame with `site_id`, `start` and a column for each quantile, or an array
    (hours, sites, levels). Actuals are a frame with `site_id`, `start` and `power_mw`, a frame with
    a column for each site, or an array (hours, sites).

    Args:
        capacity: Of each site: by its id, or in the order of the arrays.
        samples: The number of Monte Carlo draws.
        seed: Of those draws.
    """

    def __init__(
        self, capacity: Mapping[str, float] | Values, *, samples: int = 4096, seed: int = 0
    ) -> None:
        if samples < 1:
            raise SettingError(f"samples must be 1 or more, not {samples}")
        by_site = pd.Series(capacity)
        self._sites, self._capacity = by_site.index, capacities(by_site)
        if self._sites.has_duplicates:
            raise SettingError(
                f"site {self._sites[self._sites.duplicated()][0]} has two capacities"
            )
        self._samples, self._seed = samples, seed
        self._sampler: Sampler | None = None

    def fit(self, forecasts: Values, actuals: Values, *, levels: Levels = None) -> Self:
        """Estimate the correlation from past forecasts and actuals. Both may have gaps."""
        given, quantiles, times = self._read(forecasts, levels)
        power = self._read_actuals(actuals, times)
        if power.shape != quantiles.shape[:2]:
            raise InputError(f"actuals must be {quantiles.shape[:2]}, not {power.shape}")
        check_unit(power / self._capacity, "the actuals")
        scores = np.empty(power.T.shape)
        for site, capacity in enumerate(self._capacity):
            table = on_grid(given, quantiles[:, site], np.full(len(power), capacity))
            scores[site] = normal_scores(pit(table, power[:, site]))
        if np.isnan(scores).all():
            raise InputError("no hour of any site has both a forecast with spread and an actual")
        standard = standardise(scores[:, ~np.isnan(scores).all(axis=0)])
        normals = correlated_normals(standard, self._capacity, self._samples, self._seed)
        self._sampler = Sampler(normals, self._capacity)
        return self

    def aggregate(self, forecasts: Values, *, levels: Levels = None) -> pd.DataFrame:
        """The fleet's quantiles: a row for each hour, and a column for each of `LEVELS`."""
        if self._sampler is None:
            raise InputError("call fit before aggregate")
        given, quantiles, times = self._read(forecasts, levels)
        for hour, site in np.argwhere(np.isnan(quantiles[..., 0]))[:1]:
            when = f"row {hour}" if times is None else times[hour]
            raise InputError(f"site {self._sites[site]} has no forecast for {when}")
        curves = []
        for first in range(0, len(quantiles), _HOURS_AT_ONCE):
            some = quantiles[first : first + _HOURS_AT_ONCE].transpose(1, 0, 2).astype(np.float32)
            sites, hours, _ = some.shape
            table = on_grid(given, some.reshape(-1, len(given)), self._capacity.repeat(hours))
            totals = self._sampler.totals(table.reshape(sites, -1, len(GRID)), np.ones(hours, bool))
            curves.append(empirical_curves(totals))
        return pd.DataFrame(np.vstack(curves).clip(0, self._capacity.sum()), times, LEVELS)

    def _read(
        self, forecasts: Values, levels: Levels
    ) -> tuple[Floats, Floats, pd.DatetimeIndex | None]:
        """The levels, the quantiles (hours, sites, levels), and the times if there are any."""
        times = None
        if isinstance(forecasts, pd.DataFrame):
            forecasts = _with_keys(forecasts, "forecasts")
            given, rows = read_quantiles(forecasts.drop(columns=["site_id", "start"]), levels)
            times, quantiles = self._by_hour_and_site(forecasts, rows)
        else:
            given, quantiles = read_quantiles(forecasts, levels)
        if quantiles.shape[1:-1] != self._capacity.shape:
            raise InputError(
                f"quantiles must be (hours, {len(self._sites)}, levels), not {quantiles.shape}"
            )
        check_unit(quantiles[..., len(given) // 2] / self._capacity, "the forecasts")
        return given, quantiles, times

    def _read_actuals(self, actuals: Values, times: pd.DatetimeIndex | None) -> Floats:
        if not isinstance(actuals, pd.DataFrame):
            return numbers(actuals, "actuals")
        if "site_id" in [*actuals.columns, *actuals.index.names]:
            actuals = _with_keys(actuals, "actuals", "power_mw")
            rows = numbers(actuals["power_mw"], "actuals")
            known, power = self._by_hour_and_site(actuals, rows)
            actuals = pd.DataFrame(power, known, self._sites)
        self._positions(actuals.columns)
        if times is not None and (given := times_of(actuals)) is not None:
            actuals = actuals.set_axis(given).reindex(times)
        return numbers(actuals.reindex(columns=self._sites), "actuals")

    def _by_hour_and_site(
        self, keys: pd.DataFrame, rows: Floats
    ) -> tuple[pd.DatetimeIndex, Floats]:
        try:
            starts = pd.DatetimeIndex(pd.to_datetime(keys["start"], utc=True))
        except (TypeError, ValueError) as error:
            raise InputError(f"start must hold times: {error}") from error
        if starts.hasnans:
            raise InputError("a start is missing")
        times = starts.unique().sort_values()
        hours, sites = times.get_indexer(starts), self._positions(pd.Index(keys["site_id"]))
        for row in np.flatnonzero(pd.Index(hours * len(self._sites) + sites).duplicated())[:1]:
            raise InputError(
                f"site {self._sites[sites[row]]} has two rows for {starts[row]}; "
                "`backtest` takes runs that overlap"
            )
        table = np.full((len(times), len(self._sites), *rows.shape[1:]), np.nan)
        table[hours, sites] = rows
        return times, table

    def _positions(self, sites: pd.Index) -> Integers:
        positions = self._sites.get_indexer(sites)
        if (positions < 0).any():
            raise InputError(f"site {sites[int(positions.argmin())]} has no capacity")
        return positions


def _with_keys(frame: pd.DataFrame, what: str, *others: str) -> pd.DataFrame:
    """With `site_id` and `start` as columns, also where they were the index."""
    frame = frame.reset_index([name for name in frame.index.names if name in ("site_id", "start")])
    for name in ("site_id", "start", *others):
        if name not in frame:
            raise InputError(f"the {what} have no column {name}")
    return frame
