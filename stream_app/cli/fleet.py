"""`fleetband fleet`."""

import time
from collections.abc import Callable
from typing import Any, Literal

import click
from msgspec.structs import replace

from stream_app.bus import reconfiguring
from stream_app.bus.corrections.commands import find_fleet, first_offset, submit
from stream_app.cli.options import SERVERS, configured
from stream_app.cli.state import with_store
from stream_app.cli.terminal import printable
from stream_app.config import Config
from stream_app.errors import InputError, ServiceError, SettingError, StateError
from stream_app.messages.corrections import Recalibrate, Remove, Reset, Undo, Withdraw
from stream_app.messages.events import Configure, Event
from stream_app.messages.settings import FleetSettings
from stream_app.messages.times import parse_time, to_seconds, to_text
from stream_app.store import reading
from stream_app.store.basis import Basis
from stream_app.store.connection import Store
from stream_app.store.service import live_workers

_YES = click.option("--yes", is_flag=True, help="Do not ask, even if it cannot be undone.")


@click.group("fleet")
def command() -> None:
    """Put a mistake right. A worker must be running.

    \b
    Examples:
      fleetband fleet remove nrth
      fleetband fleet withdraw north readings --since 2025-05-01 --until 2025-06-01
      fleetband fleet undo north

    Each change is a record in the fleet's journal, so a replay and a rebuild meet it too.
    """


def _subcommand(name: str) -> Callable[[Callable[..., None]], Any]:
    def decorate(run: Callable[..., None]) -> Any:
        return command.command(name)(click.argument("fleet_id")(configured(SERVERS)(run)))

    return decorate


def _say(text: str) -> None:
    click.echo(printable(text))


def _look_up(config: Config, fleet_id: str, removed: bool = False) -> tuple[Basis, int]:
    """The fleet's basis, and where its journal begins."""

    async def work(store: Store) -> tuple[Basis, int]:
        info = await find_fleet(store, fleet_id, removed)
        return info.basis, await first_offset(config, fleet_id, info)

    return with_store(config, work)


def _submit(config: Config, fleet_id: str, event: Event) -> Basis:
    return with_store(config, lambda store: submit(config, store, fleet_id, event)).basis


def _recalibrate(config: Config, fleet_id: str, event: Event, shortfall: str | None) -> Basis:
    if shortfall:
        raise StateError(
            f"nothing was changed, as the journal cannot give the state again: {shortfall}. "
            "Reset the fleet, and warm it up from files"
        )
    click.echo("Recalibrating from the journal. Live intervals go on meanwhile.", err=True)
    basis = _submit(config, fleet_id, event)
    if basis.refusal:
        raise StateError(f"the fleet keeps its old state: {printable(basis.refusal)}")
    return basis


def _forget(config: Config, fleet_id: str, event: Remove | Reset, yes: bool) -> None:
    basis, first = _look_up(config, fleet_id)
    if (shortfall := basis.shortfall(first)) and not yes:
        click.confirm(f"This cannot be undone: {shortfall}. Go on?", abort=True, err=True)
    _submit(config, fleet_id, event)


@_subcommand("remove")
@_YES
def remove(config: Config, fleet_id: str, yes: bool) -> None:
    """Drop the fleet, with its alerts and heartbeats. New input starts it afresh."""
    _forget(config, fleet_id, Remove(), yes)
    _say(f"Removed {fleet_id!r}. Stop its providers too, or their next message brings it back.")


@_subcommand("reset")
@_YES
def reset(config: Config, fleet_id: str, yes: bool) -> None:
    """Have the fleet forget its sites, forecasts and readings."""
    _forget(config, fleet_id, Reset(), yes)
    _say(f"Reset {fleet_id!r}. Publish its sites and its history again.")


