"""Every public name that a program can depend on, as lines of text."""

import inspect
from importlib import import_module

import click

from stream_app.cli.main import fleetband
from stream_app.config import Config
from stream_app.engine.counters import COUNTERS
from stream_app.messages.settings import FleetSettings
from stream_app.methods.catalog import METHODS


def public_surface():
    """For each thing, its parts. A later release may only add things, and parts to them."""
    surface = {
        "settings": [*Config.__struct_fields__, *FleetSettings.__struct_fields__],
        "methods": list(METHODS),
        "counters": list(COUNTERS),
        **dict(_commands(fleetband, "fleetband")),
    }
    for package in ("stream_app.client", "stream_app.backtest", "fleetband"):
        module = import_module(package)
        for name in module.__all__:
            thing = getattr(module, name)
            surface[f"{package}.{name}"] = _arguments(thing)
            if not inspect.isclass(thing):
                continue
            for part, method in inspect.getmembers(thing, inspect.isfunction):
                if not part.startswith("_"):
                    surface[f"{package}.{name}.{part}"] = _arguments(method)
    return {name: " ".join(parts) for name, parts in surface.items()}


def _commands(command, name):
    yield name, [flag for p in command.params for flag in (*p.opts, *p.secondary_opts)]
    if isinstance(command, click.Group):
        for part in command.list_commands(None):
            yield from _commands(command.get_command(None, part), f"{name} {part}")


def _arguments(thing):
    try:
        parameters = enumerate(inspect.signature(thing).parameters.values())
    except (TypeError, ValueError):  # a constant, or an exception
        return []
    return [p.name if p.kind == p.KEYWORD_ONLY else f"{n}:{p.name}" for n, p in parameters]
