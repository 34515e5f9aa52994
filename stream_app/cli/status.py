"""`fleetband status`."""

import asyncio
import time
from datetime import datetime

import click
import msgspec
from rich.table import Table
from rich.text import Text

from stream_app.cli.doctor import show_diagnoses
from stream_app.cli.options import SERVERS, configured
from stream_app.cli.terminal import console, printable
from stream_app.config import Config
from stream_app.errors import ServiceError
from stream_app.store.connection import open_store
from stream_app.store.service import check_layout
from stream_app.web.views.fleets import FleetView, WorkerView, list_fleets, list_workers
from stream_app.web.views.reader import Reader

SHOWN_COVERAGE = 0.9
_STYLES = {"good": "green", "caution": "yellow", "waiting": "blue", "bad": "bold red"}


@click.command("status")
@click.option("--json", "as_json", is_flag=True, help="Print what the HTTP API would answer.")
@click.option(
    "--check",
    is_flag=True,
    help="Exit with 1 if no worker is ready, or a fleet's intervals cannot be trusted.",
)
@configured(SERVERS)
def command(config: Config, as_json: bool, check: bool) -> None:
    """Show the workers, what they find wrong with the servers, and how far to trust each fleet.

    Needs only Redis.

    \b
    Examples:
      fleetband status
      fleetband status --redis redis://localhost:6379 --json --check
    """
    workers, fleets = asyncio.run(_read(config))
    if as_json:
        click.echo(msgspec.json.format(msgspec.json.encode({"workers": workers, "fleets": fleets})))
    else:
        click.echo(f"Redis at {config.redis_address}, prefix {config.prefix}")
        _show_workers(workers)
        show_diagnoses(list(dict.fromkeys(d for worker in workers for d in worker.diagnoses)))
        _show_fleets(fleets)
    if check and all(worker.problems for worker in workers):
        raise ServiceError("no worker is ready")
    if check and (bad := [repr(fleet.fleet_id) for fleet in fleets if fleet.trust == "bad"]):
        raise ServiceError(f"do not trust the intervals of {', '.join(bad)}")


async def _read(config: Config) -> tuple[list[WorkerView], list[FleetView]]:
    async with open_store(config) as store:
        await check_layout(store)
        with Reader(store, config.timeout_seconds) as reader:
            return (await list_workers(reader)).workers, (await list_fleets(reader))[0]


def _show_workers(workers: list[WorkerView]) -> None:
    if not workers:
        click.echo("\nNo worker is running. Try `fleetband doctor`, then `fleetband worker`.")
        return
    table = _table("Worker", "State", "Version", "Up", "Partitions", "Lag")
    for worker in workers:
        table.add_row(
            printable(worker.worker_id),
            Text("not ready", "bold red") if worker.problems else Text("ready", "green"),
            worker.version,
            _since(worker.started_at),
            str(len(worker.partitions)),
            f"{sum(worker.lag.values()):,}",
        )
    _print(table, [(w.worker_id, problem, "red") for w in workers for problem in w.problems])


def _show_fleets(fleets: list[FleetView]) -> None:
    if not fleets:
        click.echo("\nThere is no fleet yet. Send one with `fleetband publish FOLDER`.")
        return
    table = _table("Fleet", "Trust", "Method", "Issued", "Nominal", "Covered")
    for fleet in fleets:
        issued = f"{_since(fleet.issued_at)} ago" if fleet.issued_at else "-"
        table.add_row(
            printable(fleet.fleet_id),
            Text(fleet.trust, _STYLES[fleet.trust]),
            fleet.method,
            "history" if fleet.freshness == "historical" else issued,
            *_covered(fleet),
        )
    _print(table, [(f.fleet_id, x.text, _STYLES[x.trust]) for f in fleets for x in f.findings])


def _covered(fleet: FleetView) -> tuple[str, str]:
    """In the recent span, at the coverage nearest to the usual one."""
    if not fleet.checks:
        return "-", "-"
    check = min(fleet.checks, key=lambda c: (abs(c.coverage - SHOWN_COVERAGE), c.days))
    return f"{100 * check.coverage:g}%", f"{check.picp:.1%} in {check.days} d"


def _since(then: datetime) -> str:
    seconds = max(time.time() - then.timestamp(), 0)
    for unit, length in (("d", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit}"
    return f"{seconds:.0f} s"


def _table(*headings: str) -> Table:
    table = Table(box=None, pad_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    return table


def _print(table: Table, remarks: list[tuple[str, str, str]]) -> None:
    screen = console()
    screen.print()
    screen.print(table, soft_wrap=False)
    for name, text, style in remarks:
        screen.print(Text.assemble((f"  {printable(name)}: ", style), printable(text)))
