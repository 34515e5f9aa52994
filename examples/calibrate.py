"""From the frames of a simulated wind fleet to a plot of its calibrated 90% interval."""

import fleetband
from stream_app.demo.simulate import simulate_fleet

data = simulate_fleet(sites=6, days=45, every_hours=24, first_lead=12, wind_share=1)
capacity = data.sites.set_index("site_id")["capacity_mw"]
actual = data.actuals.groupby("start")["power_mw"].sum()
early = data.actuals[data.actuals["start"] < "2025-05-20"]

copula = fleetband.Copula(capacity).fit(data.forecasts, early)
summed = copula.aggregate(data.forecasts)
calibrated = fleetband.Adaptive(capacity.sum()).fit_predict(summed, actual).loc["2025-05-21":]
print(fleetband.score(calibrated, actual))

week = fleetband.interval(calibrated, 0.9).assign(actual=actual).tail(7 * 24)
axes = week[["median", "actual"]].plot(ylabel="MW", figsize=(10, 4), x_compat=True)
axes.fill_between(week.index, week["lower"], week["upper"], alpha=0.25)
axes.figure.savefig("interval.png")
