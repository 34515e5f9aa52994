"""The API's query parameters. They are public, and the OpenAPI description is made from them."""

from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta, Struct

from stream_app.errors import InputError
from stream_app.messages.events import FLEET
from stream_app.messages.outputs import Node
from stream_app.messages.settings import MOST_PATHS
from stream_app.messages.times import parse_time

Q = TypeVar("Q", bound="Query")
_TIME = "A time such as 2026-06-01T15:00Z. Without an offset it is UTC."


class Query(Struct, kw_only=True):
    """No parameters."""


class NodeQuery(Query, kw_only=True):
    node: Node = FLEET
    method: Annotated[str | None, Meta(description="By default, the fleet's main one.")] = None


class RangeQuery(NodeQuery, kw_only=True):
    since: Annotated[str | None, Meta(description=f"Hours that start from then. {_TIME}")] = None
    until: Annotated[str | None, Meta(description=f"Hours that start before then. {_TIME}")] = None

    def times(self) -> tuple[datetime | None, datetime | None]:
        since, until = _time(self.since, "since"), _time(self.until, "until")
        if since and until and until <= since:
            raise InputError("until must be after since")
        return since, until


class ScoresQuery(NodeQuery, kw_only=True):
    coverage: Annotated[float, Meta(ge=0.01, le=0.99, description="Such as 0.9.")] = 0.9
    time_zone: Annotated[str, Meta(description="Of the hours of the day: an IANA name.")] = "UTC"


class SitesQuery(NodeQuery, kw_only=True):
    limit: Annotated[int, Meta(ge=1, le=20_000, description="The most in each list.")] = 100


class PathsQuery(NodeQuery, kw_only=True):
    paths: Annotated[int, Meta(ge=1, le=MOST_PATHS, description="How many to draw.")] = 100
    seed: Annotated[int, Meta(ge=0, le=2**32, description="The topic's paths have seed 0.")] = 0


class EventsQuery(Query, kw_only=True):
    node: Annotated[str | None, Meta(description="Only this one. By default, all.")] = None
    method: Annotated[str | None, Meta(description="Only this one. By default, all.")] = None
    last_event_id: Annotated[
        str | None, Meta(description="Resume after this id. A Last-Event-ID header overrides it.")
    ] = None


def parse_query(given: Mapping[str, str], kind: type[Q]) -> Q:
    """A misspelt or repeated parameter is refused: ignoring it would answer another question."""
    fields = {field.name: field for field in msgspec.structs.fields(kind)}
    values = {}
    for name, text in given.items():
        if name not in fields:
            known = ", ".join(fields) or "none"
            raise InputError(f"unknown parameter {name!r}; this route takes {known}")
        if name in values:
            raise InputError(f"the parameter {name} is given twice")
        try:
            number = fields[name].default.__class__ in (int, float)
            values[name] = msgspec.convert(text, fields[name].type, strict=not number)
        except msgspec.ValidationError as error:
            raise InputError(f"the parameter {name} is {text!r}: {error}") from None
    return kind(**values)


def _time(text: str | None, name: str) -> datetime | None:
    try:
        return None if text is None else parse_time(text, name)
    except OverflowError:
        raise InputError(f"{name} is {text!r}, which is out of range") from None
    except ValueError as error:
        hint = "; write a + in a URL as %2B" if " " in (text or "") else ""
        raise InputError(f"{error}{hint}") from None
