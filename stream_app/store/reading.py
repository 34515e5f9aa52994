"""Read-only views of any fleet, whichever worker owns it."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import msgspec

from stream_app.engine.state import State, cell_name
from stream_app.messages.outputs import Rejected
from stream_app.messages.settings import FleetSettings
from stream_app.methods.grid import HOURS_A_DAY
from stream_app.store.connection import Store
from stream_app.store.partition import RECENT_EVENTS
from stream_app.store.records import Cursor, FleetInfo


class RecentOutput(NamedTuple):
    id: str  # "<journal offset>-<number>": it grows, and is the same after a rebuild
    topic: str
    value: bytes


class Subject(NamedTuple):
    topic: str
    node: str
    method: str


async def fleets(store: Store) -> dict[str, FleetInfo]:
    homes = await store.redis.hgetall(store.keys.shared("homes"))
    found: dict[str, FleetInfo] = {}
    for partition in sorted({int(home) for home in homes.values()}):
        stamps = await store.redis.hgetall(store.keys.of_partition("fleets", partition))
        found |= {
            f.decode(): msgspec.json.decode(s, type=FleetInfo) for f, s in stamps.items() if f
        }
    return {f: found[f] for f in sorted(found) if not found[f].basis.removed}


async def fleet(store: Store, fleet_id: str, removed: bool = False) -> FleetInfo | None:
    """With `removed`, one that has been removed is found too."""
    home = await store.redis.hget(store.keys.shared("homes"), fleet_id)
    stamp = home and await store.redis.hget(store.keys.of_partition("fleets", int(home)), fleet_id)
    info = msgspec.json.decode(stamp, type=FleetInfo) if stamp else None
    return info if info and (removed or not info.basis.removed) else None


async def folded(store: Store, partition: int) -> int:
    """The offset up to which a journal partition is in the state."""
    cursor = await store.redis.hget(store.keys.of_partition("fleets", partition), "")
    return msgspec.json.decode(cursor, type=Cursor).offset if cursor else 0


async def settings(store: Store, fleet_id: str) -> FleetSettings:
    core = await cells(store, fleet_id)
    return State.load(core).settings if core else FleetSettings()


async def latest(
    store: Store, fleet_id: str, wanted: Callable[[Subject], bool]
) -> dict[Subject, bytes | None]:
    """Every subject, with the newest cycle's intervals or the newest coverage if it is `wanted`."""
    key = store.keys.of_fleet("latest", fleet_id)
    subjects = {Subject(*msgspec.json.decode(name)): name for name in await store.redis.hkeys(key)}
    chosen = list(filter(wanted, subjects))
    values = await store.redis.hmget(key, [subjects[s] for s in chosen]) if chosen else []
    return dict.fromkeys(subjects) | dict(zip(chosen, values, strict=True))


async def events(
    store: Store, fleet_id: str, after: str, most: int
) -> tuple[list[RecentOutput], bool]:
    """The intervals and coverage messages after an id, and whether some may be gone already."""
    key = store.keys.of_fleet("events", fleet_id)
    rows = await store.redis.xrange(key, f"({after}", "+", most)
    found = [
        RecentOutput(i.decode(), t.decode(), value) for i, row in rows for t, value in row.items()
    ]
    full = bool(found) and await store.redis.xlen(key) >= RECENT_EVENTS
    return found, full and not await store.redis.xrevrange(key, after, "-", 1)


async def newest_event_id(store: Store, fleet_id: str) -> str:
    rows = await store.redis.xrevrange(store.keys.of_fleet("events", fleet_id), count=1)
    return rows[0][0].decode() if rows else "0-0"


async def rejected(store: Store, fleet_id: str | None) -> list[Rejected]:
    """The newest that intake refused or, of a fleet, that its engine did. The newest first."""
    keys = store.keys
    key = keys.shared("invalid") if fleet_id is None else keys.of_fleet("rejected", fleet_id)
    rows = await store.redis.xrevrange(key)
    messages = (msgspec.json.decode(row[b"rejected"], type=Rejected) for _, row in rows)
    return list({message.id: message for message in messages}.values())


async def cells(
    store: Store, fleet_id: str, tables: Iterable[str] = (), hours: range = range(0)
) -> dict[bytes, bytes]:
    """For `State.load`: the fleet's core, and the days of these tables that hold these hours."""
    days = range(hours.start // HOURS_A_DAY, -(-hours.stop // HOURS_A_DAY))
    names = [cell_name("tables", (table, day)) for table in tables for day in days]
    return await named_cells(store, fleet_id, names)


async def named_cells(store: Store, fleet_id: str, names: list[bytes]) -> dict[bytes, bytes]:
    """For `State.load`: these, and the fleet's core."""
    names = [b"core", *names]
    values = await store.redis.hmget(store.keys.of_fleet("state", fleet_id), names)
    return {name: value for name, value in zip(names, values, strict=True) if value}


async def site_cells(store: Store, fleet_id: str, feeds: bool = False) -> dict[bytes, bytes]:
    """For `State.load`. Scanned in steps, so that Redis serves the workers in between.

    With `feeds`, also who forecasts the sites, how well, and which totals are metered.
    """
    key = store.keys.of_fleet("state", fleet_id)
    patterns = ["sites:*"] + ["sites/sources:*", "provider_skill:*", "meters"] * feeds
    return {
        name: value
        for pattern in patterns
        async for name, value in store.redis.hscan_iter(key, pattern, 2000)
    }
