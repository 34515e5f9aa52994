"""One journal partition's share of Redis: its cursor, its outbox and the state of its fleets."""

from dataclasses import dataclass, field
from typing import Any

import msgspec

from stream_app.errors import StateError
from stream_app.store.connection import Store
from stream_app.store.records import Cursor, FleetInfo

STAMP = b"@"
"""The field of a fleet's state that repeats its `FleetInfo`, so that a lost key shows."""
FLEET_KEYS = ("state", "latest", "events", "rejected")
RECENT_EVENTS = 256
RECENT_REJECTED = 100
_CELLS_A_READ = 20
_FIELDS_PER_CALL = 500  # Lua cannot unpack much more than 8,000 values at once

# Redis does not undo a script that fails half way. The first line makes it refuse the whole script
# when memory is full, and the cursor reads "torn" until the last write has gone through.
_COMMIT = """#!lua
if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
local at = 4
for _ = 1, tonumber(ARGV[3]) do
    if (redis.call('HGET', KEYS[tonumber(ARGV[at])], '@') or '') ~= ARGV[at + 1] then return 0 end
    at = at + 2
end
redis.call('SET', KEYS[1], 'torn')
while at <= #ARGV do
    local last = at + 2 + tonumber(ARGV[at + 2])
    redis.call(ARGV[at], KEYS[tonumber(ARGV[at + 1])], unpack(ARGV, at + 3, last))
    at = last + 1
end
if ARGV[2] == '' then redis.call('DEL', KEYS[1]) else redis.call('SET', KEYS[1], ARGV[2]) end
return 1
"""


class Moved(Exception):
    """Redis no longer holds what we loaded: another owner wrote, or it was rolled back or wiped."""


class Damaged(Exception):
    """Some of a partition's keys are missing or do not belong together."""


class EncodedOutput(msgspec.Struct, array_like=True):
    """An output on its way to its topic. This is stored."""

    offset: int  # of the entry that gave rise to it
    number: int  # among that entry's outputs
    topic: str
    fleet_id: str
    subject: str  # a newer output on the same subject is the latest; "" for none
    value: bytes

    @property
    def name(self) -> str:
        return f"{self.offset + 1}-{self.number}"


Changes = dict[bytes, bytes | None]
"""A fleet's cells by name. None means deleted."""


@dataclass
class Delta:
    """All that some journal entries changed."""

    cursor: Cursor
    fleets: dict[str, FleetInfo] = field(default_factory=dict)
    cells: dict[str, Changes] = field(default_factory=dict)
    outputs: list[EncodedOutput] = field(default_factory=list)
    renewed: set[str] = field(default_factory=set)
    """The fleets that have a new engine, whose cells replace all that are stored."""
    emptied: dict[str, int] = field(default_factory=dict)
    """The fleets that were removed or reset, with the offset at which their recent outputs go."""


@dataclass
class PartitionState:
    cursor: Cursor
    fleets: dict[str, FleetInfo]
    cells: dict[str, dict[bytes, bytes]]
    outbox: list[EncodedOutput]


