"""Prometheus metrics. Names and labels are public.

Only `fleet` and `site` take users' text, for at most `MOST_FLEETS` and `MOST_SITES_OUT` of each.
A worker reports the fleets that it owns, so that a sum over workers counts each fleet once.
"""

import asyncio
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib.metadata import version

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from stream_app.bus.topics import INPUTS, JOURNAL, OPTIONAL, OUTPUTS
from stream_app.bus.vitals import INCIDENTS, Vitals
from stream_app.engine.counters import NORMAL, REPAIRED, SET_ASIDE
from stream_app.errors import FleetbandError
from stream_app.messages.outputs import Outage
from stream_app.store.records import SEVERITIES
from stream_app.web.health import HealthView
from stream_app.web.views.fleets import FleetView, list_fleets
from stream_app.web.views.reader import Reader
from stream_app.web.views.trust import WORST_FIRST

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
MOST_FLEETS = 200
MOST_SITES_OUT = 10
READ_SECONDS = 5
"""Then a scrape goes without the fleets: the worker's own metrics matter most in an outage."""
_VERSION = version("fleetband")
_PROCESS = ProcessCollector(registry=None)

Sample = tuple[list[str], float | None]


@dataclass
class _Collected:
    metrics: list[Metric]

    def collect(self) -> list[Metric]:
        return self.metrics


async def exposition(reader: Reader, vitals: Vitals, health: HealthView, streams: int) -> bytes:
    metrics = [*_of_worker(vitals, health, streams), *vitals.latency.collect(), *_PROCESS.collect()]
    try:
        async with asyncio.timeout(READ_SECONDS):
            fleets, owned = await list_fleets(reader, vitals.partitions, MOST_FLEETS)
        metrics += _of_ownership(owned, owned - len(fleets))
    except (FleetbandError, TimeoutError):
        fleets = []
    now = time.time()
    return await reader.compute(
        lambda: generate_latest(_Collected([*metrics, *_of_fleets(fleets, now)]))
    )


def families(health: HealthView) -> list[Metric]:
    """Every metric of ours, as a worker without fleets has it."""
    vitals = Vitals()
    own = [*_of_worker(vitals, health, 0), *vitals.latency.collect()]
    return [*own, *_of_ownership(0, 0), *_of_fleets([], 0)]


def _of_ownership(owned: int, left_out: int) -> Iterator[Metric]:
    yield _gauge("fleets", "Fleets that this worker owns.", [], [([], owned)])
    yield _gauge("fleets_left_out", "Those with no metrics.", [], [([], left_out)])


def _of_worker(vitals: Vitals, health: HealthView, streams: int) -> Iterator[Metric]:
    read, written = (*INPUTS, JOURNAL), (JOURNAL, *OUTPUTS, *OPTIONAL)
    up: list[Sample] = [(["kafka"], health.kafka), (["redis"], health.redis)]
    yield _gauge("build_info", "Always 1.", ["version"], [([_VERSION], 1)])
    yield _gauge("ready", "1 if /readyz answers 200.", [], [([], health.ready)])
    yield _gauge("server_up", "1 if the server answered the last check.", ["server"], up)
    yield _gauge("partitions", "Journal partitions owned.", [], [([], len(vitals.partitions))])
    yield _gauge("event_streams", "Open streams of server-sent events.", [], [([], streams)])
    lag: list[Sample] = [([topic], vitals.lag.get(topic, 0)) for topic in read]
    yield _gauge("lag_messages", "Messages not yet dealt with.", ["topic"], lag)
    stalled: list[Sample] = [([topic], vitals.stalled.get(topic, 0)) for topic in read]
    yield _gauge(
        "stalled_seconds", "For which a partition with lag has not moved.", ["topic"], stalled
    )
    found: list[Sample] = [
        ([s], sum(each.severity == s for each in vitals.diagnoses)) for s in SEVERITIES
    ]
    yield _gauge("diagnoses", "What `fleetband doctor` finds.", ["severity"], found)
    for name, text, label, keys, counts in (
        ("consumed_messages", "Messages dealt with.", "topic", read, vitals.consumed),
        ("produced_messages", "Messages sent.", "topic", written, vitals.produced),
        ("incidents", "Things that went wrong or changed.", "kind", INCIDENTS, vitals.incidents),
    ):
        yield _counter(name, text, [label], [([key], counts[key]) for key in keys])
    yield _counter("redis_written_bytes", "State and outputs.", [], [([], vitals.redis_bytes)])


