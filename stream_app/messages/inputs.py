"""The public input messages, field by field. `schemas/` is generated from these."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct

from stream_app.messages import limits

Name = Annotated[str, Meta(min_length=1, max_length=limits.NAME_LENGTH)]
Time = Annotated[datetime, Meta(tz=True, description="RFC 3339, with Z or an offset.")]
Revision = Annotated[
    int, Meta(ge=0, le=limits.REVISION, description="A higher revision replaces a lower one.")
]
Member = Annotated[int, Meta(ge=0, le=limits.REVISION)]


class InputMessage(Struct, kw_only=True):
    schema_version: Literal[1]
    fleet_id: Name


class SiteEntry(Struct, kw_only=True):
    """A site from `effective_from` (default: now) until `effective_until` or its next entry."""

    site_id: Name
    capacity_mw: Annotated[
        float,
        Meta(ge=0, le=limits.CAPACITY_MW, description="Its rating. A site of 0 MW is left out."),
    ]
    technology: Annotated[
        Name | None, Meta(description='Such as "solar" or "wind". Only solar sites follow the sun.')
    ] = None
    latitude: Annotated[
        float | None,
        Meta(description="Degrees north. The place gives the night and the neighbours."),
    ] = None
    longitude: Annotated[float | None, Meta(description="Degrees east.")] = None
    zone: Annotated[
        Name | None, Meta(description="A group of sites that gets intervals of its own.")
    ] = None
    provider: Annotated[Name | None, Meta(description="Who forecasts it, for the dashboard.")] = (
        None
    )
    effective_from: Annotated[
        Time | None, Meta(description="A change never reaches back before it became known.")
    ] = None
    effective_until: Annotated[Time | None, Meta(description="When it retires.")] = None
    availability: (
        Annotated[float, Meta(ge=0, le=1, description="The share of the site that is in service.")]
        | None
    ) = None


class SitesMessage(InputMessage, kw_only=True):
    """Adds or changes sites. Sites that it does not name stay as they are."""

    sites: Annotated[list[SiteEntry], Meta(min_length=1, max_length=limits.SITES)]


class ForecastMessage(InputMessage, kw_only=True):
    """One site's run or, with scope "system" and no site, a fleet-level forecast.

    It has `levels` and `quantiles_mw`, or `point_mw`, or both: then a row without quantiles uses
    its point.
    """

    site_id: Name | None = None
    scope: Literal["site", "system"] = "site"
    issued_at: Annotated[
        Time, Meta(description="The provider's label. Of two runs for a target, the later wins.")
    ]
    revision: Revision = 0
    available_at: Annotated[
        Time | None, Meta(description="When the run could first have been known.")
    ] = None
    provider: Annotated[
        Name | None, Meta(description="Tells apart several providers of one site.")
    ] = None
    minutes: Annotated[
        Literal[15, 30, 60] | None,
        Meta(description="Of each target. By default 60, unless the starts lie closer."),
    ] = None
    levels: (
        Annotated[
            list[float],
            Meta(min_length=3, max_length=limits.LEVELS, description="Non-exceedance, 0 to 1."),
        ]
        | None
    ) = None
    starts: Annotated[
        list[Time],
        Meta(min_length=1, max_length=limits.FORECAST_ROWS, description="Of each row's target."),
    ]
    quantiles_mw: (
        Annotated[
            list[list[float | None] | None],
            Meta(description="Mean MW: one row for each start, one value for each level."),
        ]
        | None
    ) = None
    point_mw: (
        Annotated[list[float | None], Meta(description="Mean MW: one value for each start.")] | None
    ) = None
    member: Annotated[
        Member | list[Member | None] | None,
        Meta(description="The ensemble member of all of point_mw, or of each value."),
    ] = None


class Measurement(Struct, kw_only=True):
    start: Time
    power_mw: Annotated[
        float | None, Meta(description="The mean over the interval. Null is missing, never zero.")
    ]
    minutes: Literal[5, 15, 30, 60] = 60
    reported_at: Annotated[
        Time | None, Meta(description="When it became known. By default, the interval's end.")
    ] = None
    revision: Revision = 0
    flag: (
        Annotated[
            str,
            Meta(
                max_length=limits.NAME_LENGTH,
                description='"curtailed" or "outage". Any other flag marks the reading as suspect.',
            ),
        ]
        | None
    ) = None


class ReadingEntry(Measurement, kw_only=True):
    """A site's mean power over `minutes` from `start`."""

    site_id: Name


class SystemReadingEntry(Measurement, kw_only=True):
    """The mean power of a zone or, without one, of the whole fleet."""

    zone: Name | None = None


class ActualsMessage(InputMessage, kw_only=True):
    """Meter readings, for any sites and times."""

    readings: Annotated[list[ReadingEntry], Meta(min_length=1, max_length=limits.READINGS)]


class SystemActualsMessage(InputMessage, kw_only=True):
    """Readings of meters on the whole fleet or on zones. They take precedence over the sites'."""

    readings: Annotated[list[SystemReadingEntry], Meta(min_length=1, max_length=limits.READINGS)]


class TickMessage(InputMessage, kw_only=True):
    """Only on the history topic: everything issued before `through` has been sent."""

    through: Time
