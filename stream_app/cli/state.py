"""`fleetband state`."""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TypeVar

import click

from stream_app.bus.checkpoints import rebuild_start
from stream_app.bus.corrections.commands import find_fleet
from stream_app.bus.reader import PartitionReader
from stream_app.bus.topics import journal_partition
from stream_app.cli.options import SERVERS, configured
from stream_app.config import Config
from stream_app.errors import ServiceError, StateError
from stream_app.store import backup, reading
from stream_app.store.connection import Store, open_store
from stream_app.store.partition import Moved, PartitionState

T = TypeVar("T")
_FILE = click.argument("file", type=click.Path(dir_okay=False, path_type=Path))


@click.group("state")
def command() -> None:
    """Export, restore or rebuild the state in Redis.

    \b
    Examples:
      fleetband state export backup.fbs
      fleetband state restore backup.fbs
      fleetband state rebuild north

    If the journal is lost but Redis is not: export, and restore with --new-journal under a new
    prefix.
    """


def with_store(config: Config, work: Callable[[Store], Awaitable[T]]) -> T:
    async def run() -> T:
        async with open_store(config) as store:
            return await work(store)

    try:
        return asyncio.run(run())
    except Moved:
        raise ServiceError("a worker wrote at the same moment: try again, or stop it") from None


def _count(snapshots: list[PartitionState]) -> str:
    fleets = sum(not info.basis.removed for each in snapshots for info in each.fleets.values())
    return f"{fleets} fleet{'s' * (fleets != 1)}"


@command.command()
@_FILE
@configured(SERVERS)
def export(config: Config, file: Path) -> None:
    """Write every fleet's state to FILE. Workers may keep running."""
    snapshots = with_store(config, backup.take_snapshots)
    backup.write_export(file, snapshots)
    click.echo(f"Exported {_count(snapshots)} to {file}.")


@command.command()
@_FILE
@click.option("--replace", is_flag=True, help="Even if Redis holds fleets already.")
@click.option("--new-journal", is_flag=True, help="Go on from an empty journal, as on a new Kafka.")
@configured(SERVERS)
def restore(config: Config, file: Path, replace: bool, new_journal: bool) -> None:
    """Load FILE. Workers then catch up from the journal."""
    snapshots = backup.read_export(file)

    async def work(store: Store) -> None:
        if not replace and (held := await reading.fleets(store)):
            raise StateError(f"Redis already holds {next(iter(held))!r}: pass --replace to drop it")
        await backup.restore(store, snapshots, new_journal)

    with_store(config, work)
    click.echo(f"Restored {_count(snapshots)}.")


@command.command()
@click.argument("fleet_id")
@configured(SERVERS)
def rebuild(config: Config, fleet_id: str) -> None:
    """Have the workers fold the journal partition of FLEET_ID again, as after a halt."""

    async def work(store: Store) -> None:
        info = await find_fleet(store, fleet_id)
        partition = journal_partition(config, fleet_id)._replace(partition=info.partition)
        reader = PartitionReader(config, partition)
        try:
            if (first := await reader.first_offset()) and first > await rebuild_start(reader):
                raise StateError("the journal's start has expired: restore an export instead")
        finally:
            await reader.close()
        await backup.discard(store, info.partition)

    with_store(config, work)
    click.echo("The workers will now rebuild it; `fleetband status` shows their lag.")
