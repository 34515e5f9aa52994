"""The worker's HTTP server: which function answers which path, and how failures are put."""

import logging
import os
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import get_type_hints

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from stream_app.bus.vitals import Vitals
from stream_app.config import Config
from stream_app.errors import FleetbandError, InputError, ServiceError
from stream_app.store.connection import Store
from stream_app.web import access, api, events, metrics, openapi
from stream_app.web.health import health
from stream_app.web.openapi import FailureView
from stream_app.web.queries import parse_query
from stream_app.web.views.reader import NotFound, Reader

STATIC = Path(__file__).with_name("static")
_HEADERS = {
    "Cache-Control": "no-cache",
    # ECharts styles its tooltips inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "base-uri 'none'; form-action 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_STATUS: dict[type, int] = {InputError: 400, NotFound: 404}

log = logging.getLogger(__name__)


@asynccontextmanager
async def serve(config: Config, store: Store, vitals: Vitals) -> AsyncIterator[str]:
    """Yields the base URL."""
    access.require_guard(config)
    host = f"[{config.http_host}]" if ":" in config.http_host else config.http_host
    with Reader(store, config.timeout_seconds) as reader:
        app = application(config, reader, vitals)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, config.http_host, config.http_port).start()
            except OSError as error:
                cause = (
                    os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
                )
                raise ServiceError(
                    f"cannot serve HTTP on {host}:{config.http_port}: {cause}; "
                    "see --host and --port"
                ) from None
            yield f"http://{host}:{runner.addresses[0][1]}"
        finally:
            await runner.cleanup()


def application(config: Config, reader: Reader, vitals: Vitals) -> web.Application:
    streams = events.Streams(reader, config.heartbeat_seconds)

    async def dashboard(_: web.Request) -> web.StreamResponse:
        return web.FileResponse(STATIC / "index.html")

    async def alive(_: web.Request) -> web.Response:
        found = health(config, vitals, time.time())
        return _json(found, 200 if found.alive else 503)

    async def ready(_: web.Request) -> web.Response:
        found = health(config, vitals, time.time())
        return _json(found, 200 if found.ready else 503)

    async def scrape(_: web.Request) -> web.Response:
        found = health(config, vitals, time.time())
        body = await metrics.exposition(reader, vitals, found, streams.count)
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def describe(_: web.Request) -> web.Response:
        return _json(await reader.compute(openapi.description))

    handlers: dict[str, Handler] = {
        "/": dashboard,
        "/healthz": alive,
        "/readyz": ready,
        "/metrics": scrape,
        openapi.PATH: describe,
        events.PATH: streams.stream_events,
        **{path: _handler(reader, route) for path, route in api.ROUTES.items()},
    }
    app = web.Application(middlewares=[_gate(config)])
    for path, handler in handlers.items():
        pattern = path.replace("{fleet_id}", "{fleet_id:[^/]+}")  # the default leaves out braces
        app.router.add_get(pattern, handler, allow_head=path != events.PATH)
    app.router.add_static("/static", STATIC)
    app.on_response_prepare.append(_add_headers)
    app.on_shutdown.append(streams.close)
    return app


def _handler(reader: Reader, route: Callable[..., Awaitable[msgspec.Struct]]) -> Handler:
    query = get_type_hints(route)["query"]

    async def handle(request: web.Request) -> web.Response:
        return _json(await route(reader, parse_query(request.query, query), **request.match_info))

    return handle


def _gate(config: Config) -> Middleware:
    @web.middleware
    async def gate(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            access.admit(config, request)
            if request.match_info.http_exception and request.method in ("GET", "HEAD"):
                raise NotFound(f"there is no such route; {openapi.PATH} lists them")
            return await handler(request)
        except FleetbandError as error:
            return _json(FailureView(str(error)), _STATUS.get(type(error), 503))
        except web.HTTPError as error:
            response = _json(FailureView(error.text or error.reason), error.status)
            for name in {"Allow", "WWW-Authenticate"} & error.headers.keys():
                response.headers[name] = error.headers[name]
            return response
        except Exception:
            log.exception("failed to answer %r", request.path)
            return _json(FailureView("the worker failed to answer; its log says why"), 500)

    return gate


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _json(answer: object, status: int = 200) -> web.Response:
    body = msgspec.json.encode(answer)
    return web.Response(body=body, status=status, content_type="application/json")
