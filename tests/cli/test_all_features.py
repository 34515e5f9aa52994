"""One fleet with every feature at once, on Apache Kafka and a real Redis."""

import asyncio

import msgspec
import pandas as pd
import pytest

from stream_app.backtest import backtest
from stream_app.bus.replay import replay
from stream_app.files.timeline import timeline
from stream_app.messages.frames import intervals_frame
from stream_app.messages.span_frames import paths_frame, spans_frame
from stream_app.messages.spans import Paths, Spans
from tests.engine.world import COLUMNS, FIRST, World
from tests.servers.deployment import QUICK, Deployment
from tests.servers.redis import RedisServer

DAYS = 5
LIVE_FROM, KILLED_AT, END = (FIRST + pd.Timedelta(f"3D{t}") for t in ("6h", "9h3min", "13h"))
SETTINGS = QUICK | {
    "partitions": 1,
    "samples": 256,
    "min_history": 50,
    "coverages": [0.8],
    "step": 15,
    "refresh": True,
    "spans": True,
    "paths": 4,
}


def forecasts_of_every_kind(world):
    point, ensemble, doubled, plain = (world.forecasts["site_id"] == name for name in world.ids)
    runs = world.forecasts.assign(provider="p")
    runs["available_at"] = runs["issued_at"] + pd.to_timedelta(5 * ensemble, "min")
    bare = runs.drop(columns=COLUMNS).assign(point_mw=runs["q50"])
    members = [bare[ensemble].assign(member=k, point_mw=runs[COLUMNS[k + 2]]) for k in range(3)]
    second = bare[doubled].assign(provider="q", point_mw=runs["q70"])
    return pd.concat([bare[point], *members, runs[doubled | plain], second])


def reported_late(world, table):
    """Most within the refresh's wait, some after it, and a few after hours."""
    delays = world.rng.choice([1, 12, 200], len(world.starts), p=[0.8, 0.15, 0.05])
    reported = pd.Series(world.starts + pd.to_timedelta(15 + delays, "min"), world.starts)
    table = table.assign(reported_at=table["start"].map(reported))
    return table[table["reported_at"] < END]


@pytest.fixture(scope="module")
def world():
    """The total meter is alone on the first day. Then the sites' meters join it."""
    world = World(seed=3, sites=4, days=DAYS, minutes=15)
    world.forecasts = forecasts_of_every_kind(world)
    world.system_actuals = reported_late(world, world.total.reset_index())
    world.actuals = reported_late(world, world.actuals[world.actuals["start"] >= world.day(1)])
    return world


@pytest.fixture(scope="module")
def served(kafka, world, tmp_path_factory):
    """History, and then the live topics. The worker is killed while it waits for the ensemble."""
    folder = tmp_path_factory.mktemp("features")
    live_from, killed_at = LIVE_FROM.timestamp(), KILLED_AT.timestamp()
    events = list(timeline(world.fleet()))

    def between(first, end, history=False):
        return [("f", event, history) for at, event in events if first <= at < end]

    with (
        RedisServer(folder / "redis", aof=False) as store,
        Deployment(folder, kafka=kafka.address, redis=store.url, prefix="all.", **SETTINGS) as d,
    ):
        worker = d.start_worker()
        d.send(between(0, live_from, history=True))
        d.drain(worker, timeout=240)
        d.send(between(live_from, killed_at), lockstep=True)
        worker.kill()
        d.drain(worker := d.start_worker())
        d.send(between(killed_at, float("inf")), lockstep=True)
        d.drain(worker, timeout=240)
        worker.stop()
        yield d


def test_live_equals_the_backtest(served, world):
    settings = served.config.settings
    expected = backtest(world.fleet(), methods=settings.methods, settings=settings)
    spans, paths = (
        [msgspec.json.decode(value, type=kind) for value in served.read(kind.topic).values()]
        for kind in (Spans, Paths)
    )
    for found, wanted in (
        (intervals_frame(served.intervals()), expected.intervals),
        (spans_frame(spans), expected.spans),
        (paths_frame(paths), expected.paths),
    ):
        assert len(wanted)
        pd.testing.assert_frame_equal(found, wanted, check_exact=True)
    assert not served.read("rejected")

    live = [message for message in served.intervals() if not message.history]
    assert {(message.status, message.minutes) for message in live} == {("calibrated", 15)}
    assert {1, 10, 12} <= {message.issued_at.minute % 15 for message in live}
    standing = intervals_frame(message for message in live if message.issued_at < KILLED_AT)
    assert standing.groupby("start")["lower_mw"].nunique().max() > 3  # the refresh moves them


def test_replay_agrees(served):
    comparison = asyncio.run(replay(served.config, "f"))
    assert (comparison.differences, comparison.pending) == ([], 0)
    assert comparison.equal > 3 * len(served.intervals()) - 10
