"""The worker's HTTP server."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from stream_app.bus.vitals import Vitals
from stream_app.config import Config
from stream_app.store.connection import Store


@asynccontextmanager
async def serve(config: Config, store: Store, vitals: Vitals) -> AsyncIterator[str]:
    """Yields the base URL."""

    async def ready(_: web.Request) -> web.Response:
        return web.json_response(vitals.problems, status=503 if vitals.problems else 200)

    app = web.Application()
    app.router.add_get("/readyz", ready)
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    try:
        await web.TCPSite(runner, config.http_host, config.http_port).start()
        yield f"http://{config.http_host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
