"""Which sites are silent, and whose own forecasts are worst calibrated. The structs are public."""

from collections import defaultdict
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct
from scipy.special import ndtri

from stream_app.engine.inputs.meters import VERDICTS
from stream_app.engine.inputs.readings import Verdict
from stream_app.engine.inputs.sites import Registry
from stream_app.engine.learning.outcomes import SITE_SCORES, site_scores
from stream_app.engine.state import State
from stream_app.messages.outputs import Fallback, Node
from stream_app.methods.arrays import Floats, Integers
from stream_app.web.views.snapshot import Snapshot

DAYS = 7
COVERAGE = 0.8
"""From P10 to P90, which nearly every provider gives."""
SILENT_HOURS = 2
"""The newest hour's readings may still be on their way, so one unusable hour is no fault."""
LEAST_HOURS = 12
TABLES = (SITE_SCORES, VERDICTS)

Share = Annotated[float | None, Meta(description=f"Null with under {LEAST_HOURS} scored hours.")]


class Calibration(Struct, kw_only=True):
    """Where the readings fell against the sites' own intervals, which Fleetband never alters."""

    capacity_mw: float
    hours: Annotated[int, Meta(description="Scored site-hours.")]
    picp: Share
    below: Share
    above: Share
    picp_before: Annotated[float | None, Meta(description="In as many days before.")]


class SiteHealth(Calibration, kw_only=True):
    site_id: str
    zone: str | None
    provider: str | None
    fallback: Annotated[Fallback | None, Meta(description="If the newest cycle lacked its run.")]
    reading: Annotated[
        str | None,
        Meta(
            description=f"The newest hour's: {', '.join(dict.fromkeys(v.label for v in Verdict))}."
        ),
    ]
    silent_hours: Annotated[int, Meta(description="Since its last usable reading, up to `days`.")]

    @property
    def is_missing(self) -> bool:
        return self.fallback is not None or self.silent_hours >= SILENT_HOURS


class ProviderHealth(Calibration, kw_only=True):
    provider: str | None
    sites: int
    missing_sites: int


class Sites(Struct, kw_only=True):
    fleet_id: str
    node: Node
    coverage: float
    days: int
    site_count: int
    missing_count: int
    missing: Annotated[list[SiteHealth], Meta(description="Short of runs or readings; by size.")]
    sites: Annotated[list[SiteHealth], Meta(description="The worst calibrated first.")]
    providers: Annotated[list[ProviderHealth], Meta(description="The worst calibrated first.")]


def judged_hours(snapshot: Snapshot) -> range:
    return range(snapshot.read_until - 48 * DAYS, snapshot.read_until)


def sites(snapshot: Snapshot, cells: dict[bytes, bytes], limit: int) -> Sites:
    state, span = State.load(cells), judged_hours(snapshot)
    registry, grid = Registry(state), state.grid
    layout = registry.at(grid.hours(max(span.stop - 1, snapshot.core.latest_cycle or 0)))
    part = node.part if (node := layout.nodes().get(snapshot.node)) else slice(0)
    members, columns, capacity = layout.sites[part], layout.columns[part], layout.capacity[part]
    first, middle, end = (
        grid.hours(hour) for hour in (span.start, span[len(span) // 2], span.stop)
    )
    halves = (
        site_scores(registry).read(*half)[:, columns] for half in ((middle, end), (first, middle))
    )
    tallies = np.hstack([_tally(z) for z in halves]) / grid.per_hour
    verdicts = registry.table(VERDICTS).read(middle, end)[:, columns]
    verdicts = verdicts[: len(verdicts) - np.isfinite(verdicts[::-1]).any(axis=1).argmax()]
    silent = _silent_steps(verdicts) // grid.per_hour
    lacking = snapshot.intervals.missing_sites if snapshot.intervals else []
    fallbacks = {site.site_id: site.fallback for site in lacking}
    found, served = [], defaultdict(list)
    for k, site in enumerate(members):
        newest = verdicts[-1, k]
        served[site.provider].append(k)
        found.append(
            SiteHealth(
                site_id=site.site_id,
                zone=site.zone,
                provider=site.provider,
                fallback=fallbacks.get(site.site_id),
                reading=Verdict(int(newest)).label if np.isfinite(newest) else None,
                silent_hours=int(silent[k]),
                **_calibration(tallies[k], site.capacity_mw),
            )
        )
    providers = [
        ProviderHealth(
            provider=provider,
            sites=len(own),
            missing_sites=sum(found[k].is_missing for k in own),
            **_calibration(tallies[own].sum(axis=0), capacity[own].sum()),
        )
        for provider, own in served.items()
    ]
    missing = sorted((site for site in found if site.is_missing), key=lambda s: -s.capacity_mw)
    return Sites(
        fleet_id=snapshot.fleet_id,
        node=snapshot.node,
        coverage=COVERAGE,
        days=DAYS,
        site_count=len(found),
        missing_count=len(missing),
        missing=missing[:limit],
        sites=sorted(found, key=_worst_first)[:limit],
        providers=sorted(providers, key=_worst_first)[:limit],
    )


def _tally(z: Floats) -> Integers:
    """(sites, 3): the hours that were scored, below the interval and above it."""
    edge = ndtri((1 + COVERAGE) / 2)
    return np.column_stack([mask.sum(axis=0) for mask in (np.isfinite(z), z < -edge, z > edge)])


def _silent_steps(verdicts: Floats) -> Integers:
    usable = np.isin(verdicts, [Verdict.SOUND, Verdict.FLAGGED, Verdict.OUTAGE])
    since = ~np.logical_or.accumulate(usable[::-1], axis=0)
    hours: Integers = (since & np.isfinite(verdicts[::-1])).sum(axis=0)
    return hours


def _calibration(tally: Floats, capacity_mw: float) -> dict[str, Any]:
    hours, below, above, hours_before, below_before, above_before = tally.tolist()
    return {
        "capacity_mw": round(float(capacity_mw), 6),
        "hours": round(hours),
        "picp": _share(hours - below - above, hours),
        "below": _share(below, hours),
        "above": _share(above, hours),
        "picp_before": _share(hours_before - below_before - above_before, hours_before),
    }


def _share(count: float, hours: float) -> float | None:
    return round(count / hours, 4) if hours >= LEAST_HOURS else None


def _worst_first(entry: Calibration) -> float:
    """By how far both tails are from their due, so that a bias cannot hide in a good PICP."""
    if entry.below is None or entry.above is None:
        return 1
    due = (1 - COVERAGE) / 2
    return -abs(entry.below - due) - abs(entry.above - due)
