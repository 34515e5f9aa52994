"""`fleetband subscribe`."""

import math
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path

import click
from rich.table import Table
from rich.text import Text

from stream_app.cli.options import SERVERS, configured
from stream_app.cli.terminal import console, printable
from stream_app.client import Config, Health, Intervals, Subscriber
from stream_app.errors import ServiceError

_MOST_COLUMNS = 3
_POLL_SECONDS = 0.5


@click.command("subscribe")
@click.option("--fleet-id", "fleets", multiple=True, metavar="NAME", help="May be repeated.")
@click.option("--node", "nodes", multiple=True, metavar="NAME", help='"fleet" or a zone. Likewise.')
@click.option("--method", "chosen", multiple=True, metavar="NAME", help="Likewise.")
@click.option("--from-beginning", is_flag=True, help="Start with the oldest message, not the next.")
@click.option(
    "--history/--no-history",
    default=True,
    help="The intervals that were made while history was loaded. [default: shown]",
)
@click.option(
    "--checkpoint",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Resume from this file, and keep it up to date.",
)
@click.option("--json", "as_json", is_flag=True, help="Each whole message as one line of JSON.")
@click.option(
    "--coverage",
    "shown",
    type=click.FloatRange(0.01, 0.99),
    multiple=True,
    help="The table's intervals. May be repeated. [default: the three widest]",
)
@click.option("--count", type=click.IntRange(1), help="Stop after this many messages.")
@click.option(
    "--timeout",
    type=click.FloatRange(0),
    metavar="SECONDS",
    help="Stop after this long without a message.",
)
@click.option(
    "--max-age",
    type=click.FloatRange(0.001, 10**6),
    default=2,
    metavar="HOURS",
    help="Mark a message issued longer ago as stale. [default: 2]",
)
@configured({name: SERVERS[name] for name in ("kafka", "prefix")})
def command(
    config: Config,
    fleets: tuple[str, ...],
    nodes: tuple[str, ...],
    chosen: tuple[str, ...],
    from_beginning: bool,
    history: bool,
    checkpoint: Path | None,
    as_json: bool,
    shown: tuple[float, ...],
    count: int | None,
    timeout: float | None,
    max_age: float,
) -> None:
    """Print intervals as they are published, without duplicates or outdated revisions.

    Whether the service is alive goes to standard error. The exit status is 1 if --timeout ends
    the wait short of --count, or with no message from a service that is not alive.

    \b
    Examples:
      fleetband subscribe --fleet-id north --node fleet --no-history
      fleetband subscribe --json --from-beginning --timeout 5 > intervals.jsonl
    """
    printed = 0
    with Subscriber(
        config,
        fleet=fleets or None,
        node=nodes or None,
        method=chosen or None,
        from_beginning=from_beginning,
        checkpoint=checkpoint,
        max_age=timedelta(hours=max_age),
        history=history,
    ) as subscriber:
        for message in islice(_follow(subscriber, fleets, timeout), count):
            if as_json:
                click.echo(message.encode())
            else:
                _print(message, subscriber.freshness(message), shown)
            printed += 1
        state = subscriber.health().state
    if printed < (count or 0) or (not printed and state != "alive"):
        after = f" after {printed} of {count}" if count else ""
        raise ServiceError(f"no message for {timeout:g} s{after}; the service is {state}")


def _follow(
    subscriber: Subscriber, fleets: tuple[str, ...], timeout: float | None
) -> Iterator[Intervals]:
    """Says so whenever the state changes, of the service or of a fleet that was named or seen."""
    states: dict[str | None, str] = dict.fromkeys(fleets or [None], "")
    patience = math.inf if timeout is None else timeout
    deadline = time.monotonic() + patience
    while True:
        for fleet, known in states.items():
            if (health := subscriber.health(fleet)).state != known:
                states[fleet] = health.state
                click.echo(_describe(fleet, health), err=True)
        if message := subscriber.poll(min(_POLL_SECONDS, deadline - time.monotonic())):
            if None in states and subscriber.health(message.fleet_id).state == "alive":
                states = {}  # from here on, each fleet speaks for itself
            if None not in states:
                states.setdefault(message.fleet_id, "alive")
            yield message
            deadline = time.monotonic() + patience
        elif time.monotonic() >= deadline:
            return


def _describe(fleet: str | None, health: Health) -> str:
    service = "The service" if fleet is None else f"The service for {fleet!r}"
    if health.state == "unreachable":
        return f"{service} is unreachable: Kafka does not answer. Still trying."
    if health.state == "alive":
        cycle = health.latest_cycle
        latest = f"its latest cycle is {_text(cycle)} UTC" if cycle else "it has no cycle yet"
        return f"{service} is alive; {latest}."
    if last := health.last_heartbeat:
        return f"{service} is silent: no heartbeat since {last:%Y-%m-%d %H:%M:%S} UTC."
    return f"{service} is silent: no worker is running, or none has heard of the fleet."


def _print(message: Intervals, freshness: str, shown: tuple[float, ...]) -> None:
    names = " · ".join(map(printable, (message.fleet_id, message.node, message.method)))
    facts = [f"issued {_text(message.issued_at)} UTC", message.status, freshness]
    facts += ["history"] * message.history
    facts += [f"revision {message.revision}"] * bool(message.revision)
    facts += [f"{message.missing_share:.0%} of capacity missing"] * bool(message.missing_share)
    for words, stated in (("seeming out", False), ("stated out", True)):
        if out := [outage.site_id for outage in message.outages if outage.stated == stated]:
            facts.append(
                f"{words}: {printable(out[0])}" + f" and {len(out) - 1} more" * bool(out[1:])
            )
    published = {interval.coverage for hour in message.hours for interval in hour.intervals}
    coverages = sorted(shown or sorted(published)[-_MOST_COLUMNS:])
    table = Table(box=None, pad_edge=False, padding=(0, 2, 0, 0))
    table.add_column("start (UTC)", no_wrap=True)
    for title in ("median MW", *(f"{100 * coverage:g}%" for coverage in coverages)):
        table.add_column(title, justify="right", overflow="fold")
    table.add_column("status")
    for hour in message.hours:
        digits = 0 if hour.capacity_mw >= 100 else 1 if hour.capacity_mw >= 10 else 3
        bounds = {
            i.coverage: f"{i.lower_mw:.{digits}f}–{i.upper_mw:.{digits}f}" for i in hour.intervals
        }
        cells = (bounds.get(coverage, "none") for coverage in coverages)
        table.add_row(_text(hour.start), f"{hour.median_mw:.{digits}f}", *cells, hour.status)
    terminal = console()
    terminal.print(Text(names, style="bold"), Text(", ".join(facts)), sep="\n")
    terminal.print(table, "", soft_wrap=False)


def _text(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M}"
