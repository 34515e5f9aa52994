"""What a file does not say about itself, so that the user must."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Conventions that a table leaves open. Public."""

    timezone: str | None = None
    day_first: bool | None = None
    interval_ending: bool = False
    unit: str | None = None
    exceedance: bool | None = None
