"""What points and quarter-hours cost in score, coverage and time.

python -m benchmarks.inputs medians FOLDER...
python -m benchmarks.inputs quarters [FOLDER...]
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit, ndtri

from benchmarks.measuring import print_table
from stream_app.backtest import Backtest, FleetSettings, backtest, fleet_from_frames, read_fleet
from stream_app.files.fleet import Fleet
from stream_app.methods.levels import LEVELS, intervals_at
from stream_app.methods.scores import covered

COVERAGES = (0.6, 0.7, 0.8, 0.9)
SOLAR_SITES, SOLAR_DAYS = 6, 150


def run(fleet: Fleet, *methods: str, step: int = 60, first: pd.Timestamp | None = None) -> Backtest:
    settings = FleetSettings(coverages=COVERAGES, zones=False, step=step)
    return backtest(fleet, methods=methods, settings=settings, score_from=first, processes=1)


def medians(folder: Path) -> dict[str, str]:
    """Winkler scores of `adaptive`: on points against quantiles, and by lead against CACP."""
    fleet = read_fleet(folder)
    forecasts = pd.concat(fleet.forecasts())[["site_id", "issued_at", "start", 0.5]]
    forecasts = forecasts.rename(columns={0.5: "point_mw"})
    whole = run(fleet, "adaptive", "copula+cacp")
    points = fleet_from_frames(fleet.sites, forecasts, fleet.actuals)
    theirs = run(points, "adaptive", first=whole.score_from).metrics["winkler"].mean()
    ours = whole.metrics.query("method == 'adaptive'")["winkler"].mean()
    leads = whole.metrics_by_lead.pivot_table("winkler", "lead", "method", observed=True)
    against_cacp = leads["adaptive"] / leads["copula+cacp"]
    return {
        "medians alone": f"{theirs / ours:.3f}",
        "worst lead against CACP": f"{against_cacp.max():.3f} ({against_cacp.idxmax()} h)",
    }


def simulated_solar(hourly_forecasts: bool, seed: int = 0) -> Fleet:
    """Meters by quarter-hour, and day-ahead forecasts with too little spread."""
    rng = np.random.default_rng(seed)
    starts = pd.date_range("2025-03-01", periods=96 * SOLAR_DAYS, freq="15min", tz="UTC")

    def noise(memory: float) -> np.ndarray:
        white = rng.standard_normal((SOLAR_SITES + 1, len(starts)))
        mixed = (white[0] + white[1:]) / np.sqrt(2)
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], mixed).ravel()

    ids = [f"pv-{number}" for number in range(SOLAR_SITES)]
    keys = pd.MultiIndex.from_product([ids, starts], names=["site_id", "start"]).to_frame(False)
    hour = keys["start"].dt.hour + (keys["start"].dt.minute + 7.5) / 60
    clear_mw = 90 * np.maximum(np.sin(np.pi * (hour - 6) / 12), 0)
    foreseen = 1 + noise(0.99)
    actuals = keys.assign(power_mw=clear_mw * expit(foreseen + noise(0.93) + 0.4 * noise(0.3)))
    forecasts = keys.assign(
        **{f"q{p}": clear_mw * expit(foreseen + 0.7 * ndtri(p / 100)) for p in range(10, 100, 10)}
    )
    if hourly_forecasts:
        forecasts["start"] = forecasts["start"].dt.floor("h")
        forecasts = forecasts.groupby(["site_id", "start"], as_index=False).mean()
    forecasts["issued_at"] = forecasts["start"].dt.floor("D") - pd.Timedelta(hours=14)
    sites = pd.DataFrame({"site_id": ids, "capacity_mw": 100, "technology": "solar"})
    return fleet_from_frames(sites, forecasts, actuals)


def quarters(fleet: Fleet) -> dict[str, str]:
    """For each quarter of the hour, the worst coverage error of four intervals, in points."""
    seconds = {}
    for step in (60, 15):
        began = time.process_time()
        runs = run(fleet, "adaptive", step=step).runs.query("scored")
        seconds[step] = time.process_time() - began
    bounds = intervals_at(runs[list(LEVELS)].to_numpy(), np.array(COVERAGES))
    hits = pd.DataFrame(covered(runs[["actual_mw"]].to_numpy("f4"), *bounds))
    errors = 100 * (hits.groupby(runs["start"].dt.minute.to_numpy()).mean() - list(COVERAGES))
    found = {f":{minute:02}": f"{max(own, key=abs):+.1f}" for minute, own in errors.iterrows()}
    return found | {"CPU time against hours": f"{seconds[15] / seconds[60]:.1f} ×"}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["medians", "quarters"])
    parser.add_argument("folders", nargs="*", type=Path)
    given = parser.parse_args()
    if given.part == "medians":
        rows = {folder.name: medians(folder) for folder in given.folders}
    else:
        rows = {folder.name: quarters(read_fleet(folder)) for folder in given.folders}
        rows["simulated solar"] = quarters(simulated_solar(hourly_forecasts=False))
        rows["the same, forecast by hour"] = quarters(simulated_solar(hourly_forecasts=True))
    print_table(given.part.capitalize(), pd.DataFrame(rows).T)
