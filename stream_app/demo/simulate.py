"""A seeded, simulated fleet: sites, their providers' forecasts, and actuals."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from stream_app.demo.providers import (
    ALL_PERCENTS,
    PROVIDERS,
    SECOND,
    SECOND_CORRELATION,
    Drift,
    Dropout,
    Failure,
    Incident,
)
from stream_app.demo.weather import clear_sky, draw_weather, sunshine, wind_output
from stream_app.errors import SettingError
from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.grid import HOURS_A_DAY

__all__ = ["Drift", "Dropout", "Failure", "SimulatedFleet", "simulate_fleet"]

_SOUTH, _NORTH, _WEST, _EAST = 30.0, 34.0, -103.0, -97.0


@dataclass(frozen=True)
class SimulatedFleet:
    """The tables of a fleet folder. Rows are in order of time."""

    sites: pd.DataFrame
    forecasts: pd.DataFrame
    actuals: pd.DataFrame

    def write(self, folder: str | Path) -> Path:
        """Write the tables as Parquet and return the folder."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in vars(self).items():
            table.to_parquet(folder / f"{name}.parquet", index=False)
        return folder


def simulate_fleet(
    *,
    sites: int = 12,
    days: float = 30,
    start: str = "2025-05-01",
    seed: int = 0,
    horizons: int = 24,
    every_hours: int = 1,
    first_lead: int = 1,
    wind_share: float = 0.0,
    zones: int = 2,
    incidents: Sequence[Incident] = (),
    all_levels: bool = False,
    points_only: Sequence[str] = (),
    two_providers: Sequence[str] = (),
) -> SimulatedFleet:
    """Simulate a run every `every_hours` for `days`, and actuals up to the last hour forecast.

    A run's first hour starts `first_lead` hours after its issue. With `all_levels`, every provider
    gives 99 levels. Incidents leave the weather, and all that they do not name, unchanged.
    The sites of `points_only` get one value for each hour from their provider, and those of
    `two_providers` are forecast by the provider "second" as well.
    """
    hours = round(days * HOURS_A_DAY)
    if min(sites, hours, horizons, every_hours, zones) < 1 or first_lead < 0:
        raise SettingError("a simulation needs positive sizes and a first lead of 0 or more")
    if not 0 <= wind_share <= 1:
        raise SettingError(f"wind_share must be between 0 and 1, not {wind_share}")
    rng = np.random.default_rng(seed)
    table = _draw_sites(rng, sites, wind_share, zones)
    second = table[table["site_id"].isin(two_providers)].assign(provider=SECOND.name)
    _check_names(pd.concat([table, second]), incidents, [*points_only, *two_providers])

    # Hour 0 is the one before `start`: the last that has ended when the first run is issued.
    issues = np.arange(1, hours + 1, every_hours)
    leads = first_lead + np.arange(horizons)
    targets = issues[:, None] + leads
    span = max(hours, targets.max()) + 1
    times = pd.date_range(pd.to_datetime(start, utc=True), periods=span, freq="h")
    times = times - pd.Timedelta(hours=1)
    places = table[["latitude", "longitude"]].to_numpy()
    weather = draw_weather(rng, span, places)
    is_wind = (table["technology"] == "wind").to_numpy()
    sun = clear_sky(times.to_numpy("datetime64[s]").astype(np.int64), places)
    ceiling = np.where(is_wind, 1, sun) * table["capacity_mw"].to_numpy()

    mean, deviation = weather.outlook(issues - 1, leads + 1)
    run_days = (issues - 1) / HOURS_A_DAY
    score = weather.score()
    # A source is one provider's forecasts for one site.
    sources, site_of = pd.concat([table, second], ignore_index=True), np.r_[:sites, second.index]
    if len(second):
        truth = score[targets].transpose(0, 2, 1)
        own_error = draw_weather(rng, span, places).score()[targets].transpose(0, 2, 1) * deviation
        error = SECOND_CORRELATION * (mean - truth) + np.sqrt(1 - SECOND_CORRELATION**2) * own_error
        mean = np.concatenate([mean, (truth + error)[:, second.index]], axis=1)
    spread, bias = _miscalibration(sources, run_days, incidents)
    percents, quantiles = _quantiles(
        sources,
        centre=mean + bias[..., None] * deviation,
        width=spread[..., None] * deviation,
        ceiling=ceiling[:, site_of][targets].transpose(0, 2, 1),
        all_levels=all_levels,
    )
    ids = table["site_id"].array
    run, source, horizon = np.indices(mean.shape).reshape(3, -1)
    forecasts = pd.DataFrame(quantiles.T, columns=[f"q{p:02d}" for p in percents], copy=False)
    forecasts.insert(0, "start", times[targets[run, horizon]])
    forecasts.insert(0, "issued_at", times[issues[run]])
    forecasts.insert(0, "site_id", ids.take(site := site_of[source]))
    if len(second):
        forecasts.insert(1, "provider", sources["provider"].array.take(source))
    if points_only:
        is_point = table["site_id"].isin(points_only).to_numpy()[site] & (source < sites)
        forecasts["point_mw"] = forecasts["q50"].where(is_point)
        forecasts.loc[is_point, [f"q{p:02d}" for p in percents]] = np.nan
    sent = _sent(table, run_days, incidents, "forecasts")
    if not sent.all():
        forecasts = forecasts[sent[run, site]].reset_index(drop=True)

    power = (ceiling * np.where(is_wind, wind_output(score), sunshine(score))).round(3)[1:]
    hour_days = np.arange(span - 1) / HOURS_A_DAY
    power[_struck(table, hour_days, [one for one in incidents if isinstance(one, Failure)])] = 0
    hour, site = np.nonzero(_sent(table, hour_days, incidents, "actuals"))
    actuals = pd.DataFrame(
        {"site_id": ids.take(site), "start": times[hour + 1], "power_mw": power[hour, site]}
    )
    return SimulatedFleet(table, forecasts, actuals)