@_subcommand("withdraw")
@click.argument("kind", type=click.Choice(["readings", "forecasts"]))
@click.option(
    "--since", required=True, metavar="TIME", help="Of a reading's start or a run's issue."
)
@click.option("--until", required=True, metavar="TIME", help="The first time that stays.")
@click.option(
    "--site", "sites", multiple=True, metavar="NAME", help="May be repeated. [default: all]"
)
def withdraw(
    config: Config,
    fleet_id: str,
    kind: Literal["readings", "forecasts"],
    since: str,
    until: str,
    sites: tuple[str, ...],
) -> None:
    """Take back a period's readings or forecasts, as if they had never been sent."""
    period = to_seconds(parse_time(since, "--since")), to_seconds(parse_time(until, "--until"))
    if period[0] >= period[1]:
        raise SettingError("--until must be later than --since")
    # Otherwise what is yet to come would count as a replacement, and wait for a recalibration.
    withdrawal = Withdraw(kind, period[0], min(period[1], int(time.time())), sites)
    before, first = _look_up(config, fleet_id)
    after = _recalibrate(config, fleet_id, withdrawal, before.shortfall(first))
    if not (count := after.withdrawn - before.withdrawn):
        raise InputError(f"the journal holds no such {kind}: check the period and the sites")
    _say(f"Withdrew {count:,} {kind}. Send the right ones with `fleetband publish --warm-up`.")


@_subcommand("undo")
def undo(config: Config, fleet_id: str) -> None:
    """Take back the fleet's latest removal, reset or withdrawal."""
    basis, first = _look_up(config, fleet_id, removed=True)
    if not basis.steps:
        raise InputError(f"{fleet_id!r} has no removal, reset or withdrawal to undo")
    step, shortfall = basis.steps[-1], replace(basis, steps=basis.steps[:-1]).shortfall(first)
    _recalibrate(config, fleet_id, Undo(step.offset), shortfall)
    _say(f"Undid {step.correction}.")


@_subcommand("recalibrate")
def recalibrate(config: Config, fleet_id: str) -> None:
    """Make the fleet's state anew from its journal, with the settings that it has now."""
    basis, first = _look_up(config, fleet_id)
    _recalibrate(config, fleet_id, Recalibrate(), basis.shortfall(first))
    _say(f"Recalibrated {fleet_id!r}.")


def _settings(config: Config, fleet_id: str) -> tuple[FleetSettings, dict[str, FleetSettings]]:
    """Those that the fleet holds, and those that each live worker has for it."""

    async def work(store: Store) -> tuple[FleetSettings, dict[str, FleetSettings]]:
        workers = await live_workers(store)
        wanted = {w.worker_id: reconfiguring.wanted_by(w, fleet_id) for w in workers}
        return await reading.settings(store, fleet_id), {w: s for w, s in wanted.items() if s}

    return with_store(config, work)


@_subcommand("accept-settings")
def accept_settings(config: Config, fleet_id: str) -> None:
    """Give the fleet the workers' settings, even if it then forgets history."""
    _look_up(config, fleet_id)
    held, by_worker = _settings(config, fleet_id)
    if len(choices := set(by_worker.values())) != 1:
        cause = "the workers' settings differ" if choices else "no worker is running"
        raise ServiceError(f"{cause}, so nothing was changed; see `fleetband fleet show`")
    if (wanted := choices.pop()) == held:
        _say(f"{fleet_id!r} has the workers' settings already.")
        return
    _submit(config, fleet_id, Configure(wanted))
    _say(f"Changed {reconfiguring.describe(held, wanted)}.")


@_subcommand("show")
def show(config: Config, fleet_id: str) -> None:
    """List the corrections in force, and any worker whose settings are not the fleet's."""
    basis, first = _look_up(config, fleet_id, removed=True)
    for step in basis.steps:
        _say(f"{to_text(step.at)}: {step.correction}")
    if not basis.steps:
        _say("No correction is in force.")
    if basis.waiting:
        _say("It is being recalibrated.")
    if basis.refusal:
        _say(f"Its last recalibration failed: {basis.refusal}.")
    if shortfall := basis.shortfall(first):
        _say(f"It cannot be recalibrated: {shortfall}.")
    if not basis.removed:
        held, by_worker = _settings(config, fleet_id)
        for worker_id, wanted in by_worker.items():
            if wanted != held:
                _say(f"The worker {worker_id} would change {reconfiguring.describe(held, wanted)}.")
