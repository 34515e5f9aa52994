"""The flags that several commands share. They reach the command as one `config`."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from stream_app.config import Config
from stream_app.errors import SettingError
from stream_app.messages.limits import NAME_LENGTH

_FILE = {
    "config": click.option(
        "--config", metavar="FILE", help="A TOML file of settings. [env: FLEETBAND_CONFIG]"
    )
}
SERVERS = {
    "kafka": click.option("--kafka", metavar="HOST:PORT", help="[env: FLEETBAND_KAFKA]"),
    "redis": click.option("--redis", metavar="URL", help="[env: FLEETBAND_REDIS]"),
    "prefix": click.option("--prefix", help="Of topics and Redis keys. [default: fleetband.]"),
}
METHOD = {
    "methods": click.option(
        "--method", "methods", metavar="NAME", multiple=True, help="May be repeated."
    )
}
TARGETS = {
    "step": click.option(
        "--step", type=int, metavar="15|30|60", help="Minutes in a target. [default: 60]"
    ),
    "refresh": click.option(
        "--refresh/--no-refresh",
        default=None,
        help="Issue again at each step, from the latest readings. [default: off]",
    ),
}
OUTLOOK = {
    "spans": click.option(
        "--spans/--no-spans",
        default=None,
        help="Intervals for each day's energy and for ramps too. [default: off]",
    ),
    "paths": click.option(
        "--paths", type=int, metavar="N", help="Scenario paths too. [default: 0]"
    ),
    "day_timezone": click.option(
        "--day-timezone", metavar="ZONE", help="Of the days whose energy is given. [default: UTC]"
    ),
}
FLEET_SETTINGS = {
    **TARGETS,
    **OUTLOOK,
    "coverages": click.option(
        "--coverage", "coverages", type=float, multiple=True, help="Such as 0.9. May be repeated."
    ),
    "window_days": click.option(
        "--window-days", type=int, help="Length of the calibration window. [default: 365]"
    ),
    "scored_missing_share": click.option(
        "--scored-missing-share",
        type=float,
        help="Of capacity, that may lack a reading in an hour that is scored. [default: 0]",
    ),
    "samples": click.option("--samples", type=int, help="Monte Carlo draws. [default: 4096]"),
    "zones": click.option(
        "--zones/--no-zones", default=None, help="Intervals for each zone too. [default: on]"
    ),
    "curve": click.option(
        "--curve/--no-curve", default=None, help="The full quantile curve too. [default: off]"
    ),
}


def configured(*groups: dict[str, Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add `--config` and these groups of flags, each keyed by the setting that it gives."""
    options = {name: option for group in (*groups, _FILE) for name, option in group.items()}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in options}
            command(config=Config.load(given.pop("config"), **given), **arguments)

        for option in reversed(options.values()):
            option(run)
        return run

    return decorate


def fleet_name(given: str | None, folder: Path) -> str:
    name = folder.resolve().name if given is None else given
    if not 0 < len(name) <= NAME_LENGTH or name != name.encode(errors="replace").decode():
        raise SettingError(f"a fleet's name is 1 to {NAME_LENGTH} characters: set --fleet-id")
    return name
