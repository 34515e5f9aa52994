"""The JSON routes under /api/v1. Each docstring is the route's text in the OpenAPI description."""

import time
from collections.abc import Awaitable, Callable
from datetime import datetime
from typing import Annotated
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct
from msgspec.structs import replace

from stream_app.errors import InputError
from stream_app.messages.coverage import Coverage
from stream_app.messages.outputs import Intervals, Rejected
from stream_app.messages.spans import Paths, Spans
from stream_app.messages.times import to_seconds
from stream_app.methods.grid import Grid
from stream_app.store import reading
from stream_app.store.service import live_workers
from stream_app.web.queries import NodeQuery, PathsQuery, Query, RangeQuery, ScoresQuery, SitesQuery
from stream_app.web.views import fleets, history, outlook, scores, sites
from stream_app.web.views.reader import NotFound, Reader
from stream_app.web.views.snapshot import read_snapshot, require_fleet
from stream_app.web.views.trust import Freshness, Trust

HISTORY_HOURS = 72
MOST_HISTORY_DAYS = 92


class Latest(Struct, kw_only=True):
    """Public."""

    trust: Trust
    freshness: Freshness | None
    message: Annotated[Intervals, Meta(description="As published, less the hours not asked for.")]


class Rejections(Struct):
    """Public."""

    rejected: list[Rejected]


async def list_workers(reader: Reader, query: Query) -> fleets.Workers:
    """The running workers, with their lag and their problems."""
    return await fleets.list_workers(reader)


async def list_invalid(reader: Reader, query: Query) -> Rejections:
    """The newest 100 messages that could not be parsed, of any fleet or of none."""
    return Rejections(await reader.fetch(reading.rejected, None))


async def list_fleets(reader: Reader, query: Query) -> fleets.Fleets:
    """Every fleet as a whole, under its main method."""
    return fleets.Fleets((await fleets.list_fleets(reader))[0])


async def get_fleet(reader: Reader, query: NodeQuery, fleet_id: str) -> fleets.FleetView:
    """Whether the intervals can be trusted, and why."""
    snapshot = await read_snapshot(reader, fleet_id, query.node, query.method)
    return fleets.describe(snapshot, await reader.fetch(live_workers), time.time())


async def get_intervals(reader: Reader, query: RangeQuery, fleet_id: str) -> Latest:
    """The newest cycle's intervals."""
    since, until = query.times()
    snapshot = await read_snapshot(reader, fleet_id, query.node, query.method)
    if snapshot.intervals is None:
        raise NotFound(f"{fleet_id!r} has no {snapshot.method} intervals yet")
    fleet = fleets.describe(snapshot, await reader.fetch(live_workers), time.time())
    hours = [
        hour
        for hour in snapshot.intervals.hours
        if (not since or since <= hour.start) and (not until or hour.start < until)
    ]
    message = replace(snapshot.intervals, hours=hours)
    return Latest(trust=fleet.trust, freshness=fleet.freshness, message=message)


async def get_spans(reader: Reader, query: NodeQuery, fleet_id: str) -> Spans:
    """The newest intervals for each day's energy and for ramps."""
    snapshot = await read_snapshot(reader, fleet_id, query.node, query.method)
    return await outlook.newest_spans(reader, snapshot)


async def get_paths(reader: Reader, query: PathsQuery, fleet_id: str) -> Paths:
    """Scenario paths through the newest intervals. Across nodes, ask with one number and seed."""
    snapshot = await read_snapshot(reader, fleet_id, query.node, query.method)
    return await outlook.draw_paths(reader, snapshot, query.paths, query.seed)


