"""The public coverage message."""

from datetime import datetime
from typing import Annotated, ClassVar, Literal

from msgspec import Meta, Struct, field

from stream_app.messages.outputs import Node, Output
from stream_app.messages.spans import SpanKind

CheckVerdict = Literal["ok", "doubtful", "low", "high"]


class Score(Struct, kw_only=True):
    """How the published intervals of one coverage did. Widths are shares of capacity."""

    coverage: float
    hours: int
    picp: Annotated[float, Meta(description="The share of outcomes inside the interval.")]
    aiw: Annotated[float, Meta(description="The mean width.")]
    winkler: Annotated[
        float, Meta(description="The mean of the width plus a penalty for each miss.")
    ]


class Check(Struct, kw_only=True):
    """Whether the last `days` covered what chance allows, given that misses come in runs."""

    coverage: float
    days: int
    hours: int
    effective_hours: Annotated[float, Meta(description="The independent trials they are worth.")]
    picp: float
    lower: Annotated[float, Meta(description="A calibrated stream's picp is rarely below this.")]
    upper: Annotated[float, Meta(description="Nor above this.")]
    doubtful_below: Annotated[float, Meta(description="It is below this now and then.")]
    verdict: Annotated[CheckVerdict, Meta(description='"low" is the alert.')]
    estimated: Annotated[
        bool,
        Meta(description="Too few hours were fully metered, so it rests on estimates in part."),
    ] = False


class LeadScores(Struct):
    lead: Annotated[str, Meta(description='A bucket of lead hours, such as "13-24".')]
    scores: list[Score]


class RefreshScores(Struct):
    """How the refreshed intervals of one lead did, after the warm-up."""

    lead_minutes: Annotated[int, Meta(description="0 is the step that had just begun.")]
    scores: list[Score]
    checks: list[Check]


class SpanScores(Struct, kw_only=True):
    """How one kind of span did. Here the `hours` of energy are days, and its widths are shares of
    a day at capacity.
    """

    kind: SpanKind
    hours: Annotated[int, Meta(description="Its usual length: 24 for energy, and 1 or 3.")]
    scores: list[Score]
    checks: list[Check]


class ScoredHour(Struct, kw_only=True):
    start: datetime
    actual_mw: float
    estimated_share: Annotated[float, Meta(description="Capacity with no usable reading.")]


class ProviderRank(Struct, kw_only=True):
    """How one provider did lately, at sites that have several. Recent days count the most."""

    provider: Annotated[str | None, Meta(description="Null for forecasts that name none.")]
    hours: Annotated[int, Meta(description="The site-hours on which it was judged.")]
    loss_mw: Annotated[float, Meta(description="Its mean pinball loss at P10, P50 and P90.")]
    combined_loss_mw: Annotated[float, Meta(description="The combination's, in the same hours.")]
    gain: Annotated[float, Meta(description="The share of its loss that the combination saves.")]
    weight: Annotated[float, Meta(description="Its mean share in the combination now.")]


class Coverage(Output, kw_only=True):
    """Rolling scores of one node's published intervals, over metered hours that are not dark."""

    topic: ClassVar[str] = "coverage"
    fleet_id: str
    node: Node
    method: str
    published_at: datetime
    since: datetime
    until: datetime
    scores: Annotated[list[Score], Meta(description="Against output as it was metered.")]
    scores_unflagged: Annotated[
        list[Score], Meta(description="Without hours flagged as curtailed or on outage.")
    ]
    by_lead: list[LeadScores]
    new_hours: Annotated[
        list[ScoredHour], Meta(description="Hours settled or revised since the last message.")
    ]
    counters: Annotated[dict[str, int], Meta(description="The fleet's running totals.")]
    checks: Annotated[
        list[Check],
        Meta(description="Without flagged readings or the warm-up. Empty while hours are too few."),
    ] = field(default_factory=list)
    refreshed: Annotated[
        list[RefreshScores],
        Meta(description="With `refresh` on. The other scores are of intervals before a refresh."),
    ] = field(default_factory=list)
    providers: Annotated[
        list[ProviderRank],
        Meta(description="The best first. Empty unless a site of this node has several."),
    ] = field(default_factory=list)
    spans: Annotated[list[SpanScores], Meta(description="Empty unless spans are on.")] = field(
        default_factory=list
    )
