"""The public output messages. All are public; `schemas/` is generated from them.

Later releases may add fields, so a reader ignores those it does not know.
"""

from datetime import datetime
from typing import Annotated, ClassVar, Literal

import msgspec
from msgspec import Meta, Struct, field

Status = Literal["calibrated", "degraded", "warming_up", "uncalibrated", "dark"]
Fallback = Literal["previous_run", "adjacent_hours", "peers", "history", "capacity"]
Id = Annotated[str, Meta(description="One id always has the same bytes: drop duplicates by it.")]
Node = Annotated[str, Meta(description='"fleet", or the name of a zone.')]


class Output(Struct, kw_only=True):
    topic: ClassVar[str]
    schema_version: Literal[1] = 1
    id: Id

    def encode(self) -> bytes:
        return msgspec.json.encode(self)


class Interval(Struct, gc=False):
    """A central interval: output falls below and above it equally often."""

    coverage: float
    lower_mw: float
    upper_mw: float


class TargetHour(Struct, kw_only=True, omit_defaults=True):
    """One target: an hour or, where the fleet's step is shorter, that many minutes."""

    start: datetime
    lead_hours: Annotated[int, Meta(description="From the cycle to the hour of start.")]
    status: Status
    capacity_mw: float
    median_mw: float
    site_medians_mw: Annotated[float, Meta(description="The sum of the sites' own medians.")]
    intervals: list[Interval]
    effective_sample_size: Annotated[float, Meta(description="Past hours behind the calibration.")]
    missing_share: Annotated[float, Meta(description="Capacity that needed a fallback forecast.")]
    quantiles_mw: Annotated[
        list[float] | None, Meta(description="The whole curve, at the message's levels.")
    ] = None
    repeat: Annotated[
        bool, Meta(description="An earlier message had this target from the same forecasts.")
    ] = False


class MissingSite(Struct):
    site_id: str
    fallback: Fallback
    hours: int


class Outage(Struct):
    """A site whose forecast is scaled down, because it is out or seems to be."""

    site_id: str
    since: datetime
    stated: Annotated[bool, Meta(description="By its `availability`; otherwise by its meter.")]


class Intervals(Output, kw_only=True):
    """One node's intervals for all open targets. A higher cycle or revision replaces the rest."""

    topic: ClassVar[str] = "intervals"
    fleet_id: str
    node: Node
    method: str
    cycle: Annotated[datetime, Meta(description="The hour of issued_at.")]
    revision: Annotated[int, Meta(description="Counts the messages of one cycle, from 0.")]
    issued_at: Annotated[datetime, Meta(description="Nothing known after this was used.")]
    published_at: Annotated[
        datetime, Meta(description="When the record arrived that brought it about.")
    ]
    status: Annotated[Status, Meta(description="The least trustworthy status of any hour.")]
    missing_share: Annotated[float, Meta(description="The largest of any hour.")]
    missing_sites: Annotated[list[MissingSite], Meta(description="The largest 1,000 at most.")]
    levels: Annotated[
        list[float] | None, Meta(description="Of each hour's quantiles_mw, if `curve` is set.")
    ]
    hours: Annotated[list[TargetHour], Meta(description="Every open target, whatever its length.")]
    history: Annotated[bool, Meta(description="Made while history was loaded: not live.")] = False
    minutes: Annotated[int, Meta(description="The length of each target.")] = 60
    outages: Annotated[list[Outage], Meta(description="The largest 1,000 at most.")] = field(
        default_factory=list
    )


class Rejected(Output, kw_only=True):
    """A message, or part of one, that was not used. The original stays at its origin."""

    topic: ClassVar[str] = "rejected"
    fleet_id: str | None
    code: Annotated[str, Meta(description="The kind of reason, from a short fixed list.")]
    reason: str
    partial: Annotated[bool, Meta(description="True if the rest of the message was used.")]
    origin_topic: Annotated[
        str | None, Meta(description="With the partition and offset, where the original is.")
    ] = None
    origin_partition: int | None = None
    origin_offset: int | None = None
    excerpt: Annotated[str | None, Meta(description="The start of the message.")] = None


class Heartbeat(Struct, kw_only=True):
    """Sent every few seconds by the worker that owns a fleet, however quiet the fleet is."""

    schema_version: Literal[1] = 1
    fleet_id: str
    sent_at: datetime
    every_seconds: float
    latest_cycle: datetime | None
