"""Simulated fleets in each state that an operator may meet. Their feeds reach the present hour."""

import time
from functools import cache

import pandas as pd

from stream_app.demo.simulate import Drift, Dropout, simulate_fleet
from stream_app.files.frames import fleet_from_frames
from stream_app.files.timeline import timeline
from stream_app.messages.events import Actuals, Site, Sites, Tick
from stream_app.messages.outputs import Rejected
from stream_app.methods.catalog import DEFAULT_METHOD
from stream_app.store.service import note_invalid
from tests.engine.bench import reading

DAYS = 20
ODD_FLEET = '<script>alert(1)</script>/{é} "?#%2F\n\x1b[31m'
ODD_SITE, ODD_PROVIDER, ODD_ZONE = "<img src=x onerror=alert(2)>", "=1+1", "<b>west</b> & co"
NOW = time.time()


@cache
def events(days, incidents=(), odd=False, two_providers=(), totals=()):
    """A wind fleet with a run every twelve hours. The zones of `totals` have one meter each."""
    start = pd.Timestamp(NOW, unit="s", tz="UTC").floor("h") - pd.Timedelta(days=days, hours=-11)
    tables = simulate_fleet(
        sites=4,
        days=days,
        start=start.isoformat(),
        every_hours=12,
        wind_share=1,
        incidents=incidents,
        two_providers=two_providers,
    )
    names = {"site-02": ODD_SITE, "biased": ODD_PROVIDER, "zone-1": ODD_ZONE} if odd else {}
    sites, forecasts, actuals = (table.replace(names) for table in vars(tables).values())
    zones = actuals["site_id"].map(sites.set_index("site_id")["zone"]).rename("zone")
    summed = zones.isin(totals)
    of_zones = actuals[summed].groupby([zones, "start"])["power_mw"].sum().reset_index()
    fleet = fleet_from_frames(sites, forecasts, actuals[~summed], system_actuals=of_zones)
    return [(at, event) for at, event in timeline(fleet) if at <= NOW] + [(NOW, Tick())]


def fill(service):
    service.announce()
    service.play("north", events(DAYS), methods=("copula", DEFAULT_METHOD), min_history=50)
    drifts = tuple(Drift(p, DAYS - 5, 0.1, 2) for p in ("narrow", "biased", "coarse", "wide"))
    service.play("drifting", events(DAYS, drifts), methods=("copula+cqr",), min_history=50)
    service.play("young", events(2), spans=True)
    service.play("unfed", [(NOW, Sites([Site("a", 10)]))])
    service.play(ODD_FLEET, events(5, (Dropout("site-02", 4),), odd=True), min_history=50)
    ahead = reading(ODD_SITE, 10**6, 1, reported=0)
    service.play(ODD_FLEET, [(NOW, Actuals([ahead]))])
    note(service, None, "<script>alert(3)</script> is not JSON")
    note(service, "another", "of another fleet")


def note(service, fleet_id, reason):
    """As intake does for a message that it cannot parse."""
    message = Rejected(
        id=reason, fleet_id=fleet_id, code="message_invalid", reason=reason, partial=False
    )
    service.run(note_invalid(service.store, [message.encode()]))
