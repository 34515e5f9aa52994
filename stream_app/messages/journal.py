"""The journal's wire format: one version byte, then a batch of one fleet's records."""

import struct
from collections.abc import Iterator, Sequence

import msgspec

from stream_app.errors import StateError
from stream_app.messages.binary import pack, unpacker
from stream_app.messages.events import Record

JOURNAL_VERSION = 1
_ENTRY_BYTES = 2**20
_ENTRY_RECORDS = 200


class Entry(msgspec.Struct, array_like=True):
    fleet_id: str
    records: list[Record]


_DECODER = unpacker(Entry)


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
            yield b"FBJ" + bytes([JOURNAL_VERSION]) + pack((fleet_id, packed))
            packed, size = [], 0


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
