import asyncio

import numpy as np
import pytest
from msgspec.structs import replace

from stream_app.bus.connection import open_consumer
from stream_app.bus.topics import partitions_of
from stream_app.client import Publisher
from stream_app.demo.simulate import simulate_fleet
from stream_app.engine.engine import Engine
from stream_app.errors import InputError, ServiceError, SettingError
from stream_app.messages.events import SYSTEM, Configure, Record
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
