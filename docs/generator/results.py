"""The reference of a backtest's result files. Their names, columns and types are a real one's."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from docs.generator.markdown import table
from stream_app.backtest import FleetSettings, backtest, fleet_from_frames
from stream_app.demo.simulate import simulate_fleet
from stream_app.files.results import RESULT_VERSION

ROWS = {
    "intervals.parquet": "each method, node, issue time, target and coverage, scored or not",
    "quantiles.parquet": "each method, node, issue time and target; with `--curve`",
    "spans.parquet": "each method, node, issue time, span and coverage; with `--spans`",
    "paths.parquet": "each method, node, issue time, path and target; with `--paths`",
    "metrics.csv": "each method, node and coverage",
    "metrics_by_hour.csv": "each method, node, hour of day and coverage",
    "metrics_by_lead.csv": "each method, node, bucket of leads and coverage",
    "span_metrics.csv": "each method, node, kind of span and coverage; with `--spans`",
    "reserves.csv": "each method, node and reliability",
    "providers.csv": "each provider, of the fleet and of each site that has several",
    "Backtest.site_coverage": "each site's own interval, by hour of day and coverage; not a file",
}
MEANINGS = {
    "method": "The method.",
    "node": "`fleet`, or the name of a zone.",
    "site_id": "The site.",
    ("providers.csv", "site_id"): "The site. It is empty for the whole fleet.",
    "issued_at": "When this could first have been published.",
    "start": "The start of the target.",
    ("spans.parquet", "start"): "The start of the day, or of the ramp's first step.",
    "end": "The end of the day, or the start of the ramp's last step.",
    "coverage": "The probability with which the interval should hold the outcome.",
    "lower_mw": "The interval's lower bound.",
    "upper_mw": "Its upper bound.",
    "median_mw": "The median.",
    "lower": "The interval's lower bound, in MWh for energy and in MW for a ramp.",
    "upper": "Its upper bound.",
    "median": "The median.",
    "capacity_mw": "The node's capacity at the target.",
    "lead_hours": "From the hour of issue to the hour of the target.",
    "status": "See the [statuses](../messages.md#statuses).",
    "repeat": "An earlier issue had this target from the same forecasts. It is not scored again.",
    "q0.5": "The quantile at 0.5%, in MW. `q1`, `q1.5` and so on to `q99.5` follow.",
    "kind": "The kind of span.",
    "path": "The path's number.",
    "power_mw": "The path's mean power in the target.",
    "hour_of_day": "The target's hour, in UTC.",
    "lead": "A bucket of lead hours, such as `13-24`.",
    "hours": "The distinct hours that were scored.",
    ("span_metrics.csv", "hours"): "The length of the span.",
    "spans": "The distinct spans that were scored.",
    "picp": "The share of outcomes inside the interval. It should match `coverage`.",
    "aiw": "The mean width, as a share of capacity.",
    "winkler": "The mean of the width plus 2 / (1 − coverage) times the distance of a miss.",
    "picp_unflagged": "As `picp`, without the targets in which a site was flagged.",
    "pinball": "The pinball loss of the whole curve, so the same at every coverage.",
    "crps": "The continuous ranked probability score of the whole curve.",
    "reliability": "How often the reserve below the median should be enough.",
    "held_mw": "The mean reserve.",
    "short_share": "How often it was not enough.",
    "short_mwh": "The energy by which it fell short, in all.",
    "worst_mw": "The largest shortfall.",
    "rank": "1 for the best provider.",
    "provider": "The provider.",
    "loss_mw": "The mean pinball loss of its P10, P50 and P90, for each site.",
    "combined_loss_mw": "That of the combination, in the same hours.",
    "gain": "The share of the provider's loss that the combination saves.",
    "weight": "Its latest weight in the combination, as a mean over the leads.",
}
_TYPES = {"f": "number", "i": "integer", "b": "boolean", "M": "time", "O": "text"}


def page() -> Iterator[str]:
    yield "# Result files"
    yield (
        f"These files are version {RESULT_VERSION}. A later release may add columns and files. The "
        "version is in the Parquet metadata, as `fleetband_result_version`, and in the report's "
        "`fleetband-result-version` meta tag. A second backtest into a folder replaces them all."
    )
    yield (
        "Times are UTC. In the CSV files, a name that a spreadsheet would run as a formula, such "
        "as `=1+1`, gets a leading apostrophe. If nothing was scored, they hold only their headers."
    )
    tables = _tables()
    for name in sorted(tables, key=list(ROWS).index):
        types = tables[name].loc[:, : "q0.5" if "q0.5" in tables[name] else None].dtypes
        yield f"## {name}"
        yield f"One row for {ROWS[name]}."
        yield table(
            ("Column", "Type", "Meaning"),
            (
                (f"`{column}`", _TYPES[kind.kind], MEANINGS.get((name, column)) or MEANINGS[column])
                for column, kind in types.items()
            ),
        )


def _tables() -> dict[str, pd.DataFrame]:
    given = simulate_fleet(sites=2, days=3, every_hours=24, wind_share=1)
    forecasts = pd.concat([given.forecasts.assign(provider=name) for name in "ab"])
    fleet = fleet_from_frames(given.sites, forecasts, given.actuals)
    settings = FleetSettings(zones=False, samples=256, curve=True)
    with TemporaryDirectory() as folder:
        result = backtest(fleet, methods=["copula"], settings=settings, out=folder)
        tables = {path.name: pd.read_csv(path) for path in Path(folder).glob("*.csv")}
        tables |= {path.name: pd.read_parquet(path) for path in Path(folder).glob("*.parquet")}
    return tables | {"Backtest.site_coverage": result.site_coverage}
