"""The public messages about several steps at once: spans and paths."""

from datetime import datetime
from typing import Annotated, ClassVar, Literal

from msgspec import Meta, Struct

from stream_app.messages.outputs import Node, Output, Status

SpanKind = Literal["energy", "ramp"]


class Companion(Output, kw_only=True):
    """Goes with the intervals message of the same node, method, cycle and revision."""

    fleet_id: str
    node: Node
    method: str
    cycle: datetime
    revision: int
    issued_at: Annotated[datetime, Meta(description="Nothing reported after this was used.")]
    published_at: datetime
    status: Annotated[Status, Meta(description="The least trustworthy status of any part.")]
    history: Annotated[bool, Meta(description="Made while history was loaded: not live.")] = False


class SpanInterval(Struct, gc=False):
    """In MWh for energy, and in MW for a ramp."""

    coverage: float
    lower: float
    upper: float


class Span(Struct, kw_only=True, omit_defaults=True):
    """The energy from `start` up to `end`, or the power at `end` less that at `start`."""

    kind: SpanKind
    start: datetime
    end: datetime
    status: Status
    median: float
    intervals: list[SpanInterval]
    metered: Annotated[
        float | None, Meta(description="Of a day that has begun: the MWh already read, included.")
    ] = None


class Spans(Companion, kw_only=True):
    """One node's intervals for each day's energy, and for ramps of 1 and 3 hours."""

    topic: ClassVar[str] = "spans"
    day_timezone: Annotated[str, Meta(description="Days run from midnight to midnight here.")]
    spans: list[Span]


class Paths(Companion, kw_only=True):
    """Equally likely courses of one node's output. Paths of one number belong together across
    nodes. Many long paths are sent in several messages.
    """

    topic: ClassVar[str] = "paths"
    seed: int
    paths: Annotated[int, Meta(description="How many were drawn, in all parts.")]
    first_path: Annotated[int, Meta(description="The number of this part's first, from 0.")]
    minutes: Annotated[int, Meta(description="The length of a step.")]
    starts: list[datetime]
    power_mw: Annotated[list[list[float]], Meta(description="For each path, one for each start.")]
