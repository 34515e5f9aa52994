"""`fleetband status`."""

import asyncio

import click
import msgspec

from stream_app.cli.options import SERVERS, configured
from stream_app.config import Config
from stream_app.store import reading
from stream_app.store.connection import open_store
from stream_app.store.service import live_workers


@click.command("status")
@configured(SERVERS)
def command(config: Config) -> None:
    """Show the workers and the fleets."""
    click.echo(asyncio.run(_read(config)))


async def _read(config: Config) -> bytes:
    async with open_store(config) as store:
        found = {"workers": await live_workers(store), "fleets": await reading.fleets(store)}
    return msgspec.json.format(msgspec.json.encode(found))
