"""All of Redis that matters as one file: "FBS", a version byte, then gzipped MessagePack."""

import asyncio
import gzip
import zlib
from contextlib import suppress
from pathlib import Path

import msgspec

from stream_app.engine.state import State
from stream_app.errors import InputError, ServiceError, StateError
from stream_app.store.basis import Basis
from stream_app.store.connection import Store
from stream_app.store.partition import Damaged, Moved, PartitionState, PartitionStore
from stream_app.store.records import Cursor, FleetInfo
from stream_app.store.service import check_layout

EXPORT_VERSION = 2
_ATTEMPTS = 50


async def take_snapshots(store: Store) -> list[PartitionState]:
    """One for each journal partition. Workers may be running."""
    await check_layout(store)
    partitions = await store.redis.hget(store.keys.shared("layout"), "partitions")
    if not partitions:
        raise StateError(f"Redis holds no state under the prefix {store.keys.prefix!r}")
    return [await _snapshot(PartitionStore(store, n)) for n in range(int(partitions))]


async def _snapshot(partition: PartitionStore) -> PartitionState:
    for _ in range(_ATTEMPTS):
        try:
            return await partition.load()
        except Moved:
            await asyncio.sleep(0.2)
        except Damaged as damage:
            raise StateError(f"partition {partition.partition} is damaged: {damage}") from None
    raise ServiceError(f"partition {partition.partition} is too busy to copy: try again later")


async def restore(store: Store, snapshots: list[PartitionState], new_journal: bool = False) -> None:
    """Replace each partition's state. With `new_journal`, it continues from an empty journal."""
    await check_layout(store, len(snapshots))
    for number, state in enumerate(snapshots):
        if new_journal:
            fleets = {f: _unjournalled(info) for f, info in state.fleets.items()}
            state = PartitionState(Cursor(), fleets, state.cells, [])
        await (await _as_it_stands(store, number)).replace(state)


def _unjournalled(info: FleetInfo) -> FleetInfo:
    """Without anything that points into the old journal."""
    old = info.basis
    basis = Basis(born=None, removed=old.removed, live=old.live, numbering=old.numbering)
    return FleetInfo(info.partition, 0, info.changed_at, info.halted, basis)


async def discard(store: Store, number: int) -> None:
    """Forget a partition's state. Its owner then folds the journal again."""
    await (await _as_it_stands(store, number)).clear()


async def _as_it_stands(store: Store, number: int) -> PartitionStore:
    partition = PartitionStore(store, number)
    with suppress(Damaged):
        await partition.load()
    return partition


def write_export(path: Path, snapshots: list[PartitionState]) -> None:
    content = gzip.compress(msgspec.msgpack.encode(snapshots), compresslevel=1, mtime=0)
    partial = path.with_name(path.name + ".partial")
    try:
        partial.write_bytes(b"FBS" + bytes([EXPORT_VERSION]) + content)
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def read_export(path: Path) -> list[PartitionState]:
    """Checks all of it, so that a restore does not stop half way."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) < 4 or data[:3] != b"FBS":
        raise InputError(f"{path} is not a Fleetband state export")
    if data[3] > EXPORT_VERSION:
        raise StateError(f"{path} has format {data[3]}; upgrade Fleetband to read it")
    try:
        snapshots = msgspec.msgpack.decode(gzip.decompress(data[4:]), type=list[PartitionState])
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"{path} is cut short or damaged: {error}") from None
    for snapshot in snapshots:
        for fleet_id, cells in snapshot.cells.items():
            if snapshot.fleets[fleet_id].is_served:
                State.load(cells)
    return snapshots
