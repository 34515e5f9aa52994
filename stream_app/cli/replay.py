"""`fleetband replay`."""

import asyncio
from pathlib import Path

import click

from stream_app.bus.replay import replay
from stream_app.bus.topics import journal_partition
from stream_app.cli.options import SERVERS, configured
from stream_app.cli.terminal import printable
from stream_app.config import Config
from stream_app.errors import SettingError, StateError
from stream_app.store.backup import read_export


@click.command("replay")
@click.argument("fleet_id")
@click.option(
    "--state",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Start from this export, if the journal's start has expired.",
)
@configured(SERVERS)
def command(config: Config, fleet_id: str, state: Path | None) -> None:
    """Re-run the journal of FLEET_ID and compare with what was published, byte for byte.

    It only reads. The exit status is 1 if anything differs.

    \b
    Example:
      fleetband replay north
    """
    start = None
    if state:
        snapshots = read_export(state)
        if len(snapshots) != config.partitions:
            raise SettingError(f"{state} has {len(snapshots)} partitions, not {config.partitions}")
        start = snapshots[journal_partition(config, fleet_id).partition]
    result = asyncio.run(replay(config, fleet_id, start))
    click.echo(f"{result.equal} outputs are equal, {len(result.differences)} are not.")
    for count, what in (
        (result.repeats, "repeats had the same bytes"),
        (result.earlier, "came from an earlier engine, before the upgrade, and were not compared"),
        (result.expired, "are older than the output topics reach"),
        (result.pending, "are not published yet"),
    ):
        if count:
            click.echo(f"{count} {what}.")
    if result.differences:
        raise StateError(f"the first difference: {printable(result.differences[0])}")
