"""The fleets and the workers at a glance. The structs are public."""

import time
from collections.abc import Container
from datetime import datetime
from typing import Annotated

from msgspec import Meta, Struct

from stream_app.messages.coverage import Check, ProviderRank, SpanScores
from stream_app.messages.outputs import Node, Outage, Status
from stream_app.messages.settings import FleetSettings
from stream_app.messages.times import HOUR, to_datetime
from stream_app.store import reading
from stream_app.store.records import Diagnosis, WorkerInfo
from stream_app.store.service import live_workers
from stream_app.web.views import trust
from stream_app.web.views.reader import NotFound, Reader
from stream_app.web.views.snapshot import Snapshot, read_snapshot
from stream_app.web.views.trust import Finding, Freshness, Trust


class FleetView(Struct, kw_only=True):
    """How one node of a fleet stands under one method. Act on `trust` and `freshness` together."""

    fleet_id: str
    node: Node
    method: str
    trust: Annotated[Trust, Meta(description="The least that any finding allows.")]
    findings: list[Finding]
    freshness: Freshness | None
    status: Annotated[
        Status | None, Meta(description="Of the newest cycle, as are the next seven.")
    ]
    cycle: datetime | None
    issued_at: datetime | None
    published_at: datetime | None
    missing_share: float | None
    missing_sites: int
    outages: Annotated[list[Outage], Meta(description="Sites that are out or seem to be.")]
    warm_up_hours: Annotated[int | None, Meta(description="Gathered so far, of `min_history`.")]
    read_until: Annotated[datetime | None, Meta(description="The end of the newest metered hour.")]
    checks: list[Check]
    ranking: Annotated[list[ProviderRank], Meta(description="As in the newest coverage message.")]
    spans: list[SpanScores]
    low_zones: Annotated[list[str], Meta(description="Zones whose own coverage is too low.")]
    nodes: list[str]
    settings: FleetSettings
    counters: dict[str, int]
    worker_id: Annotated[str | None, Meta(description="Of its owner, if that is running.")]
    halted: bool
    version: Annotated[int, Meta(description="Changes whenever the fleet's state does.")]


class Fleets(Struct):
    fleets: list[FleetView]


class WorkerView(Struct, kw_only=True):
    worker_id: str
    version: str
    started_at: datetime
    seen_at: datetime
    partitions: Annotated[list[int], Meta(description="The journal partitions that it owns.")]
    lag: Annotated[dict[str, int], Meta(description="Messages not yet dealt with, by topic.")]
    problems: Annotated[list[str], Meta(description="Why it is not ready. Empty if it is.")]
    diagnoses: Annotated[list[Diagnosis], Meta(description="What it finds wrong with the servers.")]


class Workers(Struct):
    workers: list[WorkerView]


async def list_workers(reader: Reader) -> Workers:
    return Workers(
        [
            WorkerView(
                worker_id=worker.worker_id,
                version=worker.version,
                started_at=to_datetime(worker.started_at),
                seen_at=to_datetime(worker.seen_at),
                partitions=worker.partitions,
                lag=worker.lag,
                problems=worker.problems,
                diagnoses=worker.diagnoses,
            )
            for worker in await reader.fetch(live_workers)
        ]
    )


async def list_fleets(
    reader: Reader, partitions: Container[int] | None = None, most: int | None = None
) -> tuple[list[FleetView], int]:
    """The first `most` by name on these journal partitions, and how many there are."""
    workers, held = await reader.fetch(live_workers), await reader.fetch(reading.fleets)
    names = [f for f, info in held.items() if partitions is None or info.partition in partitions]
    fleets = []
    for fleet_id in names[:most]:
        try:
            fleets.append(describe(await read_snapshot(reader, fleet_id), workers, time.time()))
        except NotFound:  # between the loss of its state and the rebuild
            continue
    return fleets, len(names)


def describe(snapshot: Snapshot, workers: list[WorkerInfo], now: float) -> FleetView:
    # After a take-over, the dead worker's last announcement lingers beside its successor's.
    owners = [worker for worker in workers if snapshot.info.partition in worker.partitions]
    owner = max(owners, key=lambda worker: worker.seen_at, default=None)
    findings, message = trust.findings(snapshot, owner, now), snapshot.intervals
    metered = snapshot.core.latest_reading is not None
    return FleetView(
        fleet_id=snapshot.fleet_id,
        node=snapshot.node,
        method=snapshot.method,
        trust=findings[0].trust if findings else "good",
        findings=findings,
        freshness=trust.freshness(snapshot, now),
        status=message.status if message else None,
        cycle=message.cycle if message else None,
        issued_at=message.issued_at if message else None,
        published_at=message.published_at if message else None,
        missing_share=message.missing_share if message else None,
        missing_sites=len(message.missing_sites) if message else 0,
        outages=message.outages if message else [],
        warm_up_hours=trust.warm_up_hours(message),
        read_until=to_datetime(snapshot.read_until * HOUR) if metered else None,
        checks=snapshot.coverage.checks if snapshot.coverage else [],
        ranking=snapshot.coverage.providers if snapshot.coverage else [],
        spans=snapshot.coverage.spans if snapshot.coverage else [],
        low_zones=snapshot.low_zones,
        nodes=snapshot.nodes,
        settings=snapshot.settings,
        counters=dict(sorted(snapshot.core.counters.items())),
        worker_id=owner.worker_id if owner else None,
        halted=bool(snapshot.info.halted),
        version=snapshot.info.offset,
    )
