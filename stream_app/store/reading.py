"""Read-only views of any fleet, whichever worker owns it."""

from typing import NamedTuple

import msgspec

from stream_app.engine.state import State
from stream_app.messages.outputs import Rejected
from stream_app.store.connection import Store
from stream_app.store.records import FleetInfo


class Event(NamedTuple):
    id: str  # "<journal offset>-<number>": it grows, and is the same after a rebuild
    topic: str
    value: bytes


async def fleets(store: Store) -> dict[str, FleetInfo]:
    homes = await store.redis.hgetall(store.keys.shared("homes"))
    found = {}
    for partition in sorted({int(home) for home in homes.values()}):
        stamps = await store.redis.hgetall(store.keys.of_partition("fleets", partition))
        found |= {
            f.decode(): msgspec.json.decode(s, type=FleetInfo) for f, s in stamps.items() if f
        }
    return dict(sorted(found.items()))


async def latest(store: Store, fleet_id: str, topic: str) -> dict[tuple[str, str], bytes]:
    """The newest cycle's "intervals", or the newest "coverage", by node and method."""
    found = {}
    for subject, value in (
        await store.redis.hgetall(store.keys.of_fleet("latest", fleet_id))
    ).items():
        kind, node, method = msgspec.json.decode(subject)
        if kind == topic:
            found[node, method] = value
    return found


async def events(store: Store, fleet_id: str, after: str = "0-0", most: int = 32) -> list[Event]:
    """The intervals and coverage messages after an id, of the newest `RECENT_EVENTS`."""
    rows = await store.redis.xrange(store.keys.of_fleet("events", fleet_id), f"({after}", "+", most)
    return [Event(i.decode(), t.decode(), value) for i, row in rows for t, value in row.items()]


async def rejected(store: Store, fleet_id: str) -> list[Rejected]:
    """The newest first: what intake refused of this fleet or of none, then what the engine did."""
    found: dict[str, Rejected] = {}
    for key in (store.keys.shared("invalid"), store.keys.of_fleet("rejected", fleet_id)):
        for _, row in await store.redis.xrevrange(key):
            message = msgspec.json.decode(row[b"rejected"], type=Rejected)
            if message.fleet_id in (None, fleet_id):
                found[message.id] = message
    return list(found.values())


async def state_since(store: Store, fleet_id: str, first_hour: int | None = None) -> State | None:
    """The fleet's core and sites and, if `first_hour` is given, its tables from that hour on."""
    key = store.keys.of_fleet("state", fleet_id)
    names = [b"core"]
    for name in await store.redis.hkeys(key):
        group, _, cell = name.partition(b":")
        if group == b"tables" and first_hour is not None:
            if msgspec.json.decode(cell)[1] >= first_hour // 24:
                names.append(name)
        elif group == b"sites":
            names.append(name)
    cells = {k: v for k, v in zip(names, await store.redis.hmget(key, names), strict=True) if v}
    return State.load(cells) if b"core" in cells else None
