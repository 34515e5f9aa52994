"""The reference of the Python API, from signatures and docstrings."""

import inspect
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

import fleetband
from docs.generator.markdown import described, prose, table

_ELSEWHERE = {
    "Config": "settings.md#of-the-service",
    "FleetSettings": "settings.md#of-a-fleet",
    "Intervals": "messages.md#intervals",
    "Paths": "messages.md#paths",
    "Spans": "messages.md#spans",
}
_LONGEST_DEFAULT = 40


def page() -> Iterator[str]:
    yield "# Python API"
    yield prose(fleetband.__doc__)
    for name in sorted(fleetband.__all__, key=str.lower):
        value = getattr(fleetband, name)
        yield f"## {name}"
        if not callable(value):
            yield f"`{np.asarray(value).tolist()}`"
        elif name in _ELSEWHERE:
            yield f"See [its fields]({_ELSEWHERE[name]})."
            yield from _callable("Config.load", value.load) if name == "Config" else ()
        else:
            yield from (_class if inspect.isclass(value) else _callable)(name, value)


def _class(name: str, kind: type) -> Iterator[str]:
    base = kind.__mro__[1].__name__
    yield from _callable(name, kind)
    if base in fleetband.__all__:
        yield f"It is a kind of [{base}](#{base.lower()})."
    else:
        yield from _members(name, kind)


def _callable(name: str, value: Any) -> Iterator[str]:
    """A class that is only ever returned has no signature worth showing."""
    if name != "Backtest" and not (inspect.isclass(value) and issubclass(value, Exception)):
        yield f"```text\n{name}({', '.join(_parameters(value))})\n```"
    if not (value.__doc__ or "").startswith(f"{name}("):  # a dataclass without a docstring
        yield prose(value.__doc__)
    owners = reversed(value.__mro__) if inspect.isclass(value) else [value]
    meanings = {key: text for one in owners for key, text in described(one.__doc__).items()}
    yield table(("Name", "Meaning"), ((f"`{key}`", text) for key, text in meanings.items()))


def _parameters(value: Any) -> Iterator[str]:
    starred = False
    for name, parameter in inspect.signature(value).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and not starred:
            starred = True
            yield "*"
        if name != "self":
            shown = str(parameter.replace(annotation=parameter.empty))
            yield shown if len(shown) <= len(name) + _LONGEST_DEFAULT else f"{name}=..."


def _members(name: str, kind: type) -> Iterator[str]:
    """Those with a docstring that our own classes define."""
    ours = [one for one in kind.__mro__ if one.__module__.startswith(("fleetband", "stream_app"))]
    for member in sorted({key for one in ours for key in vars(one) if not key.startswith("_")}):
        value = getattr(kind, member)
        if isinstance(value, property | cached_property) and value.__doc__:
            yield f"### {name}.{member}"
            yield prose(value.__doc__)
        elif inspect.isroutine(value) and value.__doc__:
            yield f"### {name}.{member}"
            yield from _callable(member, value)
