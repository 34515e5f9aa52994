"""State that the journal's entries cannot give again is itself written to the journal.

That is state from an earlier engine, and state that was restored onto a new journal. A rebuild and
a replay start from such a checkpoint. The first one counts, as outputs may have been made from it.
"""

import asyncio
import logging
import zlib
from collections import defaultdict
from collections.abc import Callable
from contextlib import aclosing
from typing import NamedTuple

import msgspec

from stream_app.bus.processor import Processor
from stream_app.bus.reader import PartitionReader
from stream_app.bus.topics import JOURNAL
from stream_app.errors import StateError
from stream_app.messages import journal
from stream_app.store.partition import Delta, PartitionState, PartitionStore
from stream_app.store.upgrade import is_outdated, migration

Progress = Callable[[], None]

log = logging.getLogger(__name__)


class Checkpoint(msgspec.Struct):
    """Stored: add fields only with a default."""

    state: PartitionState
    earlier_until: int  # an earlier engine sent the outputs of the entries below this offset


class Survey(NamedTuple):
    checkpoint: Checkpoint | None
    earlier_fleet: str | None  # any one that has entries of an earlier format
    is_whole: bool  # whether no entry was missing


async def survey(
    reader: PartitionReader, start: int = 0, progress: Progress = lambda: None
) -> Survey:
    """Read the journal from `start` up to its first whole checkpoint, or to its end."""
    parts: dict[bytes, dict[int, bytes]] = defaultdict(dict)
    earlier_fleet, expected, is_whole = None, start, True
    first = max(start, await reader.first_offset())
    async with aclosing(reader.scan(first)) as batches:
        async for messages in batches:
            progress()
            for message in messages:
                is_whole &= message.offset == expected and not message.unreadable
                expected += 1
                if not earlier_fleet and journal.is_earlier(message.value):
                    earlier_fleet = journal.fleet_of(message.value)
                if part := journal.checkpoint_part(message.value):
                    held = parts[part.digest]
                    held[part.number] = part.content
                    if len(held) == part.count:
                        content = b"".join(held[number] for number in sorted(held))
                        found = await asyncio.to_thread(_decode, content)
                        return Survey(found, earlier_fleet, is_whole)
    return Survey(None, earlier_fleet, is_whole and first == start)


def _decode(content: bytes) -> Checkpoint:
    try:
        return msgspec.msgpack.decode(zlib.decompress(content), type=Checkpoint)
    except (ValueError, zlib.error) as error:
        raise StateError(f"the journal's checkpoint cannot be read: {error}") from None


def _encode(checkpoint: Checkpoint) -> list[bytes]:
    return journal.encode_checkpoint(zlib.compress(msgspec.msgpack.encode(checkpoint), 1))


async def require(reader: PartitionReader, name: str, offset: int) -> None:
    if (first := await reader.first_offset()) > offset:
        raise StateError(
            f"the state in Redis needs {name} from offset {offset}, but retention reaches back "
            f"only to {first}: restore a newer export with `fleetband state restore`"
        )


async def rebuild_start(reader: PartitionReader, progress: Progress = lambda: None) -> int:
    """The offset from which a partition would be folded if Redis held nothing of it."""
    found = (await survey(reader, 0, progress)).checkpoint
    return found.state.cursor.offset if found else 0


async def reconcile(owner: Processor, store: PartitionStore, stored: PartitionState) -> bool:
    """Have Redis start from the journal's checkpoint, or write one that is due.

    Returns whether Redis has changed.
    """
    outdated, name = is_outdated(stored), f"{JOURNAL} partition {store.partition}"
    if stored.cursor.offset and not outdated:
        return False
    found, earlier_fleet, is_whole = await survey(
        owner.reader, stored.cursor.offset, owner.sign_of_life
    )
    if found:
        state = found.state
        if not (outdated or (state.fleets and not stored.fleets)):
            return False
        await require(owner.reader, name, state.cursor.offset)
        log.warning("%s: starting from its checkpoint at offset %d", name, state.cursor.offset)
        await store.replace(state)
        return True
    fleet_id = next(iter(stored.fleets), earlier_fleet if is_whole else None)
    if fleet_id is None:
        return False
    changes, state = await asyncio.to_thread(migration, stored)
    earlier_until = (
        max(owner.committed, stored.cursor.offset) if outdated or not stored.fleets else 0
    )
    # The journal first: were Redis to go on without it, nothing could give that state again.
    entries = await asyncio.to_thread(_encode, Checkpoint(state, earlier_until))
    await owner.links.deliver((JOURNAL, fleet_id, entry) for entry in entries)
    log.info("%s: wrote a checkpoint of %d fleets", name, len(state.fleets))
    if outdated:
        await store.commit(Delta(stored.cursor, stored.fleets, changes), [])
    return outdated
