"""`fleetband publish`."""

import asyncio
from collections import Counter
from pathlib import Path

import click

from stream_app.bus.feed import has_workers, open_feed
from stream_app.cli.options import SERVERS, configured, fleet_name
from stream_app.cli.reading import read_options
from stream_app.cli.terminal import printable, progress_bar, share_of
from stream_app.config import Config
from stream_app.files.fleet import Fleet
from stream_app.files.folder import read_fleet
from stream_app.files.options import ReadOptions
from stream_app.files.timeline import timeline
from stream_app.messages.events import Forecast
from stream_app.messages.times import parse_time, to_seconds


@click.command("publish")
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--fleet-id", help="[default: the folder's name]")
@click.option(
    "--warm-up",
    is_flag=True,
    help="Load history in event-time order, so that the first live hour is calibrated.",
)
@click.option("--until", metavar="TIME", help="Leave out what became known from then on.")
@click.option("--no-wait", is_flag=True, help="Do not wait for the workers.")
@read_options
@configured(SERVERS)
def command(
    config: Config,
    folder: Path,
    fleet_id: str | None,
    warm_up: bool,
    until: str | None,
    no_wait: bool,
    reading: ReadOptions,
) -> None:
    """Put the tables in FOLDER on the topics. Any of them may be missing.

    \b
    Examples:
      fleetband publish last-year --fleet-id north --warm-up
      fleetband publish this-hour --fleet-id north
    """
    name = fleet_name(fleet_id, folder)
    end = to_seconds(parse_time(until, "--until")) if until else None
    fleet = read_fleet(folder, reading, partial=True)
    for note in fleet.notes:
        click.echo(f"Note: {printable(note)}", err=True)
    asyncio.run(_publish(config, name, fleet, warm_up, end, no_wait))


async def _publish(
    config: Config, fleet_id: str, fleet: Fleet, warm_up: bool, until: int | None, no_wait: bool
) -> None:
    served = await has_workers(config)
    wait, sent = served and not no_wait, Counter[str]()
    async with open_feed(config, lockstep=wait and not warm_up) as feed:
        with progress_bar() as bar:
            task = bar.add_task("Sending", total=1)
            for known_at, event in timeline(fleet, until, close=warm_up):
                sent[await feed.send(fleet_id, event, history=warm_up)] += 1
                if isinstance(event, Forecast):
                    bar.update(task, completed=share_of(fleet.issues, known_at))
            await feed.flush()
            bar.update(task, completed=1)
            if wait and warm_up and sent:
                task = bar.add_task("Calibrating", total=1)
                await feed.folded(fleet_id, lambda n, end: bar.update(task, completed=n / end))
                bar.update(task, completed=1)
    counts = ", ".join(f"{sent[kind]:,} of {kind}" for kind in ("sites", "forecasts", "actuals"))
    click.echo(f"Sent messages for the fleet {fleet_id!r}: {counts}.")
    if not served:
        click.echo("No worker is running: they wait on the topics until one starts.", err=True)
