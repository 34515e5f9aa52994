"""A simulated wind fleet whose true output is known, as tables that a test can spoil."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from stream_app.backtest import FleetSettings, backtest, fleet_from_frames

FIRST = pd.Timestamp("2025-03-08", tz="UTC")
LEVELS = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98)
COLUMNS = [f"q{round(100 * level):02d}" for level in LEVELS]
ERROR = 0.35


class World:
    """Output is 50 MW × Φ(weather + error). Each 09:00 run knows the next day's weather."""

    def __init__(self, seed=0, sites=4, days=20, minutes=60, correlation=0.6):
        self.rng, self.correlation = np.random.default_rng(seed), correlation
        self.ids = [f"s{number}" for number in range(sites)]
        self.starts = pd.date_range(FIRST, periods=days * 1440 // minutes, freq=f"{minutes}min")
        self.weather = 0.6 * self.noise(0.95 ** (minutes / 60))
        truth = 50 * ndtr(self.weather + ERROR * self.noise(0.5 ** (minutes / 60)))
        self.sites = pd.DataFrame({"site_id": self.ids, "capacity_mw": 50.0, "technology": "wind"})
        self.actuals = self.keys().assign(power_mw=truth.ravel())
        self.forecasts = self.runs(self.weather)
        self.system_actuals = None

    def noise(self, memory):
        shocks = self.rng.standard_normal((len(self.starts), len(self.ids) + 1))
        for row in range(1, len(shocks)):
            shocks[row] = memory * shocks[row - 1] + np.sqrt(1 - memory**2) * shocks[row]
        own, shared = shocks[:, 1:], shocks[:, :1]
        return np.sqrt(self.correlation) * shared + np.sqrt(1 - self.correlation) * own

    def keys(self):
        starts = self.starts.repeat(len(self.ids))
        return pd.DataFrame({"site_id": self.ids * len(self.starts), "start": starts})

    def runs(self, centre, error=ERROR):
        table = self.keys()
        table["issued_at"] = table["start"].dt.floor("D") - pd.Timedelta(hours=15)
        table[COLUMNS] = 50 * ndtr(centre.reshape(-1, 1) + error * ndtri(LEVELS))
        return table

    def day(self, number):
        return FIRST + pd.Timedelta(days=number)

    @property
    def total(self):
        return self.actuals.groupby("start")["power_mw"].sum()

    def fleet(self, meters=True):
        actuals = self.actuals if meters else None
        return fleet_from_frames(
            self.sites, self.forecasts, actuals, system_actuals=self.system_actuals
        )

    def backtest(self, method="copula", meters=True, score_from=None, **settings):
        settings = FleetSettings(**{"samples": 512, "min_history": 50} | settings)
        return backtest(
            self.fleet(meters), methods=[method], settings=settings, score_from=score_from
        )

    def judged(self, result, first_day=0, coverage=0.8):
        """The rows that are no repeats, against the true total."""
        rows = result.intervals.query("node == 'fleet' and coverage == @coverage and not `repeat`")
        rows = rows[rows["start"] >= self.day(first_day)]
        true = rows["start"].map(self.total)
        miss = (rows["lower_mw"] - true).clip(lower=0) + (true - rows["upper_mw"]).clip(lower=0)
        width = rows["upper_mw"] - rows["lower_mw"]
        return rows.assign(hit=miss == 0, width=width, winkler=width + 2 / (1 - coverage) * miss)
