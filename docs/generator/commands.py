"""The reference of the commands, from their help."""

import inspect
import textwrap
from collections.abc import Iterator

import click

from docs.generator.markdown import table
from stream_app.cli.main import fleetband


def page() -> Iterator[str]:
    yield "# Commands"
    yield "Each command prints this with `--help`."
    yield from _below(fleetband, click.Context(fleetband, info_name="fleetband"))


def _below(group: click.Group, parent: click.Context) -> Iterator[str]:
    for name in group.list_commands(parent):
        command = group.get_command(parent, name)
        assert command
        context = click.Context(command, parent, name)
        yield f"{'#' * len(context.command_path.split())} {context.command_path}"
        yield f"`{' '.join([context.command_path, *command.collect_usage_pieces(context)])}`"
        text, _, examples = inspect.cleandoc(command.help or "").partition("\b\nExamples:\n")
        yield text.replace("\b\n", "").strip()
        yield examples and f"```sh\n{textwrap.dedent(examples)}\n```"
        flags = filter(None, (parameter.get_help_record(context) for parameter in command.params))
        yield table(("Flag", "Meaning"), ((_code(flag), text) for flag, text in flags))
        if isinstance(command, click.Group):
            yield from _below(command, context)


def _code(flag: str) -> str:
    """A bar cannot stand in code inside a table."""
    return f"`{flag.replace('|', ', ')}`"
