"""Server-sent events.

Each reader follows the fleet's stream in Redis at its own pace. Nothing is queued for it here and
the worker never waits for it: one that falls behind is told of the gap, and one that stops reading
is cut off.
"""

import asyncio
import re
import time
from contextlib import suppress

import msgspec
from aiohttp import web

from stream_app.errors import FleetbandError, InputError, ServiceError
from stream_app.messages.events import FLEET
from stream_app.store import reading
from stream_app.store.reading import RecentOutput
from stream_app.web import api
from stream_app.web.queries import EventsQuery, NodeQuery, parse_query
from stream_app.web.views.reader import NotFound, Reader
from stream_app.web.views.snapshot import read_snapshot

PATH = f"{api.FLEET_PATH}/events"
MOST_STREAMS = 100
POLL_SECONDS = 0.25
WRITE_SECONDS = 30.0
_BATCH = 16
_EVENT_ID = re.compile(r"([0-9]{1,18})-([0-9]{1,18})")


class _Subject(msgspec.Struct):
    node: str
    method: str


class Streams:
    def __init__(self, reader: Reader, heartbeat_seconds: float) -> None:
        self._reader, self._heartbeat_seconds = reader, heartbeat_seconds
        self._closing = False
        self.count = 0

    async def close(self, _: web.Application) -> None:
        self._closing = True

    async def stream_events(self, request: web.Request) -> web.StreamResponse:
        """The fleet's messages as they are published, as server-sent events.

        `intervals` and `coverage` carry those messages unchanged. `status` comes first and then
        every few seconds, with what the fleet's own route answers. `gap` says that messages after
        the reader's last id may have been missed.
        """
        fleet_id, query = request.match_info["fleet_id"], parse_query(request.query, EventsQuery)
        after = request.headers.get("Last-Event-ID") or query.last_event_id
        if after is not None and not _EVENT_ID.fullmatch(after):
            raise InputError(f"the last event id is {after!r}, not an id such as 1742-0")
        await read_snapshot(self._reader, fleet_id, query.node or FLEET, query.method)
        newest = await self._reader.fetch(reading.newest_event_id, fleet_id)
        if self.count >= MOST_STREAMS:
            raise ServiceError(f"this worker already serves {MOST_STREAMS} event streams")
        response = web.StreamResponse(
            headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        )
        self.count += 1
        try:
            await response.prepare(request)
            if after and _order(after) > _order(newest):  # of another journal, or mid-rebuild
                await _write(response, _gap(after))
                after = None
            # Without Redis the stream just ends, and the reader comes back with its last id.
            with suppress(FleetbandError):
                await self._follow(request, response, fleet_id, query, after or newest)
        except (ConnectionError, TimeoutError):
            if request.transport:
                request.transport.abort()
        finally:
            self.count -= 1
        return response

    async def _follow(
        self,
        request: web.Request,
        response: web.StreamResponse,
        fleet_id: str,
        query: EventsQuery,
        after: str,
    ) -> None:
        reader, status_due = self._reader, 0.0
        subject = NodeQuery(node=query.node or FLEET, method=query.method)
        while not self._closing and request.transport and not request.transport.is_closing():
            if time.monotonic() >= status_due:
                status_due = time.monotonic() + self._heartbeat_seconds
                with suppress(NotFound):  # while its state is rebuilt
                    status = msgspec.json.encode(await api.get_fleet(reader, subject, fleet_id))
                    await _write(response, _frame(RecentOutput(after, "status", status)))
            events, lost = await reader.fetch(reading.events, fleet_id, after, _BATCH)
            if lost:
                await _write(response, _gap(after))
            for event in events:
                if _is_wanted(event, query):
                    await _write(response, _frame(event))
                after = event.id
            if len(events) < _BATCH:
                await asyncio.sleep(POLL_SECONDS)


def _is_wanted(event: RecentOutput, query: EventsQuery) -> bool:
    if not (query.node or query.method):
        return True
    subject = msgspec.json.decode(event.value, type=_Subject)
    return query.node in (None, subject.node) and query.method in (None, subject.method)


def _order(event_id: str) -> list[int]:
    return [int(part) for part in event_id.split("-")]


def _frame(event: RecentOutput) -> bytes:
    """JSON escapes line breaks, so the data is one line whatever names it holds."""
    return f"id: {event.id}\nevent: {event.topic}\ndata: ".encode() + event.value + b"\n\n"


def _gap(after: str) -> bytes:
    return b"event: gap\ndata: " + msgspec.json.encode({"after": after}) + b"\n\n"


async def _write(response: web.StreamResponse, data: bytes) -> None:
    async with asyncio.timeout(WRITE_SECONDS):
        await response.write(data)
