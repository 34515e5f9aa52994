import asyncio

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

from stream_app.bus.connection import open_consumer
from stream_app.bus.topics import partitions_of
from stream_app.client import Publisher
from stream_app.demo.simulate import simulate_fleet
from stream_app.engine.engine import Engine
from stream_app.errors import InputError, ServiceError, SettingError
from stream_app.messages.events import FLEET, SYSTEM, Configure, Record
from stream_app.messages.parsing import parse
from stream_app.messages.settings import FleetSettings
from tests.client.service import METHOD, engine_output

TABLES = simulate_fleet(sites=4, days=1, every_hours=24, wind_share=1)


def events_on(service, topic, count):
    async def read():
        partitions = await partitions_of(service.config, topic)
        async with open_consumer(service.config, auto_offset_reset="earliest") as consumer:
            consumer.assign(partitions)
            return [await asyncio.wait_for(consumer.getone(), 30) for _ in range(count)]

    parsed = [parse(topic, record.value) for record in asyncio.run(read())]
    assert {(p.fleet_id, len(p.problems)) for p in parsed} == {("north", 0)}
    return [p.event for p in parsed]


def test_what_is_published_gives_the_same_intervals_as_the_tables(either):
    either.create()
    with Publisher(replace(either.config, kafka_idempotence=True), fleet="north") as publisher:
        assert publisher.send_sites(TABLES.sites) == 1
        assert publisher.send_forecasts(TABLES.forecasts) == 4
        assert publisher.send_actuals(TABLES.actuals) == 1
    settings = FleetSettings(methods=("copula", METHOD), samples=256, min_history=50)
    events = [
        Configure(settings),
        *events_on(either, "sites", 1),
        *events_on(either, "forecasts", 4),
    ]
    engine, at = Engine("north", monitor=False), events[-1].issued_at
    outputs = [output for event in events for output in engine.apply(Record(at, event))]
    assert outputs == engine_output(days=1)
    [actuals] = events_on(either, "actuals", 1)
    sent = {(r.site_id, r.start.timestamp(), r.power_mw) for r in TABLES.actuals.itertuples()}
    assert {(r.site_id, r.start, r.power_mw) for r in actuals.readings} == sent


def test_points_members_providers_quarters_totals_and_availability_arrive(service):
    service.create()
    issued = pd.Timestamp("2026-06-01T09:00Z")
    starts = pd.date_range("2026-06-01T12:00Z", periods=4, freq="15min")
    run = pd.DataFrame({"site_id": "a", "issued_at": issued, "start": starts})
    points = run.assign(provider="x", point_mw=[1.0, 2, 3, 4], available_at="2026-06-01T09:40Z")
    members = pd.concat([run.assign(provider="y", member=k, point_mw=5.0 + k) for k in (1, 2)])
    alone = run[:1].assign(site_id="b", minutes=30, q10=1, q50=2, q90=3)
    totals = pd.DataFrame({"start": starts[0], "zone": [None, "west"], "power_mw": [9.0, 4.0]})
    with Publisher(service.config, fleet="north") as publisher:
        publisher.send_sites(TABLES.sites[:2].assign(availability=[0.25, None]))
        assert publisher.send_forecasts(pd.concat([points, members])) == 2
        with pytest.warns(UserWarning, match="for hourly targets"):
            assert publisher.send_forecasts(alone) == 1
        with pytest.raises(InputError, match="site"):
            publisher.send_actuals(totals.drop(columns="zone"))
        with pytest.raises(InputError, match="site_id"):
            publisher.send_actuals(TABLES.actuals, system=True)
        with pytest.raises(InputError, match="needs quantiles"):
            publisher.send_forecasts(points.drop(columns="site_id"), system=True)
        assert publisher.send_actuals(totals, system=True) == 1
    [sites] = events_on(service, "sites", 1)
    assert [site.availability for site in sites.sites] == [0.25, None]
    runs = {run.provider: run for run in events_on(service, "forecasts", 3)}
    assert [runs[name].minutes for name in ("x", "y", "")] == [15, 15, 30]
    assert (runs["x"].points.tolist(), runs["x"].members) == ([1, 2, 3, 4], None)
    assert runs["x"].available_at == issued.timestamp() + 40 * 60
    assert runs[""].available_at is None
    assert sorted(zip(runs["y"].members, runs["y"].points, strict=True)) == 4 * [(1, 6)] + 4 * [
        (2, 7)
    ]
    [totals] = events_on(service, "system_actuals", 1)
    assert {(r.site_id, r.power_mw) for r in totals.readings} == {(FLEET, 9), ("west", 4)}


def test_a_table_with_a_fault_sends_nothing(service):
    service.create()
    faulty = TABLES.forecasts.copy()
    levels = [name for name in faulty if name.startswith("q") and name not in ("q10", "q90")]
    faulty.loc[faulty["site_id"] == "site-04", levels] = np.nan
    whole = TABLES.forecasts.query("site_id == 'site-01'").drop(columns="site_id")
    with Publisher(service.config, fleet="north") as publisher:
        with pytest.raises(InputError, match=r"site-04.*3 to 199 levels, not 2"):
            publisher.send_forecasts(faulty)
        with pytest.raises(InputError, match="revision"):
            publisher.send_forecasts(TABLES.forecasts, revision=-1)
        with pytest.raises(InputError, match="site_id"):
            publisher.send_forecasts(whole)
        with pytest.raises(InputError, match="site_id"):
            publisher.send_forecasts(TABLES.forecasts, system=True)
        assert publisher.send_actuals(TABLES.actuals[:0]) == 0
        assert publisher.send_forecasts(whole, system=True, revision=2) == 1
    [first] = events_on(service, "forecasts", 1)
    assert (first.site_id, first.revision) == (SYSTEM, 2)


def test_a_mistyped_prefix_makes_no_topics(service):
    wrong = replace(service.config, prefix=service.config.prefix + "x")
    with pytest.raises(ServiceError, match="no topic"), Publisher(wrong, fleet="north"):
        pass
    assert asyncio.run(partitions_of(wrong, "forecasts", required=False)) == []


def test_a_fleet_needs_a_name():
    with pytest.raises(SettingError, match="name"):
        Publisher(fleet="")
