"""Which sites make up the fleet at any step."""

import math
import zlib
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from stream_app.engine.outputs.collector import Collector
from stream_app.engine.state import Cells, State
from stream_app.engine.tables import Table
from stream_app.messages import limits
from stream_app.messages.binary import pack
from stream_app.messages.events import FLEET, Origin, Site, Sites
from stream_app.methods.arrays import Floats, Integers, Mask

_REMEMBERED_MESSAGES = 256
_CACHED_LAYOUTS = 64
_SITE_PAGE_DAYS = 8


class Period(Struct, frozen=True):
    site: Site
    known_from: int = 0  # it changes nothing before this, whatever its date

    @property
    def begins(self) -> int:
        return self.site.effective_from or 0


class SiteHistory(Struct):
    column: int  # in the tables that have one column for each site
    periods: list[Period]  # by effective_from, and then in the order in which they came


class _Seen(Struct):
    digests: list[int] = []  # of the newest sites messages, to know a redelivery


@dataclass(frozen=True)
class Node:
    """The fleet or a zone, in one layout."""

    part: slice  # of the layout's sites
    capacity_mw: float
    members: int  # a checksum of which sites these are, exact in float32


@dataclass(frozen=True, eq=False)
class Layout:
    """The active sites during a span in which nothing changes, ordered by zone and then by id."""

    sites: list[Site]
    columns: Integers
    capacity: Floats
    availability: Floats  # as stated; 1 where it is not
    solar: Mask
    latitude: Floats  # NaN where unknown
    longitude: Floats
    groups: dict[str | None, slice]  # each zone, and None for the sites without one

    def nodes(self, zones: bool = True) -> dict[str, Node]:
        return self._nodes if zones or not self.sites else {FLEET: self._nodes[FLEET]}

    @cached_property
    def _nodes(self) -> dict[str, Node]:
        named = {zone: part for zone, part in self.groups.items() if zone}
        parts = {FLEET: slice(0, len(self.sites)), **named} if self.sites else {}
        return {
            name: Node(
                part,
                round(math.fsum(self.capacity[part]), 6),
                zlib.crc32(np.sort(self.columns[part]).tobytes()) >> 8,
            )
            for name, part in parts.items()
        }

    @cached_property
    def technology(self) -> Integers:
        """The same number for sites of the same technology."""
        return np.unique([site.technology or "" for site in self.sites], return_inverse=True)[1]

    @cached_property
    def digest(self) -> int:
        """Changes with anything that bears on the fleet's intervals."""
        zones = [site.zone for site in self.sites]
        return zlib.crc32(pack((self.columns, self.capacity, self.availability, zones)))


