"""How far a subscriber has read and what it has handed out, and the file that keeps both."""

import os
from pathlib import Path
from typing import Self

import msgspec
from msgspec import Struct

from stream_app.errors import SettingError, StateError
from stream_app.messages.outputs import Intervals
from stream_app.messages.times import to_seconds

VERSION = 1
KEPT_CYCLES = 32
"""Of each series. Only a fleet's newest 3 cycles can be revised, so an older one is a repeat."""


class Selection(Struct, frozen=True):
    """What a subscriber asks for. An empty list means all."""

    topic: str
    fleets: list[str]
    nodes: list[str]
    methods: list[str]

    def wants(self, fleet_id: str, node: str, method: str) -> bool:
        pairs = (fleet_id, self.fleets), (node, self.nodes), (method, self.methods)
        return all(not chosen or name in chosen for name, chosen in pairs)


class Position(Struct, frozen=True):
    offset: int
    """Of the next record."""
    checksum: int | None = None
    """Of the record before it, to notice a topic that was deleted and filled again."""


class Checkpoint(Struct, kw_only=True):
    """Stored as JSON. Offsets and revisions change together, so they never disagree."""

    version: int = VERSION
    selection: Selection
    positions: dict[int, Position] = {}
    revisions: dict[str, dict[int, int]] = {}
    """By series and by cycle in epoch seconds, the highest that was handed out."""

    def is_news(self, message: Intervals) -> bool:
        """False for a repeat, and for a revision lower than one that was handed out."""
        held, cycle = self.revisions.get(_series(message), {}), to_seconds(message.cycle)
        if cycle in held:
            return message.revision > held[cycle]
        return len(held) < KEPT_CYCLES or cycle > min(held)

    def is_superseded(self, message: Intervals) -> bool:
        newest = max(self.revisions.get(_series(message), {}).items(), default=None)
        return newest is not None and newest > (to_seconds(message.cycle), message.revision)

    def remember(self, message: Intervals) -> None:
        held = self.revisions.setdefault(_series(message), {})
        held[to_seconds(message.cycle)] = message.revision
        if len(held) > KEPT_CYCLES:
            del held[min(held)]

    @classmethod
    def load(cls, path: Path | None, selection: Selection) -> Self:
        """An empty one if there is no such file."""
        try:
            if path is None or not path.exists():
                return cls(selection=selection)
            content = path.read_bytes()
            if (version := msgspec.json.decode(content, type=_Versioned).version) != VERSION:
                raise StateError(f"{path} is a checkpoint of version {version}; upgrade Fleetband")
            checkpoint = msgspec.json.decode(content, type=cls)
        except OSError as error:
            raise SettingError(f"cannot read the checkpoint {path}: {error.strerror}") from None
        except (msgspec.DecodeError, UnicodeError) as error:
            raise StateError(f"{path} is not a subscriber's checkpoint: {error}") from None
        for name in Selection.__struct_fields__:
            if (saved := getattr(checkpoint.selection, name)) != getattr(selection, name):
                raise SettingError(
                    f"the checkpoint {path} is for the {name} {saved or 'all'}, and has passed "
                    "over the rest: use the same again, or another file"
                )
        return checkpoint

    def save(self, path: Path) -> None:
        """After a crash, the file is the old one or the new one, whole."""
        partial = path.with_name(path.name + ".partial")
        try:
            with partial.open("wb") as file:
                file.write(msgspec.json.encode(self))
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        except OSError as error:
            raise SettingError(f"cannot write the checkpoint {path}: {error.strerror}") from None


class _Versioned(Struct):
    version: int


def _series(message: Intervals) -> str:
    return msgspec.json.encode([message.fleet_id, message.node, message.method]).decode()
