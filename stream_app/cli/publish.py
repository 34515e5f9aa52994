"""`fleetband publish`."""

import asyncio
from collections import Counter
from collections.abc import Awaitable
from pathlib import Path
from typing import TypeVar

import click
from aiokafka.errors import KafkaError

from stream_app.bus.corrections.commands import settled
from stream_app.bus.feed import has_workers, open_feed
from stream_app.bus.refusals import Refusals, read_refusals, rejected_ends
from stream_app.cli.options import SERVERS, configured, fleet_name
from stream_app.cli.reading import read_options
from stream_app.cli.terminal import printable, progress_bar, share_of
from stream_app.config import Config
from stream_app.errors import InputError, ServiceError, SettingError, StateError
from stream_app.files.fleet import Fleet
from stream_app.files.folder import read_fleet
from stream_app.files.options import ReadOptions
from stream_app.files.timeline import timeline
from stream_app.messages.events import Forecast
from stream_app.messages.times import parse_time, to_seconds
from stream_app.store import reading
from stream_app.store.connection import open_store

T = TypeVar("T")
_REFUSED = "what was refused"


@click.command("publish")
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--fleet-id", help="[default: the folder's name]")
@click.option(
    "--warm-up",
    is_flag=True,
    help="Load history in event-time order, before the fleet goes live or at any time after.",
)
@click.option("--until", metavar="TIME", help="Leave out what became known from then on.")
@click.option("--no-wait", is_flag=True, help="Do not wait for the workers.")
@click.option("--strict", is_flag=True, help="Fail if anything at all is refused.")
@read_options
@configured(SERVERS)
def command(
    config: Config,
    folder: Path,
    fleet_id: str | None,
    warm_up: bool,
    until: str | None,
    no_wait: bool,
    strict: bool,
    reading: ReadOptions,
) -> None:
    """Put the tables in FOLDER on the topics. Any of them may be missing.

    It lists what the service refused. The exit status is 1 if that is over a tenth of the messages
    of one kind, or parts of over half.

    \b
    Examples:
      fleetband publish last-year --fleet-id north --warm-up
      fleetband publish this-hour --fleet-id north
    """
    if strict and no_wait:
        raise SettingError("--strict needs the workers' answer, so it cannot go with --no-wait")
    name = fleet_name(fleet_id, folder)
    end = to_seconds(parse_time(until, "--until")) if until else None
    fleet = read_fleet(folder, reading, partial=True)
    for note in fleet.notes:
        click.echo(f"Note: {printable(note)}", err=True)
    asyncio.run(_publish(config, name, fleet, end, warm_up, not no_wait, strict))


async def _publish(
    config: Config,
    fleet_id: str,
    fleet: Fleet,
    until: int | None,
    warm_up: bool,
    wait: bool,
    strict: bool,
) -> None:
    served = await has_workers(config)
    wait, sent = wait and served, Counter[str]()
    starts = await _if_allowed(rejected_ends(config), _REFUSED) if wait else None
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
                await feed.taken_in(lambda share: bar.update(task, completed=share))
                await feed.folded(fleet_id)
                bar.update(task, completed=1)
            elif wait and sent:
                await _if_allowed(feed.folded(fleet_id), _REFUSED)
        if wait and warm_up and sent:
            await _if_allowed(_recalibrated(config, fleet_id), "whether a recalibration has ended")
            await feed.folded(fleet_id)
    kinds = ["sites", "forecasts", "actuals", *["system_actuals"] * bool(sent["system_actuals"])]
    counts = ", ".join(f"{sent[kind]:,} of {kind}" for kind in kinds)
    click.echo(f"Sent messages for the fleet {fleet_id!r}: {counts}.")
    if not served:
        click.echo("No worker is running: they wait on the topics until one starts.", err=True)
    refusals = None
    if starts:
        refusals = await _if_allowed(read_refusals(config, feed, fleet_id, starts), _REFUSED)
    if refusals:
        _report(refusals, sent, warm_up, strict)
    elif strict:
        raise ServiceError("--strict cannot tell whether anything was refused")


async def _if_allowed(call: Awaitable[T], what: str) -> T | None:
    """A provider may have the right to write inputs, and little else."""
    try:
        return await call
    except (ServiceError, KafkaError) as error:
        click.echo(f"Note: cannot tell {what}: {printable(str(error))}", err=True)
        return None


async def _recalibrated(config: Config, fleet_id: str) -> None:
    async with open_store(config) as store:
        info = await reading.fleet(store, fleet_id)
        if info is None:
            raise ServiceError(f"Redis at {config.redis_address} does not hold the fleet")
        if info.basis.waiting:
            click.echo("The fleet is past this history, so it is being recalibrated.", err=True)
            await settled(store, fleet_id, info.partition)
        elif info.halted:
            raise StateError(f"the fleet is halted, and takes nothing in: {printable(info.halted)}")


def _report(refusals: Refusals, sent: Counter[str], warm_up: bool, strict: bool) -> None:
    for code, places in refusals.places.items():
        example = printable(refusals.examples[code])
        click.echo(f"Refused as {code}: {len(places):,} of them, such as {example}", err=True)
    if not warm_up and any(code.endswith("too_late") for code in refusals.places):
        click.echo("What is too late for a live fleet can be loaded with --warm-up.", err=True)
    if failure := refusals.failure(sent, strict):
        raise InputError(printable(failure))