def _of_fleets(fleets: list[FleetView], now: float) -> Iterator[Metric]:
    for name, text, value in (
        ("halted", "1 if the engine gave up on the fleet.", lambda f: f.halted),
        ("fresh", "1 if the newest intervals are fresh.", lambda f: f.freshness == "fresh"),
        ("warming_up", "1 while any hour is warming up.", lambda f: f.warm_up_hours is not None),
        (
            "readings_late",
            "1 if no recent hour has enough readings to be scored.",
            lambda f: any(finding.code == "readings_late" for finding in f.findings),
        ),
        ("missing_ratio", "Capacity on a fallback forecast.", lambda f: f.missing_share),
        ("missing_sites", "Sites on a fallback forecast.", lambda f: f.missing_sites),
        ("sites_out", "Sites that seem out, by their meters.", lambda f: len(_seeming_out(f))),
        ("low_zones", "Zones whose coverage is too low.", lambda f: len(f.low_zones)),
        (
            "low_spans",
            "Kinds of span whose coverage is too low.",
            lambda f: sum(finding.code == "span_coverage_low" for finding in f.findings),
        ),
        (
            "intervals_age_seconds",
            "Since the newest intervals were issued.",
            lambda f: f.issued_at and now - f.issued_at.timestamp(),
        ),
        (
            "readings_age_seconds",
            "Since the end of the newest metered hour.",
            lambda f: f.read_until and max(now - f.read_until.timestamp(), 0),
        ),
    ):
        yield _gauge(f"fleet_{name}", text, ["fleet"], [([f.fleet_id], value(f)) for f in fleets])
    out = [
        ([f.fleet_id, outage.site_id], now - outage.since.timestamp())
        for f in fleets
        for outage in _seeming_out(f)[:MOST_SITES_OUT]
    ]
    yield _gauge("site_out_seconds", "For which a site has seemed out.", ["fleet", "site"], out)
    trust = (([f.fleet_id, level], f.trust == level) for f in fleets for level in WORST_FIRST)
    yield _gauge("fleet_trust", "1 for the fleet's present trust.", ["fleet", "trust"], trust)
    for name, text, names in (
        ("events", "Ordinary events", NORMAL),
        ("repaired", "Input that was mended", REPAIRED),
        ("set_aside", "Input that was not used", SET_ASIDE),
    ):
        # A revision takes back a site-hour's verdict, and Prometheus reads any fall as a restart.
        counts = [
            ([f.fleet_id, kind], f.counters.get(kind, 0))
            for f in fleets
            for kind in names
            if not kind.startswith("hour_")
        ]
        yield _counter(
            f"fleet_{name}", f"{text}, since the fleet began.", ["fleet", "kind"], counts
        )
    hours = [
        ([f.fleet_id, kind.removeprefix("hour_")], f.counters.get(kind, 0))
        for f in fleets
        for kind in (*REPAIRED, *SET_ASIDE)
        if kind.startswith("hour_")
    ]
    yield _gauge("fleet_meter_verdicts", "Site-hours judged so.", ["fleet", "verdict"], hours)
    yield from _of_checks(fleets)


def _seeming_out(fleet: FleetView) -> list[Outage]:
    return [outage for outage in fleet.outages if not outage.stated]


def _of_checks(fleets: list[FleetView]) -> Iterator[Metric]:
    checks = [
        ([fleet.fleet_id, fleet.method, f"{check.coverage:g}", str(check.days)], check)
        for fleet in fleets
        for check in fleet.checks
    ]
    of_spans = [
        ([f.fleet_id, f.method, f"{c.coverage:g}", str(c.days), spans.kind, str(spans.hours)], c)
        for f in fleets
        for spans in f.spans
        for c in spans.checks
    ]
    names = ["fleet", "method", "coverage", "days"]
    for name, text, value in (
        ("observed_ratio", "The share covered.", lambda c: c.picp),
        ("lower_ratio", "The least that chance explains.", lambda c: c.lower),
        ("upper_ratio", "The most that chance explains.", lambda c: c.upper),
        ("low", "1 if the share is below that band.", lambda c: c.verdict == "low"),
        ("high", "1 if the share is above that band.", lambda c: c.verdict == "high"),
    ):
        samples = [(labels, value(check)) for labels, check in checks]
        yield _gauge(f"coverage_{name}", text, names, samples)
        if samples := [(labels, value(check)) for labels, check in of_spans]:
            yield _gauge(f"span_coverage_{name}", text, [*names, "kind", "hours"], samples)


def _gauge(name: str, text: str, labels: list[str], samples: Iterable[Sample]) -> Metric:
    return _filled(GaugeMetricFamily(f"fleetband_{name}", text, labels=labels), samples)


def _counter(name: str, text: str, labels: list[str], samples: Iterable[Sample]) -> Metric:
    return _filled(CounterMetricFamily(f"fleetband_{name}", text, labels=labels), samples)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, samples: Iterable[Sample]) -> Metric:
    for labels, value in samples:
        if value is not None:
            family.add_metric(labels, float(value))
    return family
