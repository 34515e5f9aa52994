"""Coverage on simulated fleets: by lead and zone, and after a provider drifts.

python -m benchmarks.adaptation [leads] [drift]
"""

import sys
from collections.abc import Sequence

import pandas as pd

from benchmarks.measuring import print_table
from stream_app.backtest import Backtest, backtest, fleet_from_frames
from stream_app.demo.providers import PROVIDERS
from stream_app.demo.simulate import Drift, SimulatedFleet, simulate_fleet
from stream_app.messages.settings import FleetSettings
from stream_app.methods.scores import covered

COVERAGES = (0.6, 0.7, 0.8, 0.9)
START = pd.Timestamp("2025-05-01", tz="UTC")
DRIFT_DAY, SEEDS = 90, 12
DRIFTS = {"no drift": {}, "spread halved": {"spread": 0.5}, "bias of 1 σ": {"bias": 1.0}}


def run(tables: SimulatedFleet, methods: Sequence[str], day: int, zones: bool) -> Backtest:
    return backtest(
        fleet_from_frames(tables.sites, tables.forecasts, tables.actuals),
        methods=methods,
        settings=FleetSettings(coverages=COVERAGES, zones=zones),
        score_from=START + pd.Timedelta(days=day),
    )


def leads() -> None:
    """A mixed fleet with hourly runs of 48 hours, scored for 90 days after 30."""
    tables = simulate_fleet(days=120, horizons=48, wind_share=0.5, seed=11)
    table = run(tables, ["adaptive"], day=30, zones=True).metrics_by_lead
    error = 100 * (table["picp"] - table["coverage"])
    worst = error.groupby([table["node"], table["lead"]], sort=False, observed=True).agg(
        lambda errors: max(errors, key=abs)
    )
    worst = worst.unstack(sort=False).map("{:+.1f}".format)
    print_table("The worst coverage error of four intervals by lead in hours, in points", worst)


def drift() -> None:
    """Day-ahead runs of solar, mixed and wind fleets. Every provider drifts on the same day."""
    weeks = []
    for name, change in DRIFTS.items():
        for seed in range(SEEDS):
            tables = simulate_fleet(
                days=DRIFT_DAY + 28,
                every_hours=24,
                first_lead=12,
                wind_share=seed % 3 / 2,
                seed=seed,
                incidents=[Drift(provider.name, DRIFT_DAY, **change) for provider in PROVIDERS],
            )
            runs = run(tables, ["copula+cacp", "adaptive"], DRIFT_DAY, zones=False).runs
            runs["week"] = ((runs["issued_at"] - START).dt.days - DRIFT_DAY) // 7 + 1
            runs = runs[runs["scored"] & (runs["week"] > 0)]
            held = covered(runs["actual_mw"].astype("float32"), runs[0.1], runs[0.9])
            picp = held.groupby([runs["method"], runs["week"]], observed=True).mean()
            weeks.append(picp.rename("picp").reset_index().assign(drift=name))
    table = pd.concat(weeks)
    table["case"] = table["drift"] + ", `" + table["method"].astype(str) + "`"
    held = table.pivot_table("picp", "case", "week", sort=False).add_prefix("week ")
    print_table("Coverage of the 80% interval after a drift", held.map("{:.1%}".format))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["leads", "drift"]:
        {"leads": leads, "drift": drift}[part]()
