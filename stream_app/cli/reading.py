"""The flags that settle what a file leaves open, shared by every command that reads files."""

import functools
from collections.abc import Callable
from typing import Any

import click

from stream_app.files.options import ReadOptions


def read_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags, and pass them to the command as `reading`."""

    @click.option("--timezone", help="Zone of times that have no offset.")
    @functools.wraps(command)
    def with_reading(*args: Any, timezone: str | None, **kwargs: Any) -> Any:
        return command(*args, reading=ReadOptions(timezone=timezone), **kwargs)

    return with_reading
