"""`fleetband subscribe`."""

import asyncio

import click

from stream_app.bus.connection import open_consumer
from stream_app.bus.topics import partitions_of
from stream_app.cli.options import SERVERS, configured
from stream_app.config import Config


@click.command("subscribe")
@configured(SERVERS)
def command(config: Config) -> None:
    """Print intervals as they are published."""
    asyncio.run(_follow(config))


async def _follow(config: Config) -> None:
    partitions = await partitions_of(config, "intervals")
    async with open_consumer(config) as consumer:
        consumer.assign(partitions)
        async for record in consumer:
            click.echo(record.value)