class PartitionStore:
    """Each write succeeds only if Redis still holds what this object last read or wrote."""

    def __init__(self, store: Store, partition: int) -> None:
        self._redis, self._keys, self.partition = store.redis, store.keys, partition
        self._cursor_key = self._keys.of_partition("cursor", partition)
        self._outbox_key = self._keys.of_partition("outbox", partition)
        self._fleets_key = self._keys.of_partition("fleets", partition)
        self._script = self._redis.register_script(_COMMIT)
        self._cursor = b""
        self._stamps: dict[str, bytes] = {}

    async def load(self) -> PartitionState:
        """Raises `Moved` if an owner wrote meanwhile, or `Damaged`, after which `clear` may run."""
        async with self._redis.pipeline(transaction=True) as pipe:
            pipe.get(self._cursor_key).hgetall(self._fleets_key).hvals(self._outbox_key)
            cursor, fleets, outbox = await pipe.execute()
        self._cursor = cursor or b""
        self._stamps = {name.decode(): stamp for name, stamp in fleets.items() if name}
        cells = {fleet_id: await self._cells(fleet_id) for fleet_id in self._stamps}
        if (await self._redis.get(self._cursor_key) or b"") != self._cursor:
            raise Moved
        if self._cursor == b"torn" or fleets.get(b"", b"") != self._cursor:
            raise Damaged("its cursor and its list of fleets disagree")
        for fleet_id, stamp in self._stamps.items():
            if cells[fleet_id].pop(STAMP, None) != stamp:
                raise Damaged(f"the state of {fleet_id!r} is missing or of another time")
        outputs = [msgspec.msgpack.decode(output, type=EncodedOutput) for output in outbox]
        return PartitionState(
            msgspec.json.decode(cursor, type=Cursor) if cursor else Cursor(),
            {f: msgspec.json.decode(stamp, type=FleetInfo) for f, stamp in self._stamps.items()},
            cells,
            sorted(outputs, key=lambda output: (output.offset, output.number)),
        )

    async def _cells(self, fleet_id: str) -> dict[bytes, bytes]:
        """Read in order, so that a group's cells lie together in memory and are freed together."""
        key, cells = self._keys.of_fleet("state", fleet_id), dict[bytes, Any]()
        names = sorted(await self._redis.hkeys(key))
        for first in range(0, len(names), _CELLS_A_READ):
            some = names[first : first + _CELLS_A_READ]
            cells.update(zip(some, await self._redis.hmget(key, some), strict=True))
        if None in cells.values():
            raise Moved
        return cells

    async def check(self) -> None:
        """Raise `Moved` as a write would."""
        async with self._redis.pipeline(transaction=True) as pipe:
            pipe.get(self._cursor_key)
            for fleet_id in self._stamps:
                pipe.hget(self._keys.of_fleet("state", fleet_id), STAMP)
            found = await pipe.execute()
        if [value or b"" for value in found] != [self._cursor, *self._stamps.values()]:
            raise Moved

    async def claim(self, fleet_id: str) -> None:
        """A fleet's state is one fold of one partition, so it may never appear on another."""
        homes = self._keys.shared("homes")
        await self._redis.hsetnx(homes, fleet_id, self.partition)
        home = int(await self._redis.hget(homes, fleet_id) or self.partition)
        if home != self.partition:
            raise StateError(
                f"the fleet {fleet_id!r} is on journal partitions {home} and {self.partition}: the "
                "setting `partitions` has changed. Start afresh under a new prefix, and warm up"
            )

    async def commit(
        self, delta: Delta, unsent: list[EncodedOutput], replace: bool = False
    ) -> None:
        """Write state, outbox and cursor as one. With `replace`, nothing older is kept."""
        cursor = msgspec.json.encode(delta.cursor)
        stamps = {fleet_id: msgspec.json.encode(info) for fleet_id, info in delta.fleets.items()}
        calls = self._deletions() if replace else []
        for fleet_id, stamp in stamps.items():
            key = self._keys.of_fleet("state", fleet_id)
            if replace or fleet_id not in self._stamps or fleet_id in delta.emptied:
                calls += [("DEL", self._keys.of_fleet(kind, fleet_id)) for kind in FLEET_KEYS]
            elif fleet_id in delta.renewed:
                calls.append(("DEL", key))
            cells = delta.cells.get(fleet_id, {}) | {STAMP: stamp}
            calls += _in_parts("HSET", key, [(k, v) for k, v in cells.items() if v is not None])
            calls += _in_parts("HDEL", key, [(k,) for k, v in cells.items() if v is None])
            calls.append(("HSET", self._keys.shared("homes"), fleet_id, self.partition))
        calls += _in_parts("HSET", self._fleets_key, [("", cursor), *stamps.items()])
        outputs = [(output.name, msgspec.msgpack.encode(output)) for output in unsent]
        calls += _in_parts("HSET", self._outbox_key, outputs)
        shown = (x for x in delta.outputs if x.offset >= delta.emptied.get(x.fleet_id, 0))
        calls += self._for_readers([x for x in shown if x.fleet_id in stamps])
        guards = {} if replace else {f: self._stamps[f] for f in stamps if f in self._stamps}
        await self._run(cursor, guards, calls)
        self._stamps = stamps if replace else self._stamps | stamps

    async def replace(self, state: PartitionState) -> None:
        cells = {fleet_id: Changes(held) for fleet_id, held in state.cells.items()}
        await self.commit(Delta(state.cursor, state.fleets, cells), state.outbox, replace=True)

    async def sent(self, outputs: list[EncodedOutput]) -> None:
        if outputs:
            await self._redis.hdel(self._outbox_key, *(output.name for output in outputs))

    async def clear(self) -> None:
        """Forget the partition, so that its owner folds the journal again from the start."""
        await self._run(b"", {}, self._deletions())
        self._stamps = {}

    def _deletions(self) -> list[tuple[Any, ...]]:
        keys = [self._keys.of_fleet(kind, f) for f in self._stamps for kind in FLEET_KEYS]
        return [("DEL", key) for key in (*keys, self._fleets_key, self._outbox_key)]

    def _for_readers(self, outputs: list[EncodedOutput]) -> list[tuple[Any, ...]]:
        """The newest outputs, kept so that any worker can serve any fleet over HTTP."""
        calls: list[tuple[Any, ...]] = []
        latest = {}
        for output in outputs:
            if output.topic == "paths":  # they are large, and are drawn again on request
                continue
            rejected = output.topic == "rejected"
            key = self._keys.of_fleet("rejected" if rejected else "events", output.fleet_id)
            most = RECENT_REJECTED if rejected else RECENT_EVENTS
            calls.append(("XADD", key, "MAXLEN", most, output.name, output.topic, output.value))
            if output.subject:
                latest[self._keys.of_fleet("latest", output.fleet_id), output.subject] = (
                    output.value
                )
        return calls + [("HSET", key, subject, value) for (key, subject), value in latest.items()]

    async def _run(
        self, cursor: bytes, guards: dict[str, bytes], calls: list[tuple[Any, ...]]
    ) -> None:
        keys = {self._cursor_key: 1}

        def number(key: str) -> int:
            return keys.setdefault(key, len(keys) + 1)

        arguments: list[Any] = [self._cursor, cursor, len(guards)]
        for fleet_id, stamp in guards.items():
            arguments += [number(self._keys.of_fleet("state", fleet_id)), stamp]
        for command, key, *rest in calls:
            arguments += [command, number(key), len(rest), *rest]
        if not await self._script(keys=list(keys), args=arguments):
            raise Moved
        self._cursor = cursor


def _in_parts(command: str, key: str, fields: list[Any]) -> list[tuple[Any, ...]]:
    parts = (fields[at : at + _FIELDS_PER_CALL] for at in range(0, len(fields), _FIELDS_PER_CALL))
    return [(command, key, *(value for some in part for value in some)) for part in parts]
