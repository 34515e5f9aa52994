"""A small wind fleet on an engine, driven by hand. Hours count from `ORIGIN`."""

import numpy as np
from msgspec.structs import replace

from stream_app.engine.engine import Engine
from stream_app.engine.learning.outcomes import OUTCOME, outcome_table, site_scores
from stream_app.messages.coverage import Coverage
from stream_app.messages.events import (
    Actuals,
    Configure,
    Forecast,
    Reading,
    Record,
    Site,
    Sites,
    Tick,
)
from stream_app.messages.outputs import Intervals, Rejected
from stream_app.messages.settings import FleetSettings

ORIGIN = 485_712  # 2025-05-30 00:00 UTC
LEVELS = (0.1, 0.5, 0.9)


def at(hour):
    return round((ORIGIN + hour) * 3600)


def run(site_id, issued, rows=(30, 50, 70), hours=None, levels=LEVELS, revision=0, **fields):
    """By default for the next three hours. One row stands for all of them."""
    hours = range(int(issued) + 1, int(issued) + 4) if hours is None else hours
    starts = np.array([at(hour) for hour in hours])
    table = np.broadcast_to(np.array(rows, np.float32), (len(starts), len(levels))).copy()
    return Forecast(site_id, at(issued), levels, starts, table, revision, **fields)


def reading(site_id, hour, power, minutes=60, reported=None, revision=0, flag=""):
    reported_at = at(hour) + 60 * minutes if reported is None else at(reported)
    return Reading(site_id, at(hour), minutes, float(power), reported_at, revision, flag)


def band(message, position=0, coverage=0.8):
    found = next(i for i in message.hours[position].intervals if i.coverage == coverage)
    return found.lower_mw, found.upper_mw


class Bench:
    """Each of `sites` is a `Site`, or a letter that names a wind site of 100 MW."""

    def __init__(self, sites="ab", **settings):
        self.engine = Engine("f")
        self.outputs = []
        self.now = 0
        settings = {"methods": ("copula",), "samples": 256} | settings
        self.send(Configure(FleetSettings(**settings)))
        sites = [Site(s, 100, "wind") if isinstance(s, str) else s for s in sites]
        self.ids = [site.site_id for site in sites]
        if sites:
            self.send(Sites(sites))

    def send(self, *events, hour=None, origin=None):
        """Returns the intervals that the events gave rise to."""
        self.now = self.now if hour is None else hour
        new = [o for e in events for o in self.engine.apply(Record(at(self.now), e, origin))]
        self.outputs += new
        return [output for output in new if isinstance(output, Intervals)]

    def configure(self, **settings):
        self.send(Configure(replace(self.engine.state.settings, **settings)))

    def cycle(self, hour, *runs, **shape):
        """These runs, and the usual one of every other site."""
        others = [s for s in self.ids if s not in {given.site_id for given in runs}]
        return self.send(*runs, *(run(s, hour, **shape) for s in others), hour=hour)

    def wait(self, minutes):
        return self.send(Tick(), hour=self.now + minutes / 60)

    def report(self, *readings, hour=None):
        if hour is None:
            hour = max(self.now, *(r.reported_at / 3600 - ORIGIN for r in readings))
        self.send(Actuals(list(readings)), hour=hour)
        self.wait(0.1)

    def meter(self, hour, **power):
        self.report(*(reading(site_id, hour, value) for site_id, value in power.items()))

    def outcome(self, hour, kind="output", node="fleet"):
        """In MW. "learnable" is what calibration learns from."""
        step = self.engine.state.grid.step_at(at(hour))
        [row] = outcome_table(self.engine.state, node).read(step, step + 1)
        return float(row[OUTCOME[kind]] * row[OUTCOME["capacity_mw"]])

    def scores(self, hour):
        return site_scores(self.engine.stages.registry).read(ORIGIN + hour, ORIGIN + hour + 1)[0]

    def count(self, name):
        return self.engine.state.core.counters.get(name, 0)

    @property
    def rejected(self):
        return [output for output in self.outputs if isinstance(output, Rejected)]

    @property
    def coverage(self):
        return [o for o in self.outputs if isinstance(o, Coverage) and o.node == "fleet"][-1]
