"""`fleetband demo`."""

import asyncio
import signal
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from datetime import datetime
from pathlib import Path

import click

from stream_app.backtest.api import choose_methods
from stream_app.cli.options import OUTLOOK, TARGETS, fleet_name
from stream_app.cli.reading import read_options
from stream_app.cli.terminal import printable
from stream_app.config import Config
from stream_app.demo.play import play
from stream_app.demo.results import Published, published_kinds, result_files
from stream_app.demo.script import Script, simulated_script
from stream_app.demo.service import embedded_service
from stream_app.errors import InputError
from stream_app.files.folder import read_fleet
from stream_app.files.options import ReadOptions
from stream_app.files.results import result_folder
from stream_app.messages.coverage import Coverage
from stream_app.messages.events import FLEET
from stream_app.messages.outputs import Intervals
from stream_app.messages.settings import FleetSettings
from stream_app.methods.catalog import DEFAULT_METHOD

HOUR_SECONDS = 0.5
SHOWN_COVERAGE = 0.9
SIMULATED_TIMEZONE = "America/Chicago"
_LINE_SECONDS = 1.0


@click.command("demo")
@click.option(
    "--fleet",
    "folder",
    type=click.Path(path_type=Path),
    metavar="FOLDER",
    help="Stream this fleet folder at full speed. [default: a simulated solar fleet]",
)
@click.option(
    "--days", type=click.FloatRange(0.05, 3660), metavar="N", help="Play the first N days."
)
@click.option(
    "--port",
    type=click.IntRange(0, 65_535),
    metavar="P",
    help="Of the dashboard. [default: 6066 if free]",
)
@click.option("--exit", "leave", is_flag=True, help="Play at full speed, and stop at the end.")
@click.option("--out", metavar="DIR", help="Write what was published to Parquet files in DIR.")
@click.option(
    "--method",
    "chosen",
    multiple=True,
    metavar="NAME",
    help=f"May be repeated. [default: {DEFAULT_METHOD}; with --fleet, all that apply]",
)
@click.option(
    "--feed-only",
    is_flag=True,
    help="Start nothing: play to the workers on the Kafka that the FLEETBAND_* settings name.",
)
@TARGETS["step"]
@TARGETS["refresh"]
@OUTLOOK["spans"]
@OUTLOOK["paths"]
@OUTLOOK["day_timezone"]
@read_options
def command(
    folder: Path | None,
    days: float | None,
    port: int | None,
    leave: bool,
    out: str | None,
    chosen: tuple[str, ...],
    feed_only: bool,
    step: int | None,
    refresh: bool | None,
    spans: bool | None,
    paths: int | None,
    day_timezone: str | None,
    reading: ReadOptions,
) -> None:
    """Run the whole service on this machine, with its own broker and Redis.

    \b
    Examples:
      fleetband demo
      fleetband demo --fleet my-fleet --days 60 --exit --out streamed
    """
    if feed_only and (chosen or {port, step, refresh, spans, paths, day_timezone} != {None}):
        raise click.UsageError(
            "--method and --port are the workers' settings with --feed-only, as are --step, "
            "--refresh, --spans, --paths and --day-timezone"
        )
    if folder:
        script = Script(fleet_name(None, folder), read_fleet(folder, reading), days)
    else:
        script = simulated_script(days, 0 if leave else HOUR_SECONDS)
        chosen, spans = chosen or (DEFAULT_METHOD,), spans is not False
        day_timezone = day_timezone or SIMULATED_TIMEZONE
    methods = choose_methods(chosen, script.fleet.system_forecasts is not None)
    settings = FleetSettings(
        methods=tuple(sorted(methods, key=DEFAULT_METHOD.__ne__)),
        step=step or 60,
        refresh=not folder if refresh is None else refresh,
        spans=bool(spans),
        paths=paths or 0,
        day_timezone=day_timezone or "UTC",
    )
    for note in script.fleet.notes:
        click.echo(f"Note: {printable(note)}", err=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if feed_only:
        config = Config.load()
        _play(config, script, config.settings_for(script.fleet_id), out, check=lambda: None)
        return
    with suppress(KeyboardInterrupt), embedded_service(settings, port) as service:
        config = service.config
        click.echo(f"Dashboard: {service.url}")
        click.echo(f"For the other commands: --kafka {config.kafka} --redis {config.redis}")
        if _play(config, script, settings, out, service.worker.check) and not leave:
            click.echo(f"The feed has ended. The dashboard stays at {service.url} until Ctrl-C.")
            while True:
                service.worker.check()
                time.sleep(0.5)


def _play(
    config: Config,
    script: Script,
    settings: FleetSettings,
    out: str | None,
    check: Callable[[], None],
) -> bool:
    """Whether the script reached its end. What was published before a Ctrl-C is still written."""
    click.echo(f"Playing the fleet {script.fleet_id!r}. Ctrl-C stops everything.")
    folder, ended = result_folder(out) if out else None, False
    with result_files(folder, settings) if folder else nullcontext() as keep:
        screen = _Screen(settings.methods[0], keep)
        with suppress(KeyboardInterrupt):
            asyncio.run(play(config, script, screen.show, check))
            screen.require_intervals()
            ended = True
        screen.finish()
    if folder:
        for kind in published_kinds(settings):
            click.echo(f"Wrote {folder / kind.topic}.parquet")
    return ended


class _Screen:
    """Prints about a line a second for one method, and hands every message to `keep`."""

    def __init__(self, method: str, keep: Callable[[Published], None] | None) -> None:
        self._method, self._keep = method, keep
        self._latest: Intervals | None = None
        self._shown: tuple[datetime, str] | None = None
        self._coverage = ""
        self._shown_at = 0.0

    def show(self, message: Published | Coverage | str) -> None:
        if isinstance(message, str):
            click.secho(f"-- {message}", bold=True)
            return
        if self._keep and not isinstance(message, Coverage):
            self._keep(message)
        if (message.node, message.method) != (FLEET, self._method):
            return
        if isinstance(message, Coverage):
            for score in message.scores:
                if score.coverage == SHOWN_COVERAGE:
                    self._coverage = f"  covered {score.picp:.1%} of {score.hours} h"
            return
        if not isinstance(message, Intervals):
            return
        self._note_outages(message)
        self._latest = message
        changed = not self._shown or self._shown[1] != message.status
        if changed or time.monotonic() - self._shown_at >= _LINE_SECONDS:
            self._print(message)

    def _note_outages(self, message: Intervals) -> None:
        before, now = (
            {outage.site_id for outage in some.outages if not outage.stated} if some else set()
            for some in (self._latest, message)
        )
        for site_id in sorted(before ^ now):
            state = "seems to be out" if site_id in now else "no longer seems to be out"
            click.echo(f"{message.cycle:%Y-%m-%d %H}h {printable(site_id)} {state}")

    def _print(self, message: Intervals) -> None:
        peak = max(message.hours, key=lambda hour: hour.median_mw)
        band = next(i for i in peak.intervals if i.coverage == SHOWN_COVERAGE)
        click.echo(
            f"{message.cycle:%Y-%m-%d %H}h {message.status:<10}  peak at {peak.start:%H:%M}: "
            f"{peak.median_mw:,.0f} MW, {SHOWN_COVERAGE:.0%} in {band.lower_mw:,.0f}-"
            f"{band.upper_mw:,.0f}{self._coverage}"
        )
        self._shown, self._shown_at = (message.cycle, message.status), time.monotonic()

    def require_intervals(self) -> None:
        if not self._latest:
            raise InputError("no forecast of a known site could be used; a backtest says why")

    def finish(self) -> None:
        if self._latest and self._shown != (self._latest.cycle, self._latest.status):
            self._print(self._latest)
