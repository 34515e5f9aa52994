"""Fills the template. Users' text reaches the page only through its escaping, never a script."""

import base64
import hashlib
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import numpy as np
import orjson
from jinja2 import Environment, StrictUndefined
from msgspec.structs import asdict

from stream_app.backtest.findings import Findings
from stream_app.backtest.report.charts import NodeCharts, RunArrays, pooled
from stream_app.backtest.report.outlook import add_outlooks
from stream_app.backtest.reserves import RELIABILITIES
from stream_app.engine.counters import COUNTERS, NORMAL, REPAIRED, SET_ASIDE
from stream_app.engine.inputs.sites import Registry
from stream_app.files.results import RESULT_VERSION
from stream_app.messages.events import FLEET
from stream_app.methods.catalog import METHODS
from stream_app.methods.levels import COVERAGES

PAPER_COVERAGES = (0.9, 0.8, 0.7, 0.6)
SHORTFALL = 0.03
"""A PICP this far under its coverage is marked."""
MOST_SITES = 10
MOST_EXAMPLES = 3
"""Of rejected messages, for each kind of reason."""


def render(result: Findings) -> str:
    coverages = sorted(result.settings.coverages, reverse=True)
    nearest = min(coverages, key=lambda coverage: abs(coverage - 0.9))
    nodes = _nodes(result)
    add_outlooks(result, nodes, coverages)
    data = {
        "coverages": coverages,
        "coverage": coverages.index(nearest),
        "keptCoverages": COVERAGES.tolist(),
        "raw": {name: method.source for name, method in METHODS.items() if method.calibrator},
        "nodes": list(nodes.values()),
    }
    scripts = [
        _read("web/static/vendor/echarts.min.js"),
        *map(_asset, ("charts.js", "outlook.js", "page.js")),
    ]
    scripts = scripts if nodes else []
    shown = [c for c in PAPER_COVERAGES if c in coverages] or coverages[:4]
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["share"] = lambda share: f"{100 * share:g}%"
    environment.filters["percent"] = lambda share: f"{share:.1%}"
    environment.filters["thousands"] = lambda count: f"{count:,.0f}"
    return environment.from_string(_asset("report.html.jinja")).render(
        result=result,
        version=version("fleetband"),
        result_version=RESULT_VERSION,
        nodes=nodes,
        fleet=FLEET,
        coverages=coverages,
        coverage=nearest,
        shown=shown,
        others=[c for c in coverages if c not in shown],
        shortfall=SHORTFALL,
        reliabilities=RELIABILITIES.tolist(),
        facts=_facts(result),
        sites=_least_covered(result, nearest),
        providers=_providers(result),
        counters=_counters(result),
        rejected=_rejected(result),
        settings={k: v for k, v in asdict(result.settings).items() if k != "curve"},
        style=_asset("report.css"),
        data=orjson.dumps(data).decode().replace("<", "\\u003c"),
        scripts=scripts,
        hashes=" ".join(map(_script_hash, scripts)) or "'none'",
    )


def _read(path: str) -> str:
    return files("stream_app").joinpath(path).read_text(encoding="utf-8")


def _asset(name: str) -> str:
    return _read(f"backtest/report/assets/{name}")


def _script_hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _nodes(result: Findings) -> dict[str, dict[str, Any]]:
    """Those with a scored hour, the fleet first."""
    positions: dict[Any, Any] = result.runs.groupby(
        ["node", "method"], sort=False, observed=True
    ).indices
    nodes, columns = {}, RunArrays(result.runs, result.played.state.grid)
    for node in sorted(set(result.metrics["node"]), key=lambda name: (name != FLEET, name)):
        own = {method: np.asarray(rows) for (n, method), rows in positions.items() if n == node}
        nodes[node] = NodeCharts(result, columns, node, own).data()
    return nodes


def _facts(result: Findings) -> dict[str, Any]:
    runs = result.runs
    starts, scored = runs["start"], runs["scored"].to_numpy(bool)
    whole = (runs["node"] == FLEET).to_numpy(bool)
    hours = runs.loc[whole, ["scored", "actual_mw"]].groupby(starts[whole].dt.floor("h")).max()
    early = hours.index < result.score_from
    unread = hours["actual_mw"].isna() & ~early
    return {
        "sites": len(Registry(result.played.state)),
        "capacity_mw": runs["capacity_mw"].max(),
        "period": starts[scored] if scored.any() else starts,
        "hours": {
            "scored": hours["scored"].sum(),
            "before scoring began": early.sum(),
            "without enough readings": unread.sum(),
            "dark": (~hours["scored"] & ~early & ~unread).sum(),
        },
    }


def _least_covered(result: Findings, coverage: float) -> list[tuple[Any, ...]]:
    table = result.site_coverage
    sites = pooled(table[table["coverage"] == coverage], ["site_id"])
    return list(sites.sort_values("picp", kind="stable").head(MOST_SITES).itertuples(name=None))


def _providers(result: Findings) -> dict[str, Any] | None:
    """The fleet's ranking, and that of the sites where combining gains the most."""
    table = result.providers
    if table.empty:
        return None
    of_sites = table[table["site_id"].notna()].sort_values("rank", kind="stable")
    sites = [rows.to_dict("records") for _, rows in of_sites.groupby("site_id")]
    return {
        "verdict": result.gain_from_combining,
        "fleet": table[table["site_id"].isna()].to_dict("records"),
        "sites": sorted(sites, key=lambda ranks: -ranks[0]["gain"])[:MOST_SITES],
        "site_count": len(sites),
    }


def _counters(result: Findings) -> dict[str, list[tuple[int, str, str]]]:
    counts = sorted(result.counters.items(), key=lambda pair: -pair[1])
    unlisted = {name: name for name in result.counters if name not in COUNTERS}
    groups = {"Repaired": REPAIRED, "Set aside": SET_ASIDE, "Taken in and made": NORMAL | unlisted}
    return {
        title: [(count, texts[name], name) for name, count in counts if name in texts]
        for title, texts in groups.items()
    }


def _rejected(result: Findings) -> list[tuple[str, str]]:
    reasons: dict[str, list[str]] = {}
    for message in result.rejected:
        reasons.setdefault(message.code, []).append(message.reason)
    return [(code, reason) for code, some in reasons.items() for reason in some[:MOST_EXAMPLES]]
