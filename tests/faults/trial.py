"""Simulated fleets fed to a deployment bit by bit, and the audit of what came out."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from heapq import merge

import msgspec
import orjson

from stream_app.bus.fold import Fold
from stream_app.bus.reader import Message
from stream_app.bus.replay import replay
from stream_app.bus.topics import INPUTS, JOURNAL
from stream_app.demo.simulate import Dropout, simulate_fleet
from stream_app.engine.engine import Engine
from stream_app.engine.state import State
from stream_app.files.frames import fleet_from_frames
from stream_app.files.timeline import timeline
from stream_app.messages.events import Configure, Record, Tick
from stream_app.messages.journal import decode_entry
from stream_app.messages.outputs import Intervals
from stream_app.store.backup import take_snapshots
from stream_app.store.connection import open_store
from tests.servers.deployment import QUICK, Deployment

SETTINGS = QUICK | {"samples": 256, "min_history": 50, "zones": False}


@cache
def _events(seed, days):
    dropout = Dropout("site-02", days * 0.6, days * 0.7)
    tables = simulate_fleet(
        sites=3, days=days, seed=seed, horizons=6, every_hours=3, wind_share=1, incidents=[dropout]
    )
    return list(timeline(fleet_from_frames(tables.sites, tables.forecasts, tables.actuals)))


@cache
def _expected(fleet_id, seed, days, settings):
    engine = Engine(fleet_id, monitor=False)
    events = [(0, Configure(settings)), *_events(seed, days)]
    records = (Record(at, event, history=True) for at, event in events)
    outputs = (output for record in records for output in engine.apply(record))
    return [output for output in outputs if isinstance(output, Intervals)]


@dataclass
class Audit:
    inputs: int = 0
    outputs: int = 0
    repeats: int = 0
    lost_inputs: list = field(default_factory=list)
    differences: list = field(default_factory=list)  # lost, conflicting or unexplained outputs

    @property
    def problems(self):
        return self.lost_inputs + self.differences


class Trial(Deployment):
    """Even fleets come in one order on the history topic, so their intervals are known in advance.

    Odd fleets come on the three live topics, which race each other.
    """

    def __init__(self, folder, fleets=("north", "south"), days=6, **values):
        super().__init__(folder, **SETTINGS | values)
        self.events = {fleet_id: _events(seed, days) for seed, fleet_id in enumerate(fleets)}
        self.days, self.ordered = days, fleets[::2]
        tagged = ([(t, f, event) for t, event in some] for f, some in self.events.items())
        self._script = [
            (fleet_id, event, fleet_id in self.ordered)
            for _, fleet_id, event in merge(*tagged, key=lambda entry: entry[0])
            if fleet_id in self.ordered or not isinstance(event, Tick)
        ]
        self.sent = 0

    def feed(self, share=1.0, seconds=0):
        """Send the script up to this share of it, spread over some seconds."""
        first, self.sent = self.sent, round(share * len(self._script))
        self.send(self._script[first : self.sent], pause=seconds / max(self.sent - first, 1))

    @contextmanager
    def feeding(self, share, seconds):
        with ThreadPoolExecutor(1) as pool:
            sending = pool.submit(self.feed, share, seconds)
            yield
            sending.result()

    def finish(self, worker):
        """Send the rest, stop the last worker once it is done, and audit."""
        self.feed()
        self.drain(worker)
        worker.stop()
        return self.audit()

    def audit(self):
        audit = Audit()
        journal = self.read(JOURNAL)
        self._audit_inputs(audit, journal)
        for fleet_id in self.events:
            comparison = asyncio.run(replay(self.config, fleet_id))
            assert comparison.equal > 0 and not comparison.expired
            audit.outputs += comparison.equal
            audit.repeats += comparison.repeats
            audit.differences += comparison.differences
        audit.differences += self.backtest_differences()
        audit.differences += self._state_differences(journal)
        return audit

    def backtest_differences(self):
        published = {message.id: _timeless(message) for message in self.intervals()}
        expected = [message for fleet_id in self.ordered for message in self.expected(fleet_id)]
        assert expected[-1].status == "calibrated"
        differing = (m for m in expected if published.get(m.id) != _timeless(m))
        return [f"{message.id} is not as in a backtest" for message in differing]

    def _audit_inputs(self, audit, journal):
        """Every input is on the journal or on the rejected topic."""
        records = (record for value in journal.values() for record in decode_entry(value).records)
        seen = {msgspec.structs.astuple(record.origin) for record in records if record.origin}
        for refusal in map(orjson.loads, self.read("rejected").values()):
            seen.add(tuple(refusal[f"origin_{name}"] for name in ("topic", "partition", "offset")))
        sent = [(self.config.topic(name), *place) for name in INPUTS for place in self.read(name)]
        assert len(sent) >= self.sent
        audit.inputs, audit.lost_inputs = len(sent), [place for place in sent if place not in seen]

    def expected(self, fleet_id):
        seed = list(self.events).index(fleet_id)
        return _expected(fleet_id, seed, self.days, self.config.settings)

    def _state_differences(self, journal):
        """Redis holds exactly what an undisturbed fold of the journal, up to its cursor, holds."""

        async def snapshots():
            async with open_store(self.config) as store:
                return await take_snapshots(store)

        for number, snapshot in enumerate(asyncio.run(snapshots())):
            fold = Fold(number)
            places = (p for p in journal if p[0] == number and p[1] < snapshot.cursor.offset)
            fold.apply(Message(place[1], journal[place]) for place in places)
            for fleet_id, engine in fold.engines.items():
                stored = snapshot.cells.get(fleet_id)
                if (
                    not stored
                    or Engine(fleet_id, State.load(stored)).state.dump() != engine.state.dump()
                ):
                    yield f"the state of {fleet_id} is not that of its journal"


def _timeless(message):
    return msgspec.structs.replace(message, published_at=None).encode()