class Registry:
    """A period applies to the steps that start within it.

    The past stays as it was promised: a change holds from its date or from when it became known,
    whichever is later.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self.histories: Cells[str, SiteHistory] = state.cells("sites", str, SiteHistory)
        self._seen = state.single("sites_seen", _Seen)
        self._index()

    def __contains__(self, site_id: str) -> bool:
        return site_id in self.histories

    def __len__(self) -> int:
        return len(self.histories)

    def table(self, name: str, dtype: Any = np.float32) -> Table:
        """A table with one column for each site."""
        return self._state.table(name, len(self.histories), dtype, _SITE_PAGE_DAYS)

    def _index(self) -> None:
        histories = sorted(self.histories.items(), key=lambda item: item[1].column)
        periods = [period for _, history in histories for period in history.periods]
        times = {t for p in periods for t in (p.begins, p.known_from, p.site.effective_until)}
        self._changes = sorted({self._state.grid.step_from(t) for t in times if t is not None})
        self._layouts: dict[int, Layout] = {}
        self.columns = {site_id: history.column for site_id, history in histories}
        self.peak_mw = {
            site_id: max(period.site.capacity_mw for period in history.periods)
            for site_id, history in histories
        }
        self.node_peak_mw = {FLEET: sum(self.peak_mw.values())} if histories else {}
        for zone, site_id in sorted(
            {(p.site.zone, p.site.site_id) for p in periods if p.site.zone}
        ):
            self.node_peak_mw[zone] = self.node_peak_mw.get(zone, 0) + self.peak_mw[site_id]

    def register(self, event: Sites, now: int, origin: Origin | None, outputs: Collector) -> bool:
        """Take in all of the sites or none. Returns whether anything changed."""
        if origin:
            # An undated change that comes again after a later one must not undo it.
            digest = zlib.crc32(pack((origin, event)))
            if digest in self._seen.digests:
                return False
            self._seen.digests = [*self._seen.digests, digest][-_REMEMBERED_MESSAGES:]
        stored = {site_id: history.periods for site_id, history in self.histories.items()}
        changed: dict[str, list[Period]] = {}
        # Beside dated entries for the same site, an undated one is its first period.
        dated = {site.site_id for site in event.sites if site.effective_from is not None}
        for site in event.sites:
            periods = changed.get(site.site_id) or stored.get(site.site_id, [])
            site = _dated(site, periods, 0 if site.site_id in dated else now)
            if (revised := _with_period(periods, site, now)) is not periods:
                changed[site.site_id] = revised
        if not changed:
            return False
        if excess := _over_limit(stored | changed):
            outputs.reject("sites_over_limit", excess, origin)
            return False
        for site_id, periods in changed.items():
            column = self.columns.get(site_id, len(self.histories))
            self.histories[site_id] = SiteHistory(column, periods)
        self._index()
        self._state.count("site_changes")
        return True

    def at(self, step: int) -> Layout:
        span = bisect_right(self._changes, step)
        if span not in self._layouts:
            if len(self._layouts) >= _CACHED_LAYOUTS:
                del self._layouts[min(self._layouts)]
            self._layouts[span] = self._layout(self._state.grid.start(step))
        return self._layouts[span]

    def spans(self, steps: Integers) -> list[tuple[Layout, slice]]:
        """Split ascending steps where the layout changes, leaving out those with no site."""
        found, first = [], 0
        while first < len(steps):
            step, end = int(steps[first]), len(steps)
            if (span := bisect_right(self._changes, step)) < len(self._changes):
                end = int(steps.searchsorted(self._changes[span]))
            if (layout := self.at(step)).sites:
                found.append((layout, slice(first, end)))
            first = end
        return found

    def active(self, first: int, last: int) -> set[str]:
        """The sites that are active in any step from `first` to `last`."""
        spans = self.spans(np.arange(first, last + 1))
        return {site.site_id for layout, _ in spans for site in layout.sites}

    def capacities(self, steps: Integers) -> Floats:
        """MW (steps, columns). A site that is not active then has the most that it ever has."""
        capacity = np.tile(np.fromiter(self.peak_mw.values(), float), (len(steps), 1))
        for layout, part in self.spans(steps):
            capacity[part, layout.columns] = layout.capacity
        return capacity

    def _layout(self, time: int) -> Layout:
        sites = []
        for history in self.histories.values():
            site = _in_force(history.periods, time)
            ended = site and site.effective_until is not None and site.effective_until <= time
            if site and site.capacity_mw > 0 and not ended:
                sites.append(site)
        sites.sort(key=lambda site: (site.zone or "", site.site_id))
        groups: dict[str | None, slice] = {}
        for position, site in enumerate(sites):
            first = groups[site.zone].start if site.zone in groups else position
            groups[site.zone] = slice(first, position + 1)
        return Layout(
            sites,
            np.array([self.columns[site.site_id] for site in sites], np.int64),
            np.array([site.capacity_mw for site in sites], float),
            np.nan_to_num(np.array([site.availability for site in sites], float), nan=1),
            np.array([site.technology == "solar" for site in sites], bool),
            np.array([site.latitude for site in sites], float),
            np.array([site.longitude for site in sites], float),
            groups,
        )


def _in_force(periods: list[Period], time: int) -> Site | None:
    return next((p.site for p in reversed(periods) if max(p.begins, p.known_from) <= time), None)


def _dated(site: Site, periods: list[Period], now: int) -> Site:
    """An undated entry holds from now on, unless it only repeats what holds already."""
    if site.effective_from is not None:
        return site
    current = _in_force(periods, now)
    if current and replace(current, effective_from=None) == site:
        return current
    until = site.effective_until
    return replace(site, effective_from=now if until is None else min(now, until - 1))


def _with_period(periods: list[Period], site: Site, now: int) -> list[Period]:
    """`periods` itself if `site` says nothing new. One that it replaces stays for the past."""
    new = Period(site, now)
    same_date = [period for period in periods if period.begins == new.begins]
    if same_date and same_date[-1].site == site:
        return periods
    kept = [p for p in periods if p.begins != new.begins or max(p.begins, p.known_from) < now]
    return sorted([*kept, new], key=lambda period: period.begins)


def _over_limit(sites: dict[str, list[Period]]) -> str | None:
    zones = {p.site.zone for periods in sites.values() for p in periods if p.site.zone}
    for what, count, limit in (
        ("sites", len(sites), limits.SITES),
        ("zones", len(zones), limits.ZONES),
        ("periods of one site", max(map(len, sites.values())), limits.PERIODS_PER_SITE),
    ):
        if count > limit:
            return f"the fleet would have {count} {what}; the limit is {limit}"
    return None
