"""The reference of the counters and of the Prometheus metrics."""

from collections.abc import Iterator

from docs.generator.markdown import table
from stream_app.bus.vitals import Vitals
from stream_app.config import Config
from stream_app.engine.counters import NORMAL, REPAIRED, SET_ASIDE
from stream_app.web.health import health
from stream_app.web.metrics import MOST_FLEETS, families


def counters() -> Iterator[str]:
    yield "# Counters"
    yield (
        "A fleet's counters appear in its coverage messages, on the dashboard and in a backtest's "
        "report. [Guarantees](../guarantees.md#dirty-data) gives the rules behind them."
    )
    for title, group in (("Ordinary", NORMAL), ("Repaired", REPAIRED), ("Set aside", SET_ASIDE)):
        yield f"## {title}"
        yield table(("Counter", "Counts"), ((f"`{name}`", text) for name, text in group.items()))


def metrics() -> Iterator[str]:
    yield "# Metrics"
    yield f"A worker serves these on `/metrics`, for up to {MOST_FLEETS} of its own fleets."
    yield table(
        ("Metric", "Type", "Meaning"),
        (
            (f"`{one.name}{'_total' * (one.type == 'counter')}`", one.type, one.documentation)
            for one in families(health(Config(), Vitals(), 0))
            if not one.name.endswith("_created")
        ),
    )
