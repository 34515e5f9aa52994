"""The journal's wire format: one version byte, then a batch of one fleet's records.

A part of a checkpoint is an entry of no fleet and no records, with the part as a third field.
"""

import hashlib
import struct
from collections.abc import Iterator, Sequence

import msgspec

from stream_app.errors import StateError
from stream_app.messages.binary import pack, unpacker
from stream_app.messages.events import Record

JOURNAL_VERSION = 2
_HEAD = b"FBJ" + bytes([JOURNAL_VERSION])
_PART_BYTES = 2**16
_ENTRY_BYTES = 2**20
_ENTRY_RECORDS = 200


class Entry(msgspec.Struct, array_like=True):
    fleet_id: str
    records: list[Record]


class CheckpointPart(msgspec.Struct, array_like=True):
    digest: bytes  # of the whole, so that the parts of two writers do not mix
    number: int
    count: int
    content: bytes


_DECODER = unpacker(Entry)
_PARTS = unpacker(tuple[str, msgspec.Raw, CheckpointPart])
_NO_RECORDS = _HEAD + pack(("", [], None))[:-1]


class NotAnEntry(StateError):
    """Bytes on the journal topic that no Fleetband wrote."""


def encode_entries(fleet_id: str, records: Sequence[Record]) -> Iterator[bytes]:
    """The records in order, in entries small enough for Kafka and quick enough to fold."""
    packed: list[msgspec.Raw] = []
    size = 0
    for count, record in enumerate(records, 1):
        packed.append(msgspec.Raw(pack(record)))
        size += len(packed[-1])
        if size >= _ENTRY_BYTES or len(packed) == _ENTRY_RECORDS or count == len(records):
            yield _HEAD + pack((fleet_id, packed))
            packed, size = [], 0


def encode_checkpoint(content: bytes) -> list[bytes]:
    digest, starts = hashlib.sha256(content).digest(), range(0, len(content), _PART_BYTES)
    return [
        _NO_RECORDS + pack(CheckpointPart(digest, n, len(starts), content[at : at + _PART_BYTES]))
        for n, at in enumerate(starts)
    ]


def checkpoint_part(data: bytes | None) -> CheckpointPart | None:
    if not data or not data.startswith(_NO_RECORDS):
        return None
    try:
        part: CheckpointPart = _PARTS.decode(memoryview(data)[4:])[2]
    except ValueError:
        return None
    return part


def is_earlier(data: bytes | None) -> bool:
    """Whether an earlier release wrote this entry."""
    return bool(data and data.startswith(b"FBJ") and data[:4] < _HEAD)


def gap_before(found: int, expected: int) -> StateError:
    """Nobody writes to the journal in transactions, so its offsets follow one another."""
    return StateError(
        f"the journal has a gap: offsets {expected} to {found - 1} are missing, so it was "
        "compacted or damaged. Set its cleanup.policy to delete, and restore an export made after "
        "the gap with `fleetband state restore`"
    )


def fleet_of(data: bytes | None) -> str | None:
    """Whose entry this is, without unpacking its records."""
    try:
        return msgspec.msgpack.decode(memoryview(data or b"")[4:], type=tuple[str, msgspec.Raw])[0]
    except ValueError:
        return None


def decode_entry(data: bytes | None) -> Entry:
    if not data or len(data) < 4 or data[:3] != b"FBJ":
        raise NotAnEntry("not a Fleetband journal entry")
    if data[3] > JOURNAL_VERSION:
        raise StateError(
            f"the journal has format {data[3]}, and this Fleetband reads up to "
            f"{JOURNAL_VERSION}: upgrade it"
        )
    try:
        entry: Entry = _DECODER.decode(memoryview(data)[4:])
    except (ValueError, IndexError, struct.error) as error:
        raise StateError(f"a journal entry cannot be read by this Fleetband: {error}") from error
    return entry
