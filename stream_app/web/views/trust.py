"""Whether a fleet's intervals can be relied on, and if not, why. No I/O, and the time is given."""

from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Meta, Struct

from stream_app.engine.scope import scope_of
from stream_app.messages.coverage import Check
from stream_app.messages.outputs import Intervals
from stream_app.messages.times import HOUR, to_seconds, to_text
from stream_app.methods.catalog import find_method
from stream_app.methods.grid import HOURS_A_DAY, MINUTE
from stream_app.store.records import WorkerInfo
from stream_app.web.views.snapshot import READINGS_LATE_HOURS, Snapshot

Trust = Literal["bad", "waiting", "caution", "good"]
WORST_FIRST: tuple[Trust, ...] = ("bad", "waiting", "caution", "good")
Freshness = Literal["fresh", "stale", "historical"]

GRACE_HOURS = 1
LEAST_TRIALS = 10
"""With fewer effective hours the band is so wide that being within it says little."""
NOTABLE_MISSING_SHARE = 0.05
_NAMES_SHOWN = 3


class Finding(Struct):
    """One thing that bears on trust. The codes are public; the texts may change."""

    code: str
    trust: Annotated[Trust, Meta(description="The most trust that it allows.")]
    text: str


def freshness(snapshot: Snapshot, now: float) -> Freshness | None:
    """Stale once two cycles in a row are overdue, or for a daily feed one.

    "historical" is a feed of the past that is running now: a warm-up, or the demo.
    """
    message = snapshot.intervals
    if message is None:
        return None
    ends, published = (
        to_seconds(message.hours[-1].start) + message.minutes * MINUTE,
        to_seconds(message.published_at),
    )
    if ends <= published:
        return "historical" if now - published < GRACE_HOURS * HOUR else "stale"
    # A refresh makes a new message from old forecasts, so it is the runs that count.
    cycles = snapshot.core.run_cycles.get(scope_of(find_method(snapshot.method)), [])
    two_gaps = cycles[-1] - cycles[0] if len(cycles) > 2 else 0
    hours = (two_gaps if 0 < two_gaps < HOURS_A_DAY else HOURS_A_DAY) + GRACE_HOURS
    return "fresh" if now < min(_runs_came_at(snapshot, message) + hours * HOUR, ends) else "stale"


def _runs_came_at(snapshot: Snapshot, message: Intervals) -> int:
    cycles = snapshot.core.run_cycles.get(scope_of(find_method(snapshot.method)), [])
    is_later = cycles and cycles[-1] * HOUR < to_seconds(message.cycle)
    return cycles[-1] * HOUR if is_later else to_seconds(message.issued_at)


def findings(snapshot: Snapshot, owner: WorkerInfo | None, now: float) -> list[Finding]:
    """The gravest first."""
    found = [*_of_service(snapshot, owner), *_of_intervals(snapshot, now), *_of_coverage(snapshot)]
    return sorted(found, key=lambda finding: WORST_FIRST.index(finding.trust))


def warm_up_hours(message: Intervals | None) -> int | None:
    """The past hours behind the target hour that has the fewest, while any is warming up."""
    hours = message.hours if message else []
    sizes = [hour.effective_sample_size for hour in hours if hour.status == "warming_up"]
    return int(min(sizes)) if sizes else None


def _of_service(snapshot: Snapshot, owner: WorkerInfo | None) -> Iterator[Finding]:
    if snapshot.info.halted:
        yield Finding("halted", "bad", f"The engine has halted this fleet: {snapshot.info.halted}")
    if owner is None:
        yield Finding("unserved", "bad", "No running worker owns this fleet.")
    elif owner.problems:
        yield Finding("worker_not_ready", "bad", f"Its worker is not ready: {owner.problems[0]}")