async def get_history(reader: Reader, query: RangeQuery, fleet_id: str) -> history.HistoryView:
    """Intervals beside actuals, for up to 92 days.

    By default, from 72 hours before the newest cycle to the last hour that it forecasts.
    """
    since, until = query.times()
    snapshot = await read_snapshot(reader, fleet_id, query.node, query.method)
    grid = Grid(snapshot.settings.step)

    def step(time: datetime) -> int:
        return grid.step_from(to_seconds(time))

    now = end = grid.hours(snapshot.read_until)
    if message := snapshot.intervals:
        now, end = step(message.cycle), step(message.hours[-1].start) + 1
    if until:
        now = end = step(until)
    steps = range(step(since) if since else now - grid.hours(HISTORY_HOURS), end)
    if len(steps) > grid.days(MOST_HISTORY_DAYS):
        raise InputError(f"since and until may be {MOST_HISTORY_DAYS} days apart at most")
    async with reader.heavy:
        hours = history.hours_of(steps, grid)
        cells = await reader.fetch(reading.cells, fleet_id, snapshot.tables, hours)
        cells |= await reader.fetch(reading.site_cells, fleet_id)
        return await reader.compute(history.history, snapshot, cells, steps)


async def get_coverage(reader: Reader, query: NodeQuery, fleet_id: str) -> Coverage:
    """The newest coverage message."""
    snapshot = await read_snapshot(reader, fleet_id, query.node, query.method)
    if snapshot.coverage is None:
        raise NotFound(f"{fleet_id!r} has no coverage message yet: that takes readings")
    return snapshot.coverage


async def get_scores(reader: Reader, query: ScoresQuery, fleet_id: str) -> scores.Scores:
    """Coverage and width over time, by hour of day and by lead, beside the raw intervals'."""
    try:
        zone = ZoneInfo(query.time_zone)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"time_zone is {query.time_zone!r}, not a name such as Europe/Brussels"
        ) from None
    snapshot = await read_snapshot(reader, fleet_id, query.node, query.method)
    async with reader.heavy:
        hours = scores.scored_hours(snapshot)
        cells = await reader.fetch(reading.cells, fleet_id, snapshot.tables, hours)
        return await reader.compute(scores.scores, snapshot, cells, query.coverage, zone)


async def get_sites(reader: Reader, query: SitesQuery, fleet_id: str) -> sites.SitesView:
    """The sites that are missing or out, and how well sites and providers forecast."""
    snapshot = await read_snapshot(reader, fleet_id, query.node, query.method)
    async with reader.heavy:
        hours = sites.judged_hours(snapshot)
        cells = await reader.fetch(
            reading.cells, fleet_id, snapshot.stored_names(*sites.TABLES), hours
        )
        cells |= await reader.fetch(reading.site_cells, fleet_id, True)
        return await reader.compute(sites.sites, snapshot, cells, query.limit)


async def get_rejected(reader: Reader, query: Query, fleet_id: str) -> Rejections:
    """What was lately not used, and why.

    First the messages of this fleet or of none that could not be parsed, then the newest 100 that
    the engine set aside. Each part has the newest first.
    """
    await require_fleet(reader, fleet_id)
    invalid = await reader.fetch(reading.rejected, None)
    own = [message for message in invalid if message.fleet_id in (None, fleet_id)]
    return Rejections(own + await reader.fetch(reading.rejected, fleet_id))


FLEET_PATH = "/api/v1/fleets/{fleet_id}"
ROUTES: dict[str, Callable[..., Awaitable[Struct]]] = {
    "/api/v1/workers": list_workers,
    "/api/v1/invalid": list_invalid,
    "/api/v1/fleets": list_fleets,
    FLEET_PATH: get_fleet,
    f"{FLEET_PATH}/intervals": get_intervals,
    f"{FLEET_PATH}/spans": get_spans,
    f"{FLEET_PATH}/paths": get_paths,
    f"{FLEET_PATH}/history": get_history,
    f"{FLEET_PATH}/coverage": get_coverage,
    f"{FLEET_PATH}/scores": get_scores,
    f"{FLEET_PATH}/sites": get_sites,
    f"{FLEET_PATH}/rejected": get_rejected,
}
"""Public. The annotations of each function give its parameters and its answer."""