def _draw_sites(
    rng: np.random.Generator, count: int, wind_share: float, zones: int
) -> pd.DataFrame:
    """Zones are bands from west to east, with equal numbers of sites."""
    index = np.arange(count)
    digits = max(2, len(str(count)))
    is_wind = rng.permutation(count) < round(wind_share * count)
    return pd.DataFrame(
        {
            "site_id": [f"site-{i + 1:0{digits}d}" for i in index],
            "capacity_mw": np.clip(rng.lognormal(np.log(80), 0.5, count), 5, 400).round(),
            "technology": np.where(is_wind, "wind", "solar"),
            "latitude": rng.uniform(_SOUTH, _NORTH, count).round(3),
            "longitude": np.sort(rng.uniform(_WEST, _EAST, count)).round(3),
            "zone": [f"zone-{i * zones // count + 1}" for i in index],
            "provider": [PROVIDERS[i % len(PROVIDERS)].name for i in index],
        }
    )


def _check_names(table: pd.DataFrame, incidents: Sequence[Incident], site_ids: list[str]) -> None:
    if unknown := sorted({*site_ids} - {*table["site_id"]}):
        raise SettingError(f"no simulated site has site_id {unknown[0]!r}")
    for incident in incidents:
        column = "provider" if isinstance(incident, Drift) else "site_id"
        name = getattr(incident, column)
        if not (table[column] == name).any():
            raise SettingError(f"no simulated site has {column} {name!r}")
        if isinstance(incident, Drift) and incident.spread < 0:
            raise SettingError(f"a drift's spread must not be negative, but is {incident.spread}")


def _miscalibration(
    table: pd.DataFrame, run_days: Floats, incidents: Sequence[Incident]
) -> tuple[Floats, Floats]:
    """The spread and bias (runs, sites) of each site's provider."""
    spread, bias = np.empty((2, len(run_days), len(table)))
    for provider in (*PROVIDERS, SECOND):
        served = (table["provider"] == provider.name).to_numpy()
        spread[:, served], bias[:, served] = provider.spread, provider.bias
        for incident in incidents:
            if isinstance(incident, Drift) and incident.provider == provider.name:
                drifted = np.outer(run_days >= incident.day, served)
                spread[drifted] *= incident.spread
                bias[drifted] += incident.bias
    return spread, bias


def _quantiles(
    table: pd.DataFrame, *, centre: Floats, width: Floats, ceiling: Floats, all_levels: bool
) -> tuple[list[int], np.ndarray]:
    """Levels in per cent, and MW (levels, rows), from arrays of (runs, sites, horizons)."""
    given = {p.name: ALL_PERCENTS if all_levels else p.percents for p in (*PROVIDERS, SECOND)}
    percents = sorted({percent for name in set(table["provider"]) for percent in given[name]})
    quantiles = np.full((len(percents), *centre.shape), np.nan, dtype=np.float32)
    for _, group in table.groupby(["provider", "technology"]):
        members: Integers = group.index.to_numpy()
        output = wind_output if group["technology"].iloc[0] == "wind" else sunshine
        middle, scale, top = centre[:, members], width[:, members], ceiling[:, members]
        for percent in given[group["provider"].iloc[0]]:
            power = top * output(middle + scale * ndtri(percent / 100))
            quantiles[percents.index(percent)][:, members] = power.round(3)
    return percents, quantiles.reshape(len(percents), -1)


def _sent(
    table: pd.DataFrame, days: Floats, incidents: Sequence[Incident], feed: str
) -> np.ndarray:
    """Whether each site's `feed` is up (days, sites)."""
    dropouts = [one for one in incidents if isinstance(one, Dropout) and getattr(one, feed)]
    return ~_struck(table, days, dropouts)


def _struck(
    table: pd.DataFrame, days: Floats, incidents: Sequence[Dropout | Failure]
) -> np.ndarray:
    """Whether one of the incidents is under way (days, sites)."""
    struck = np.zeros((len(days), len(table)), dtype=bool)
    for incident in incidents:
        during = (days >= incident.day) & (days < incident.until_day)
        struck |= np.outer(during, table["site_id"] == incident.site_id)
    return struck