def _of_intervals(snapshot: Snapshot, now: float) -> Iterator[Finding]:
    message = snapshot.intervals
    if snapshot.unreadable:
        text = f"Its state in Redis cannot be read: {snapshot.unreadable}"
        yield Finding("unreadable", "bad", text)
        return
    if message is None:
        yield Finding("no_intervals", "waiting", "No forecast has been turned into intervals yet.")
        return
    if freshness(snapshot, now) == "stale":
        issued = to_text(_runs_came_at(snapshot, message))
        yield Finding("stale", "bad", f"New forecasts are overdue: the last were issued {issued}.")
    if (hours := warm_up_hours(message)) is not None:
        text = (
            f"Calibration has {hours} of the {snapshot.settings.min_history} past hours that it "
            "needs. Until then the intervals are wide on purpose."
        )
        yield Finding("warming_up", "waiting", text)
    if find_method(snapshot.method).calibrator is None:
        yield Finding(
            "uncalibrated", "caution", f"The method {snapshot.method} does not calibrate."
        )
    if message.missing_sites:
        names = _some([site.site_id for site in message.missing_sites])
        share = message.missing_share
        text = f"Up to {share:.1%} of capacity runs on a fallback forecast: {names}."
        yield Finding("degraded", "caution" if share >= NOTABLE_MISSING_SHARE else "good", text)
    elif message.status == "degraded":
        text = "Some targets are wide on purpose: their forecasts have no spread, or a new lead."
        yield Finding("degraded", "caution", text)
    if seeming := [outage.site_id for outage in message.outages if not outage.stated]:
        text = f"Seems to be out, by its meter: {_some(seeming)}. The intervals allow for that."
        yield Finding("sites_out", "caution", text)
    if stated := [outage.site_id for outage in message.outages if outage.stated]:
        yield Finding(
            "sites_limited", "good", f"Stated to be out, in whole or part: {_some(stated)}."
        )
    if snapshot.readings_late:
        text = (
            f"None of the last {READINGS_LATE_HOURS} hours has enough sound readings to be scored, "
            "so a drift would go unseen."
        )
        yield Finding("readings_late", "caution", text)


def _of_coverage(snapshot: Snapshot) -> Iterator[Finding]:
    checks = snapshot.coverage.checks if snapshot.coverage else []
    is_early = all(check.effective_hours < LEAST_TRIALS for check in checks)
    if low := [check for check in checks if check.verdict == "low"]:
        worst = min(low, key=lambda check: check.picp - check.lower)
        text = f"{_covered(worst)}; chance explains no less than {worst.lower:.1%}."
        yield Finding("coverage_low", "bad", text)
    elif doubtful := [check for check in checks if check.verdict == "doubtful"]:
        worst = min(doubtful, key=lambda check: check.picp - check.doubtful_below)
        text = f"{_covered(worst)}. That is unusual, though chance may still explain it."
        yield Finding("coverage_doubtful", "caution", text)
    elif high := [check for check in checks if check.verdict == "high"]:
        worst = max(high, key=lambda check: check.picp - check.upper)
        yield Finding("coverage_high", "good", f"{_covered(worst)}: they are wider than need be.")
    elif is_early and snapshot.intervals and warm_up_hours(snapshot.intervals) is None:
        yield Finding("unchecked", "caution", "Too few hours have been scored to check coverage.")
    for lead in snapshot.coverage.refreshed if snapshot.coverage else []:
        if low := [check for check in lead.checks if check.verdict == "low"]:
            text = f"{_covered(low[-1])}, when refreshed {lead.lead_minutes} minutes ahead."
            yield Finding("refresh_coverage_low", "bad", text)
            break
    if any(check.estimated for check in checks):
        text = "Few hours are fully metered, so the checks rest in part on estimated output."
        yield Finding("checks_estimated", "good", text)
    for spans in snapshot.coverage.spans if snapshot.coverage else []:
        if low := [check for check in spans.checks if check.verdict == "low"]:
            worst = min(low, key=lambda check: check.picp - check.lower)
            what = "daily energy" if spans.kind == "energy" else f"{spans.hours}-hour ramps"
            text = (
                f"The {100 * worst.coverage:g}% intervals for {what} covered {worst.picp:.1%} "
                f"in the last {worst.days} days; chance explains no less than {worst.lower:.1%}."
            )
            yield Finding("span_coverage_low", "caution", text)
    if snapshot.low_zones:
        text = f"Coverage is too low in {_some(snapshot.low_zones)}."
        yield Finding("zone_coverage_low", "caution", text)


def _covered(check: Check) -> str:
    return (
        f"The {100 * check.coverage:g}% intervals covered {check.picp:.1%} "
        f"of {check.hours} hours in the last {check.days} days"
    )


def _some(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
