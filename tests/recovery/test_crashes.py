"""Seeded schedules that crash the owner at every step of the commit order.

Between the crashes, deposed owners go on working, Redis is wiped, and fleets are corrected.
"""

import random
import zlib
from collections import Counter
from types import SimpleNamespace

import msgspec
import pytest

from stream_app.bus import checkpoints, fold, owner
from stream_app.bus.corrections import successor
from stream_app.engine.state import Numbering
from stream_app.messages.binary import pack
from stream_app.messages.corrections import Recalibrate, Remove, Reset, Undo, Withdraw
from stream_app.messages.events import Actuals, Configure, Forecast, Site, Sites
from stream_app.messages.outputs import Rejected
from stream_app.messages.settings import FleetSettings
from stream_app.store.partition import Moved, PartitionState, PartitionStore
from stream_app.store.records import Cursor
from tests.engine.bench import at, reading, run
from tests.recovery.rig import Crash, Rig

STEPS = ("folded", "stored", "sending", "sent", "emptied", "committed", "journalled")
EVENTS = [
    (at(0), Sites([Site("a", 100, "wind")])),
    (at(0), run("a", 0)),
    (at(2), Actuals([reading("a", 1, 40)])),
    (at(6), run("a", 6)),
    (at(7), run("a", 1)),
    (at(8), run("a", 8)),
]
CORRECTIONS = (Recalibrate(), Remove(), Reset(), Withdraw("readings", at(0), at(3)), None)


class Tally(msgspec.Struct):
    """The state of `Tallying`."""

    settings: FleetSettings = FleetSettings(samples=256, methods=("independent",))
    generation: int = 0
    count: int = 0
    digest: int = 0
    latest_cycle: int | None = None

    @property
    def core(self):
        return self

    def take_changes(self):
        return {b"core": msgspec.msgpack.encode(self)}

    @classmethod
    def load(cls, cells):
        return msgspec.msgpack.decode(cells[b"core"], type=cls)


class Tallying:
    """A quick engine, whose every output shows a record that was lost, repeated or moved."""

    due_at = None

    def __init__(self, fleet_id, state=None, monitor=True):
        self.fleet_id, self.state = fleet_id, state or Tally()

    @property
    def numbering(self):
        return Numbering(generation=self.state.generation)

    def resume(self, earlier):
        self.state.generation = earlier.generation + 1

    def apply(self, record):
        state = self.state
        if isinstance(record.event, Configure):
            return []
        if isinstance(record.event, Forecast):
            state.latest_cycle = record.event.issued_at // 3600
        state.count, state.digest = state.count + 1, zlib.crc32(pack(record), state.digest)
        name = f"{self.fleet_id}/{state.generation}/{state.count}"
        values = {"fleet_id": self.fleet_id, "code": "", "partial": False}
        return [Rejected(id=name, reason=str(state.digest), **values)]

    fold = apply


class Memory:
    """A quick `PartitionStore`, for a `Store` whose `held` is all that Redis would hold."""

    def __init__(self, store, partition):
        self._store, self.partition, self._cursor = store, partition, None

    async def load(self):
        held, self._cursor = self._store.held, self._store.held.cursor
        return PartitionState(held.cursor, dict(held.fleets), dict(held.cells), list(held.outbox))

    async def check(self):
        if self._store.held.cursor != self._cursor:
            raise Moved

    async def claim(self, fleet_id):
        pass

    async def commit(self, delta, unsent):
        await self.check()
        held = self._store.held
        held.cursor = self._cursor = delta.cursor
        held.fleets |= delta.fleets
        held.cells |= delta.cells
        held.outbox += unsent

    async def sent(self, outputs):
        self._store.held.outbox = [x for x in self._store.held.outbox if x not in outputs]


@pytest.fixture
def schedules(play, monkeypatch):
    """Runs these seeds, and returns how often each step was the last before a crash."""

    def schedules(seeds, quick_store=False, quick_engine=False, outbox=True):
        crashes, hooks = Counter(), SimpleNamespace()

        class Watched(Memory if quick_store else PartitionStore):
            async def commit(self, delta, unsent):
                hooks.passing("folded")
                await super().commit(delta, unsent if outbox else [])
                hooks.passing("stored")

            async def sent(self, outputs):
                hooks.passing("sent")
                await super().sent(outputs)

        monkeypatch.setattr(owner, "PartitionStore", Watched)
        monkeypatch.setattr(successor, "TURN_SECONDS", 60)
        if quick_engine:
            monkeypatch.setattr(fold, "Engine", Tallying)
            monkeypatch.setattr(fold, "State", Tally)
            monkeypatch.setattr(successor, "Engine", Tallying)
            monkeypatch.setattr(checkpoints, "is_outdated", lambda stored: False)

        async def forget():
            memory.held = PartitionState(Cursor(), {}, {}, [])

        memory = SimpleNamespace(redis=SimpleNamespace(flushall=forget))

        async def scenario(first):
            for seed in seeds:
                rng = random.Random(seed)
                monkeypatch.setattr(owner, "FOLD_SECONDS", rng.choice((0, 60, 60)))
                rig = Rig(memory if quick_store else first.store, first.clock, first.config)
                await rig.store.redis.flushall()
                try:
                    await run_schedule(rig, rng, STEPS[seed % len(STEPS)], hooks, crashes)
                except AssertionError as error:
                    raise AssertionError(f"seed {seed}") from error

        play(scenario, methods=["independent"])
        return crashes

    return schedules


async def run_schedule(rig, rng, favourite, hooks, crashes):
    def passing(step):
        if rng.random() < (0.3 if step == favourite else 0.02):
            crashes[step] += 1
            raise Crash

    hooks.passing = rig.passing = passing
    deposed, corrected_at = [], 0
    for time, event in EVENTS:
        rig.clock.now, chance = time, rng.random()
        entries = rig.take_in("f", event, history=rng.random() < 0.2)
        if chance < 0.05:
            rig.journal.append(entries[0])
        elif chance < 0.1:
            rig.take_in("neighbour", event)
        elif chance < 0.25:
            corrected_at = rig.order("f", rng.choice(CORRECTIONS) or Undo(corrected_at))
        elif chance < 0.3:
            await rig.store.redis.flushall()
        elif chance < 0.4:
            deposed.append(rig.owner)
            rig.restart()
        for working in [*deposed, rig.owner]:
            try:
                if rng.random() < 0.6:
                    await rig.step(working)
            except Crash:
                rig.restart() if working is rig.owner else deposed.remove(working)
    hooks.passing = rig.passing = lambda step: None
    rig.owner.is_open = False
    await rig.settle()

    replayed, outputs = await rig.replayed()
    assert set(rig.published().values()) == {output.value for output in outputs}
    stored = await owner.PartitionStore(rig.store, 0).load()
    assert (stored.cursor, stored.fleets, stored.outbox) == (replayed.cursor, replayed.fleets, [])
    for fleet_id, engine in fold.Fold(0, stored).engines.items():
        assert engine.state.core == replayed.engines[fleet_id].state.core


def test_thousands_of_schedules_lose_nothing_and_conflict_nowhere(schedules):
    crashes = schedules(range(2000), quick_store=True, quick_engine=True)
    assert min(crashes[step] for step in STEPS) >= 30, crashes


def test_so_do_schedules_with_the_real_engine_on_a_real_redis(schedules):
    assert sum(schedules(range(2000, 2028)).values()) >= 20


def test_the_schedules_fail_without_the_outbox(schedules):
    with pytest.raises(AssertionError, match="seed"):
        schedules(range(50), quick_store=True, quick_engine=True, outbox=False)
