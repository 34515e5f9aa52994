"""`fleetband worker`."""

import asyncio
import ctypes
import logging
import os
import signal
import sys

import click

from stream_app.bus.doctor import examine
from stream_app.bus.topics import ensure_topics, topics_in_use
from stream_app.bus.vitals import Vitals
from stream_app.bus.worker import Worker
from stream_app.cli.logs import start_logging
from stream_app.cli.options import FLEET_SETTINGS, METHOD, SERVERS, configured
from stream_app.config import Config
from stream_app.errors import FleetbandError, ServiceError
from stream_app.store.connection import open_store
from stream_app.store.service import check_layout
from stream_app.web.server import serve

_HTTP = {
    "http_host": click.option("--host", "http_host", help="For HTTP. [default: 127.0.0.1]"),
    "http_port": click.option(
        "--port", "http_port", type=int, help="For HTTP; 0 takes any free one. [default: 6066]"
    ),
}

_M_ARENA_MAX = -8

log = logging.getLogger(__name__)


@click.command("worker")
@configured(SERVERS, _HTTP, METHOD, FLEET_SETTINGS)
def command(config: Config) -> None:
    """Run the service. Start more workers to share the fleets between them.

    \b
    Examples:
      fleetband worker --kafka localhost:9092 --redis redis://localhost:6379
      fleetband worker --config fleetband.toml --port 6067
    """
    # Faust's consumer thread, or a fold, may be stuck on a server that is away. All that matters
    # is durable by the time `_work` ends, so the process leaves without waiting for them.
    status = 1
    _share_one_heap()
    try:
        asyncio.new_event_loop().run_until_complete(_work(config))
        status = 0
    except FleetbandError as error:
        click.echo(f"fleetband: {error}", err=True)
    except KeyboardInterrupt:
        status = 130
    except BaseException:
        log.exception("the worker failed")
    sys.stderr.flush()
    os._exit(status)


def _share_one_heap() -> None:
    """By default glibc gives each thread a heap, and what one has freed is of no use to another."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_ARENA_MAX, 1)


async def _work(config: Config) -> None:
    vitals = Vitals()
    async with open_store(config) as store, serve(config, store, vitals) as url:
        await check_layout(store)
        await ensure_topics(config, tuple(topics_in_use(config)))
        vitals.diagnoses = await examine(config, store)
        if fatal := [str(each) for each in vitals.diagnoses if each.severity == "fatal"]:
            raise ServiceError(". ".join(fatal))
        await check_layout(store, config.partitions)
        start_logging(config)
        log.info("worker %s serves %s", vitals.worker_id, url)
        worker = Worker(config, store, vitals)
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, worker.stop)
        await worker.run()
        log.info("stopped")
