"""The journal records that put a mistake right. The owner acts on them; no engine sees one.

Times are epoch seconds. These are stored: add fields only with a default.
"""

from typing import Literal

from msgspec import Struct

from stream_app.messages.settings import FleetSettings
from stream_app.messages.times import to_text


class Remove(Struct, frozen=True, tag="remove"):
    """The fleet is gone, until an input names it again."""

    def __str__(self) -> str:
        return "the removal"


class Reset(Struct, frozen=True, tag="reset"):
    """The fleet forgets all but its settings."""

    def __str__(self) -> str:
        return "the reset"


class Withdraw(Struct, frozen=True, tag="withdraw"):
    """Takes back the readings that start, or the runs issued, from `since` up to `until`.

    It concerns only what the journal holds before it, so the period can be sent again.
    """

    kind: Literal["readings", "forecasts"]
    since: int
    until: int
    sites: tuple[str, ...] = ()  # none means all

    def covers(self, site_id: str, time: int) -> bool:
        return self.since <= time < self.until and (not self.sites or site_id in self.sites)

    def __str__(self) -> str:
        sites = f" of {', '.join(map(repr, self.sites))}" if self.sites else ""
        period = f"from {to_text(self.since)} until {to_text(self.until)}"
        return f"the withdrawal of the {self.kind}{sites} {period}"


class Undo(Struct, frozen=True, tag="undo"):
    """Takes back the removal, reset or withdrawal at this journal offset, if it is the latest."""

    offset: int


class Recalibrate(Struct, frozen=True, tag="recalibrate"):
    """Asks for the fleet's state to be made anew from its journal."""


class Handover(Struct, frozen=True, tag="handover"):
    """Here the state that was made anew takes over. The owner writes it once that is ready.

    Entries below the offset `through` count in the order in which they could have been known, and
    with these settings. Later ones count as they came.
    """

    through: int
    settings: FleetSettings
    refusal: str | None = None  # why no state could be made; the old one then stays


Correction = Remove | Reset | Withdraw | Undo | Recalibrate | Handover
