"""Which sites are silent or out, and how well each is forecast. The structs are public."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta, Struct
from scipy.special import ndtri

from stream_app.engine.inputs.meters import TOTAL_VERDICTS, VERDICTS, total_verdicts
from stream_app.engine.inputs.readings import Verdict
from stream_app.engine.inputs.sites import Registry
from stream_app.engine.inputs.sources import Sources
from stream_app.engine.learning.outcomes import SITE_SCORES, site_scores
from stream_app.engine.outputs.monitor import provider_ranks
from stream_app.engine.scope import FROM_SITES
from stream_app.engine.state import State
from stream_app.messages.coverage import ProviderRank
from stream_app.messages.events import FLEET, Site
from stream_app.messages.outputs import Fallback, Node, Outage
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.grid import HOURS_A_DAY
from stream_app.web.views.snapshot import Snapshot

DAYS = 7
COVERAGE = 0.8
"""From P10 to P90, which nearly every provider gives."""
SILENT_HOURS = 2
"""The newest hour's readings may still be on their way, so one unusable hour is no fault."""
LEAST_HOURS = 12
TABLES = (SITE_SCORES, VERDICTS, TOTAL_VERDICTS)

Meter = Literal["site", "zone", "fleet"]
Share = Annotated[float | None, Meta(description=f"Null with under {LEAST_HOURS} scored hours.")]


class CalibrationView(Struct, kw_only=True):
    """Where the readings fell against the sites' own intervals, which Fleetband never alters."""

    capacity_mw: float
    hours: Annotated[int, Meta(description="Scored site-hours.")]
    picp: Share
    below: Share
    above: Share
    picp_before: Annotated[float | None, Meta(description="In as many days before.")]


class SiteHealth(CalibrationView, kw_only=True):
    site_id: str
    zone: str | None
    provider: Annotated[str | None, Meta(description='Several are joined by " + ".')]
    meter: Annotated[Meter, Meta(description="Whose meter `reading` and `silent_hours` are of.")]
    outage: Annotated[Outage | None, Meta(description="If it is out, or seems to be.")]
    ranking: Annotated[list[ProviderRank], Meta(description="If it has several providers.")]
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


class ProviderHealth(CalibrationView, kw_only=True):
    provider: str | None
    sites: int
    missing_sites: int


class SitesView(Struct, kw_only=True):
    fleet_id: str
    node: Node
    coverage: float
    days: int
    site_count: int
    missing_count: int
    missing: Annotated[list[SiteHealth], Meta(description="Short of runs or readings; by size.")]
    sites: Annotated[list[SiteHealth], Meta(description="The worst calibrated first.")]
    providers: Annotated[list[ProviderHealth], Meta(description="The worst calibrated first.")]
    under_total_count: Annotated[int, Meta(description="Sites metered only as part of a total.")]
    out_count: int
    out: Annotated[list[SiteHealth], Meta(description="Out, or seeming to be; by size.")]
    ranking: Annotated[list[ProviderRank], Meta(description="Over all of `ranked`; best first.")]
    ranked_count: int
    ranked: Annotated[list[SiteHealth], Meta(description="With several providers; by size.")]


def judged_hours(snapshot: Snapshot) -> range:
    return range(snapshot.read_until - 2 * HOURS_A_DAY * DAYS, snapshot.read_until)


def sites(snapshot: Snapshot, cells: dict[bytes, bytes], limit: int) -> SitesView:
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
    meters = _let_totals_stand_in(verdicts, members, total_verdicts(state, middle, end))
    verdicts = verdicts[: len(verdicts) - np.isfinite(verdicts[::-1]).any(axis=1).argmax()]
    silent = _silent_steps(verdicts) // grid.per_hour
    lacking = snapshot.intervals.missing_sites if snapshot.intervals else []
    fallbacks = {site.site_id: site.fallback for site in lacking}
    outages = {o.site_id: o for o in snapshot.intervals.outages} if snapshot.intervals else {}
    found, served, sources = [], defaultdict(list), Sources(state, FROM_SITES)
    for k, site in enumerate(members):
        newest, provider = verdicts[-1, k], _provider(site, sources, grid.start(middle))
        served[provider].append(k)
        found.append(
            SiteHealth(
                site_id=site.site_id,
                zone=site.zone,
                provider=provider,
                meter=meters[k],
                outage=outages.get(site.site_id),
                ranking=provider_ranks(state, [site.site_id]),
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
    by_size = sorted(found, key=lambda site: -site.capacity_mw)
    missing = [site for site in by_size if site.is_missing]
    out = [site for site in by_size if site.outage]
    ranked = [site for site in by_size if site.ranking]
    return SitesView(
        fleet_id=snapshot.fleet_id,
        node=snapshot.node,
        coverage=COVERAGE,
        days=DAYS,
        site_count=len(found),
        missing_count=len(missing),
        missing=missing[:limit],
        sites=sorted(found, key=_worst_first)[:limit],
        providers=sorted(providers, key=_worst_first)[:limit],
        under_total_count=len(found) - meters.count("site"),
        out_count=len(out),
        out=out[:limit],
        ranking=provider_ranks(state, (site.site_id for site in members)),
        ranked_count=len(ranked),
        ranked=ranked[:limit],
    )


def _let_totals_stand_in(
    verdicts: Floats, sites: Sequence[Site], totals: dict[str, Floats]
) -> list[Meter]:
    """Give a site that sends no readings the verdicts of the meter on its zone or the fleet."""
    meters: list[Meter] = ["site"] * len(sites)
    sending = {node for node, own in totals.items() if _has_readings(own)}
    for k in np.flatnonzero(~_has_readings(verdicts)).tolist():
        if (node := zone if (zone := sites[k].zone) in sending else FLEET) in sending:
            verdicts[:, k], meters[k] = totals[node], "fleet" if node == FLEET else "zone"
    return meters


def _has_readings(verdicts: Floats) -> Mask:
    found: Mask = (np.isfinite(verdicts) & (verdicts != Verdict.MISSING)).any(axis=0)
    return found


def _provider(site: Site, sources: Sources, since: int) -> str | None:
    """Who has forecast the site lately. A site's scores are of their combination."""
    keys = [
        key for key in sources.of_site.get(site.site_id, ()) if sources.all[key].last_end > since
    ]
    names = sorted(provider or site.provider or "" for _, provider in keys)
    if len(names) > 1:
        return " + ".join(name or "(not stated)" for name in names)
    return "".join(names) or site.provider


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


def _worst_first(entry: CalibrationView) -> float:
    """By how far both tails are from their due, so that a bias cannot hide in a good PICP."""
    if entry.below is None or entry.above is None:
        return 1
    due = (1 - COVERAGE) / 2
    return -abs(entry.below - due) - abs(entry.above - due)
