"""Records what this version stores and offers, for every later one to open. The fleet is simulated.

    python -m tests.compatibility.record tests/compatibility/NEW_NAME

Run it when a format changes, and never over an existing folder.
"""

import asyncio
import gzip
import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import redis

from stream_app.backtest import backtest
from stream_app.bus.fold import Fold
from stream_app.bus.reader import Message
from stream_app.config import Config
from stream_app.demo.simulate import Dropout, simulate_fleet
from stream_app.files.frames import fleet_from_frames
from stream_app.files.timeline import timeline
from stream_app.messages.events import Actuals, Configure, Origin, Reading, Record, Tick
from stream_app.messages.journal import encode_entries
from stream_app.messages.settings import FleetSettings
from stream_app.messages.writing import write
from stream_app.methods.catalog import METHODS
from stream_app.store.backup import take_snapshots, write_export
from stream_app.store.connection import open_store
from stream_app.store.partition import PartitionStore
from stream_app.store.service import check_layout
from tests.compatibility.surface import public_surface
from tests.servers.redis import RedisServer

FLEET = "north"


def records():
    tables = simulate_fleet(
        sites=3,
        days=6,
        every_hours=12,
        horizons=12,
        first_lead=13,
        wind_share=0.5,
        zones=1,
        incidents=[Dropout("site-02", 4, 4.4)],
        points_only=["site-03"],
        two_providers=["site-01"],
    )
    coarse = tables.forecasts.query("provider != 'second'")
    coarse = coarse[["issued_at", "start", "q10", "q50", "q90"]]
    system = coarse.groupby(["issued_at", "start"], as_index=False).sum()
    total = tables.actuals.groupby("start", as_index=False)["power_mw"].sum().head(12)
    fleet = fleet_from_frames(**vars(tables), system_forecasts=system, system_actuals=total)
    end = tables.forecasts["issued_at"].max().timestamp() + 7200  # while many targets are open
    events = [(at, event) for at, event in timeline(fleet) if at <= end]
    at, middle = events[len(events) // 2][0], len(events) // 2
    odd = Actuals([Reading("site-01", at - at % 3600 - 7200, 15, 1e6, at, 1, "curtailed")])
    events[middle:middle] = [(at, odd), (at, Tick())]
    small = {"samples": 256, "min_history": 50, "zones": False, "paths": 2}
    settings = FleetSettings(methods=tuple(METHODS), refresh=True, spans=True, **small)
    origins = (Origin("fleetband.history", 0, offset) for offset in range(len(events)))
    return [Record(0, Configure(settings, initial=True))] + [
        Record(at, event, origin) for (at, event), origin in zip(events, origins, strict=True)
    ]


async def store_and_export(url, delta, path):
    """As after a crash between storing and sending, so that the outbox is not empty."""
    async with open_store(Config(redis=url)) as store:
        await check_layout(store, 1)
        await PartitionStore(store, 0).commit(delta, delta.outputs[-2:])
        write_export(path, await take_snapshots(store))


def commands_that_restore(url):
    """Plain commands, which outlive any server's own dump format."""
    with redis.Redis.from_url(url) as client:
        for key in sorted(client.keys()):
            if client.type(key) == b"string":
                yield [b"SET", key, client.get(key)]
            elif client.type(key) == b"hash":
                yield from ([b"HSET", key, *pair] for pair in client.hgetall(key).items())
            else:
                for name, fields in client.xrange(key)[-8:]:
                    yield [b"XADD", key, name, *next(iter(fields.items()))]


def record(folder):
    folder.mkdir()
    some = records()
    journal = [entry for record in some for entry in encode_entries(FLEET, [record])]
    messages, cut = [Message(*pair) for pair in enumerate(journal)], len(journal) * 3 // 4
    fold = Fold(0)
    delta = fold.apply(messages[:cut])
    with TemporaryDirectory() as scratch, RedisServer(scratch) as server:
        asyncio.run(store_and_export(server.url, delta, folder / "export.fbs"))
        commands = list(commands_that_restore(server.url))
        tables = simulate_fleet(sites=2, days=1, every_hours=24, horizons=2, zones=1)
        backtest(fleet_from_frames(**vars(tables)), methods=["copula"], out=scratch)
        Path(scratch, "intervals.parquet").replace(folder / "intervals.parquet")
    outputs = delta.outputs + fold.apply(messages[cut:]).outputs
    outputs = [x for x in outputs if x.subject or x.topic == "rejected"]
    inputs = [write(FLEET, r.event) for r in some[1:] if r.event != Tick()]
    content = {
        "journal": journal,
        "redis": commands,
        "inputs": list({message.kind: message.value for message in inputs}.items()),
        "outputs": list({(x.topic, x.subject): (x.topic, x.value) for x in outputs}.values()),
    }
    (folder / "stored.msgpack.gz").write_bytes(gzip.compress(msgspec.msgpack.encode(content)))
    (folder / "surface.json").write_text(json.dumps(public_surface(), indent=0) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
