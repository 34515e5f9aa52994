"""Sell a wind fleet's output a day ahead, with a battery: on scenario paths, and on the median.

Each day a linear programme chooses what to sell in each hour. In every path the battery then makes
up for errors as well as it can; a shortfall costs twice the price, and a surplus earns half. Both
plans are settled against what the fleet produced, with the battery run in hindsight. The fleet and
the prices are simulated.

    python examples/battery.py
"""

import argparse

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from stream_app.backtest import FleetSettings, backtest, fleet_from_frames
from stream_app.demo.simulate import simulate_fleet

HOURS = 24
PRICE = 60 - 25 * np.cos((np.arange(HOURS) - 5) * np.pi / 12)  # for a MWh
SHORTFALL, SURPLUS = 2.0, 0.5  # as multiples of the price
BATTERY_SHARE, BATTERY_HOURS, EFFICIENCY = 0.05, 2, 0.9
WARM_UP_DAYS = 10


def solve(paths: np.ndarray, battery_mw: float, sold: np.ndarray | None = None):
    """The best sales (hours,) over paths (paths, hours) and their mean income, or that of `sold`.

    The variables are the sales, and for each path and hour the charge, discharge, stored energy,
    shortfall and surplus. The battery starts the day empty.
    """
    count, size = len(paths), paths.size
    each = sparse.eye(size)
    sales = sparse.vstack([sparse.eye(HOURS)] * count)
    change = sparse.kron(sparse.eye(count), sparse.eye(HOURS) - sparse.eye(HOURS, k=-1))
    balance = [sales, each, -each, None, -each, each]  # adds up to the output
    storage = [None, -EFFICIENCY * each, each, change, None, None]  # adds up to 0
    price = np.tile(PRICE, count) / count
    cost = np.concatenate([-PRICE, np.zeros(3 * size), SHORTFALL * price, -SURPLUS * price])
    limits = np.repeat([battery_mw, battery_mw, BATTERY_HOURS * battery_mw, np.inf, np.inf], size)
    bounds = [(0, None)] * HOURS if sold is None else [(mw, mw) for mw in sold]
    best = linprog(
        cost,
        A_eq=sparse.bmat([balance, storage]),
        b_eq=np.append(paths, np.zeros(size)),
        bounds=bounds + [(0, limit) for limit in limits],
    )
    return best.x[:HOURS], -best.fun


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare planning on paths and on the median.")
    parser.add_argument("--days", type=int, default=90)
    parser.add_argument("--paths", type=int, default=50)
    given = parser.parse_args()

    # One run at noon for the next day.
    day_ahead = {"start": "2025-03-01T12:00", "every_hours": 24, "first_lead": 12}
    tables = simulate_fleet(sites=6, days=given.days, wind_share=1, **day_ahead)
    result = backtest(
        fleet_from_frames(tables.sites, tables.forecasts, tables.actuals),
        methods=["adaptive"],
        settings=FleetSettings(paths=given.paths, zones=False),
    )
    output = tables.actuals.groupby("start")["power_mw"].sum()
    battery_mw = BATTERY_SHARE * tables.sites["capacity_mw"].sum()
    medians = result.intervals.groupby(["issued_at", "start"])["median_mw"].first()

    costs = []
    for issued_at, rows in list(result.paths.groupby("issued_at"))[WARM_UP_DAYS:]:
        paths = rows.pivot(index="path", columns="start", values="power_mw").iloc[:, -HOURS:]
        median = medians[issued_at][paths.columns].to_numpy()[None]
        happened = output[paths.columns].to_numpy()[None]
        perfect = solve(happened, battery_mw)[1]
        plans = (solve(plan, battery_mw)[0] for plan in (median, paths.to_numpy()))
        costs.append([perfect - solve(happened, battery_mw, sold)[1] for sold in plans])

    on_median, on_paths = np.mean(costs, axis=0)
    print(f"The daily cost of forecast errors, over {len(costs)} simulated days")
    print(f"planning on the median: {on_median:,.0f}")
    print(f"planning on {given.paths} paths: {on_paths:,.0f} ({on_paths / on_median - 1:+.1%})")


if __name__ == "__main__":
    main()
