"""What each release stored and offered still works. `record.py` made the folders beside this."""

import asyncio
import gzip
import json
from pathlib import Path

import jsonschema
import msgspec
import pandas as pd
import pytest
import redis

from stream_app.bus.fold import Fold
from stream_app.bus.reader import Message
from stream_app.config import Config
from stream_app.engine.engine import Engine
from stream_app.engine.state import State
from stream_app.errors import StateError
from stream_app.messages.frames import intervals_frame
from stream_app.messages.journal import decode_entry
from stream_app.messages.outputs import Intervals
from stream_app.messages.parsing import parse
from stream_app.messages.schemas import schema
from stream_app.store.backup import read_export, take_snapshots
from stream_app.store.connection import open_store
from tests.compatibility.surface import public_surface


@pytest.fixture(params=sorted(Path(__file__).parent.glob("v[0-9]*")), ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def stored(release):
    return msgspec.msgpack.decode(gzip.decompress((release / "stored.msgpack.gz").read_bytes()))


def newest(outputs):
    messages = (msgspec.json.decode(v, type=Intervals) for t, v in outputs if t == "intervals")
    return {message.method: message for message in messages}


def assert_goes_on_as_recorded(fold, stored):
    journal = [Message(*pair) for pair in enumerate(stored["journal"])]
    outputs = fold.apply(journal[fold.cursor.offset :]).outputs
    found, then = newest((x.topic, x.value) for x in outputs), newest(stored["outputs"])
    assert found.keys() == then.keys() and then["adaptive"].status == "calibrated"
    for method, message in then.items():
        now, before = (
            intervals_frame([m]).drop(columns="repeat") for m in (found[method], message)
        )
        now = now[now["start"].isin(before["start"])].reset_index(drop=True)
        power = ["lower_mw", "median_mw", "upper_mw"]
        pd.testing.assert_frame_equal(now.drop(columns=power), before.drop(columns=power))
        # Not byte for byte: a result may be corrected, and on so short a history a conformal
        # bound jumps from one past error to the next.
        apart = (now[power] - before[power]).abs().to_numpy() / message.hours[0].capacity_mw
        assert apart.mean() < 0.01 and apart.max() < 0.06


def test_the_journal_folds(stored):
    assert_goes_on_as_recorded(Fold(0), stored)


def test_an_export_opens_whole_and_goes_on(release, stored):
    [snapshot] = read_export(release / "export.fbs")
    state = State.load(snapshot.cells["north"])
    cells, then = Engine("north", state).state.dump(), snapshot.cells["north"]
    history = {n for n in then if n.startswith((b"tables", b"readings")) and b"declared" not in n}
    assert history and history <= cells.keys()
    assert len(snapshot.outbox) == 2
    assert_goes_on_as_recorded(Fold(0, snapshot), stored)


def test_redis_as_it_was_left_holds_the_same(release, stored, redis_server):
    async def snapshots():
        async with open_store(Config(redis=redis_server.url)) as store:
            return await take_snapshots(store)

    with redis.Redis.from_url(redis_server.url) as client:
        for command in stored["redis"]:
            client.execute_command(command[0].decode(), *command[1:])
    assert asyncio.run(snapshots()) == read_export(release / "export.fbs")


def test_messages_are_still_understood(stored):
    problems = [parse(kind, value).problems for kind, value in stored["inputs"]]
    assert len(problems) >= 4 and not any(problems)
    assert {topic for topic, _ in stored["outputs"]} >= {"intervals", "coverage", "rejected"}
    for topic, value in stored["outputs"]:
        jsonschema.validate(json.loads(value), schema(topic))


def test_result_files_keep_their_columns(release, stored):
    then = pd.read_parquet(release / "intervals.parquet")
    assert set(then) <= set(intervals_frame(list(newest(stored["outputs"]).values())))


def test_no_public_name_is_gone(release):
    now = public_surface()
    for name, parts in json.loads((release / "surface.json").read_text()).items():
        assert set(parts.split()) <= set(now[name].split()), name


def test_a_later_format_is_refused_by_name(release, stored, tmp_path):
    (tmp_path / "later").write_bytes(b"FBS\x63" + (release / "export.fbs").read_bytes()[4:])
    for opening in (
        lambda: read_export(tmp_path / "later"),
        lambda: decode_entry(b"FBJ\x63" + stored["journal"][0][4:]),
        lambda: State.load({b"core": msgspec.msgpack.encode({"version": 99})}),
    ):
        with pytest.raises(StateError, match=r"format 99.*upgrade"):
            opening()
