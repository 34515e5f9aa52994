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


class InputMessage(Struct, kw_only=True):
    schema_version: Literal[1]
    fleet_id: Name


class SiteEntry(Struct, kw_only=True):
    """A site from `effective_from` (default: now) until `effective_until` or its next entry."""

    site_id: Name
    capacity_mw: Annotated[float, Meta(ge=0, le=limits.CAPACITY_MW)]
    technology: Name | None = None
    latitude: float | None = None
    longitude: float | None = None
    zone: Name | None = None
    provider: Name | None = None
    effective_from: Time | None = None
    effective_until: Time | None = None


class SitesMessage(InputMessage, kw_only=True):
    """Adds or changes sites. Sites that it does not name stay as they are."""

    sites: Annotated[list[SiteEntry], Meta(min_length=1, max_length=limits.SITES)]


class ForecastMessage(InputMessage, kw_only=True):
    """One site's whole run or, with scope "system" and no site, a fleet-level forecast."""

    site_id: Name | None = None
    scope: Literal["site", "system"] = "site"
    issued_at: Time
    revision: Revision = 0
    levels: Annotated[
        list[float],
        Meta(min_length=3, max_length=limits.LEVELS, description="Non-exceedance, from 0 to 1."),
    ]
    starts: Annotated[
        list[Time],
        Meta(
            min_length=1,
            max_length=4 * limits.LEAD_HOURS,
            description="The start of each target hour.",
        ),
    ]
    quantiles_mw: Annotated[
        list[list[float | None]],
        Meta(description="Mean MW: one row for each start, one value for each level."),
    ]


class ReadingEntry(Struct, kw_only=True):
    """A site's mean power over `minutes` from `start`."""

    site_id: Name
    start: Time
    power_mw: float | None
    minutes: Literal[5, 15, 30, 60] = 60
    reported_at: Time | None = None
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


class ActualsMessage(InputMessage, kw_only=True):
    """Meter readings, for any sites and times."""

    readings: Annotated[list[ReadingEntry], Meta(min_length=1, max_length=limits.READINGS)]


class TickMessage(InputMessage, kw_only=True):
    """Only on the history topic: everything issued before `through` has been sent."""

    through: Time
