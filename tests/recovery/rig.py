"""The real owner on a real Redis, stepped by hand, with Kafka and the clock kept in memory."""

import json
from collections import defaultdict
from types import SimpleNamespace

import msgspec
from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from stream_app.bus.fold import Fold
from stream_app.bus.owner import Owner
from stream_app.bus.reader import Message
from stream_app.bus.vitals import Vitals
from stream_app.config import Config
from stream_app.messages.events import Configure, Origin, Record
from stream_app.messages.journal import encode_entries
from stream_app.messages.outputs import Intervals
from stream_app.store import reading
from stream_app.store.partition import Moved

PARTITION = TopicPartition("fleetband.journal", 0)


class Crash(BaseException):
    """Ends an owner in the middle of a step, past all its handlers."""


class Journal:
    """It has the methods of a `PartitionReader`."""

    def __init__(self, values=()):
        self.messages = [Message(*pair) for pair in enumerate(values)]
        self.first = 0

    def append(self, value):
        self.messages.append(Message(len(self.messages), value))

    async def first_offset(self):
        return self.first

    async def end_offset(self):
        return len(self.messages)

    async def read(self, start, end):
        if not self.first <= start < len(self.messages):
            raise OffsetOutOfRangeError
        messages = self.messages[start : start + 50]
        return messages, start + len(messages)

    async def scan(self, start):
        yield self.messages[start:]

    async def close(self):
        pass


class Rig:
    """One journal partition. `passing` hears of each step that an owner takes outside Redis."""

    def __init__(self, store, clock, config):
        self.store, self.clock, self.config = store, clock, config
        self.journal, self.group_offset = Journal(), 0
        self.sent = []  # (topic, value)
        self.passing = lambda step: None
        self._vitals = Vitals()
        self._inputs = defaultdict(int)
        self.restart()

    def restart(self, **settings):
        """A new owner takes over. The old one may still be stepped, but is out of the group."""
        config = Config.load(partitions=1, **settings) if settings else self.config

        async def committed(partition):
            return self.group_offset

        async def commit(partition, offset):
            if owner is not self.owner:
                return False
            self.passing("emptied")
            self.group_offset = offset
            self.passing("committed")
            return True

        offsets = SimpleNamespace(committed=committed, commit=commit)
        links = SimpleNamespace(
            config=config,
            store=self.store,
            offsets=offsets,
            vitals=self._vitals,
            deliver=self._deliver,
        )
        self.owner = owner = Owner(links, PARTITION)
        owner.reader = self.journal
        return owner

    async def _deliver(self, messages):
        for topic, _, value in messages:
            if topic == "journal":
                self.journal.append(value)
            else:
                self.sent.append((topic, value))
            self.passing("journalled" if topic == "journal" else "sending")

    def take_in(self, fleet_id, *events, history=False):
        """As intake does. Returns the entries, which it may write again after a crash."""
        topic, now = "fleetband.history" if history else "fleetband.live", self.clock.now
        records = [Record(now, Configure(self.config.settings, initial=True))]
        for event in events:
            records.append(Record(now, event, Origin(topic, 0, self._inputs[topic]), history))
            self._inputs[topic] += 1
        entries = list(encode_entries(fleet_id, records))
        for entry in entries:
            self.journal.append(entry)
        return entries

    def order(self, fleet_id, event):
        """As `fleetband fleet` does. Returns the record's offset."""
        self.journal.append(*encode_entries(fleet_id, [Record(self.clock.now, event)]))
        return len(self.journal.messages) - 1

    async def step(self, owner=None):
        owner = owner or self.owner
        owner._end = len(self.journal.messages)
        try:
            await owner._step()
        except Moved:
            owner.is_open = False

    async def settle(self):
        """Until the owner has nothing left to do."""
        for _ in range(10_000):
            await self.step()
            owner = self.owner
            waiting = any(info.basis.waiting for info in owner._fold.fleets.values())
            if owner.is_open and owner.offset == len(self.journal.messages) and not waiting:
                return
        raise AssertionError("the owner never came to rest")

    async def live(self, fleet_id, timed_events):
        """Each (time, event) arrives at its time, and is dealt with before the next time."""
        for at, event in timed_events:
            if at > self.clock.now:
                await self.step()
                self.clock.now = at
            self.take_in(fleet_id, event)
        await self.settle()

    async def info(self, fleet_id):
        return await reading.fleet(self.store, fleet_id, removed=True)

    async def replayed(self, start=None):
        """An undisturbed fold of the journal, and its outputs."""
        fold, outputs = Fold(0, start), []
        while rest := self.journal.messages[fold.cursor.offset :]:
            if fold.awaited:
                await fold.awaited.take_turn(self.journal, fold.cursor.offset)
            outputs += fold.apply(rest).outputs
        return fold, outputs

    def published(self):
        """By id. Fails if one id was sent with two contents."""
        found = {}
        for _, value in self.sent:
            assert found.setdefault(json.loads(value)["id"], value) == value
        return found

    def intervals(self, fleet_id):
        values = dict.fromkeys(value for topic, value in self.sent if topic == "intervals")
        messages = (msgspec.json.decode(value, type=Intervals) for value in values)
        return [message for message in messages if message.fleet_id == fleet_id]

    def refusals(self):
        return [json.loads(value) for topic, value in self.sent if topic == "rejected"]

    async def assert_replay_and_rebuild_agree(self):
        await self.settle()
        _, outputs = await self.replayed()
        assert list(self.published().values()) == [output.value for output in outputs]
        fleets, count = await reading.fleets(self.store), len(self.sent)
        await self.store.redis.flushall()
        self.restart()
        await self.settle()
        assert (await reading.fleets(self.store), len(self.sent)) == (fleets, count)
