"""Which sites make up the fleet at any hour."""

import math
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from stream_app.engine.state import SiteHistory, State
from stream_app.errors import InputError
from stream_app.messages import limits
from stream_app.messages.events import FLEET, Site
from stream_app.messages.times import HOUR
from stream_app.methods.arrays import Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class Layout:
    """The active sites during a span in which nothing changes, ordered by zone and then by id."""

    sites: list[Site]
    columns: Integers
    capacity: Floats
    solar: Mask
    latitude: Floats  # NaN where unknown
    longitude: Floats
    groups: dict[str | None, slice]  # each zone, and None for the sites without one

    def nodes(self, zones: bool) -> dict[str, slice]:
        named = {zone: part for zone, part in self.groups.items() if zone and zones}
        return {FLEET: slice(0, len(self.sites)), **named} if self.sites else {}

    def capacity_of(self, part: slice) -> float:
        return round(math.fsum(self.capacity[part]), 6)


class Registry:
    """A period applies to the hours that start within it."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._index()

    def _index(self) -> None:
        periods = [period for site in self._state.sites.values() for period in site.periods]
        times = {time for p in periods for time in (p.effective_from, p.effective_until)}
        self._changes = sorted({-(-time // HOUR) for time in times if time is not None})
        self._layouts: dict[int, Layout] = {}
        self._expected: dict[tuple[int, int], frozenset[str]] = {}
        self.peak_capacity = {
            site_id: max(period.capacity_mw for period in site.periods)
            for site_id, site in self._state.sites.items()
        }

    def register(self, sites: list[Site]) -> int | None:
        """Take in all of `sites` or none. Returns the first hour that changed, if any did."""
        stored = self._state.sites
        now = (self._state.core.latest_cycle or 0) * HOUR
        changed: dict[str, list[Site]] = {}
        # Beside dated entries for the same site, an undated one is its first period.
        dated = {site.site_id for site in sites if site.effective_from is not None}
        first = None
        for site in sites:
            known = stored[site.site_id].periods if site.site_id in stored else []
            periods = changed.get(site.site_id, known)
            site = _dated(site, periods, 0 if site.site_id in dated else now)
            if site not in periods:
                others = [p for p in periods if p.effective_from != site.effective_from]
                changed[site.site_id] = sorted([*others, site], key=_begins)
                first = _begins(site) if first is None else min(first, _begins(site))
        if first is None:
            return None
        self._check_limits({name: site.periods for name, site in stored.items()} | changed)
        for site_id, periods in changed.items():
            column = stored[site_id].column if site_id in stored else len(stored)
            stored[site_id] = SiteHistory(column, periods)
        self._index()
        return first // HOUR

    @staticmethod
    def _check_limits(sites: dict[str, list[Site]]) -> None:
        zones = {period.zone for periods in sites.values() for period in periods if period.zone}
        for what, count, limit in (
            ("sites", len(sites), limits.SITES),
            ("zones", len(zones), limits.ZONES),
            ("periods of one site", max(map(len, sites.values())), limits.PERIODS_PER_SITE),
        ):
            if count > limit:
                raise InputError(f"the fleet would have {count} {what}; the limit is {limit}")

    def at(self, hour: int) -> Layout:
        span = bisect_right(self._changes, hour)
        if span not in self._layouts:
            if len(self._layouts) >= 64:
                del self._layouts[min(self._layouts)]
            self._layouts[span] = self._layout(hour * HOUR)
        return self._layouts[span]

    def spans(self, hours: Integers) -> list[tuple[Layout, Integers]]:
        """Split ascending hours where the layout changes, leaving out those with no site."""
        span = np.searchsorted(self._changes, hours, side="right")
        parts = np.split(hours, np.flatnonzero(np.diff(span)) + 1) if len(hours) else []
        return [(layout, part) for part in parts if (layout := self.at(int(part[0]))).sites]

    def expected(self, first: int, last: int) -> frozenset[str]:
        """The sites that are active in any hour from `first` to `last`."""
        key = bisect_right(self._changes, first), bisect_right(self._changes, last)
        if key not in self._expected:
            spans = self.spans(np.arange(first, last + 1))
            active = frozenset(site.site_id for layout, _ in spans for site in layout.sites)
            self._expected = {key: active}
        return self._expected[key]

    def _layout(self, time: int) -> Layout:
        sites = []
        for history in self._state.sites.values():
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
            np.array([self._state.sites[site.site_id].column for site in sites], np.int64),
            np.array([site.capacity_mw for site in sites], float),
            np.array([site.technology == "solar" for site in sites], bool),
            np.array([site.latitude for site in sites], float),
            np.array([site.longitude for site in sites], float),
            groups,
        )


def _begins(site: Site) -> int:
    return site.effective_from or 0


def _in_force(periods: list[Site], time: int) -> Site | None:
    position = bisect_right(periods, time, key=_begins)
    return periods[position - 1] if position else None


def _dated(site: Site, periods: list[Site], now: int) -> Site:
    """An undated entry holds from now on, unless it only repeats what holds already."""
    if site.effective_from is not None:
        return site
    current = _in_force(periods, now)
    if current and replace(current, effective_from=None) == site:
        return current
    until = site.effective_until
    return replace(site, effective_from=now if until is None else min(now, until - 1))
