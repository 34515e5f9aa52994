"""The `fleetband` entry point. Each command is the `command` of the module of the same name."""

import importlib
import logging
import os
import sys

import click

from stream_app.errors import FleetbandError

COMMANDS = (
    "backtest",
    "convert",
    "demo",
    "doctor",
    "fleet",
    "publish",
    "replay",
    "state",
    "status",
    "subscribe",
    "worker",
)


class LazyGroup(click.Group):
    """Imports a command only when it runs, so that `subscribe` does not wait for SciPy."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"stream_app.cli.{cmd_name}").command
        return command


@click.group(cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="fleetband", prog_name="fleetband")
def fleetband() -> None:
    """Calibrated fleet intervals from site forecasts.

    \b
    Examples:
      fleetband demo
      fleetband backtest my-fleet --out results
      fleetband worker --kafka localhost:9092 --redis redis://localhost:6379
    """


def main() -> None:
    # Our matrices are small or sparse: BLAS threads only spin and starve the other workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Libraries log each failed attempt; the user gets our one line instead.
    logging.getLogger().addHandler(logging.NullHandler())
    try:
        fleetband(prog_name="fleetband")
    except FleetbandError as error:
        click.echo(f"fleetband: {error}", err=True)
        sys.exit(1)
