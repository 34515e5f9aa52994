"""A journal partition's entries through its fleets' engines. The worker and replay share this."""

import logging
import math
import time
import zlib
from collections.abc import Iterable

import msgspec

from stream_app.bus.reader import Message
from stream_app.engine.engine import Engine
from stream_app.engine.outputs import output_id
from stream_app.engine.state import State
from stream_app.messages import limits
from stream_app.messages.coverage import Coverage
from stream_app.messages.journal import Entry, NotAnEntry, decode_entry
from stream_app.messages.outputs import Intervals, Output, Rejected
from stream_app.store.partition import Delta, EncodedOutput, PartitionState
from stream_app.store.records import Cursor, FleetInfo

log = logging.getLogger(__name__)


class Abandoned(Exception):
    """The fold was told to stop in the middle of an entry, and is of no further use."""


def checksum(message: Message) -> int:
    return zlib.crc32(message.value or b"")


class Fold:
    def __init__(self, partition: int, snapshot: PartitionState | None = None) -> None:
        self.partition = partition
        self.cursor = snapshot.cursor if snapshot else Cursor()
        self.fleets = dict(snapshot.fleets) if snapshot else {}
        self.engines = {
            fleet_id: Engine(fleet_id, State.load(cells))
            for fleet_id, cells in (snapshot.cells if snapshot else {}).items()
            if not self.fleets[fleet_id].halted
        }
        self.arrivals: dict[int, float] = {}
        """Of the entries in the last delta, by offset."""
        self.abandon = False

    def apply(self, messages: Iterable[Message], seconds: float = math.inf) -> Delta:
        """Fold in messages until `seconds` have passed. The delta's cursor says how far it got."""
        delta, deadline = Delta(self.cursor), time.monotonic() + seconds
        self.arrivals = {}
        for message in messages:
            fleet_id, outputs = self._fold(message, delta)
            delta.outputs += [
                EncodedOutput(message.offset, number, out.topic, fleet_id, subject, out.encode())
                for number, (out, subject) in enumerate(outputs)
            ]
            delta.cursor = self.cursor = Cursor(message.offset + 1, checksum(message))
            if time.monotonic() > deadline:
                break
        for fleet_id in delta.fleets.keys() & self.engines.keys():
            delta.cells[fleet_id] = self.engines[fleet_id].state.take_changes()
        return delta

    def _fold(self, message: Message, delta: Delta) -> tuple[str, list[tuple[Output, str]]]:
        try:
            entry = decode_entry(message.value)
        except NotAnEntry as error:
            return "", [self._refusal(None, message, "journal_foreign", str(error))]
        fleet_id = entry.fleet_id
        if fleet_id not in self.fleets:
            if len(self.fleets) >= limits.FLEETS_PER_PARTITION:
                reason = f"its journal partition has {len(self.fleets)} fleets, which is the limit"
                return fleet_id, [self._refusal(fleet_id, message, "fleets_over_limit", reason)]
            self.engines[fleet_id] = Engine(fleet_id)
        elif self.fleets[fleet_id].halted:
            return fleet_id, []
        at = self.arrivals[message.offset] = entry.records[-1].at
        outputs: list[tuple[Output, str]] = []
        halted = None
        try:
            self._run(entry, outputs)
        except (Abandoned, MemoryError):
            raise
        except Exception as error:
            # A fault of ours. Publishing from half-changed state could be wrong, and a crash would
            # come again at each start and stop the other fleets too. The journal keeps the records.
            log.exception("halting the fleet %r", fleet_id)
            halted = f"{type(error).__name__} at journal offset {message.offset}: {error}"[:500]
            outputs.append(self._refusal(fleet_id, message, "fleet_halted", halted))
            del self.engines[fleet_id]
        info = FleetInfo(self.partition, message.offset + 1, at, halted)
        delta.fleets[fleet_id] = self.fleets[fleet_id] = info
        return fleet_id, outputs

    def _run(self, entry: Entry, outputs: list[tuple[Output, str]]) -> None:
        engine = self.engines[entry.fleet_id]
        for record in entry.records:
            if self.abandon:
                raise Abandoned
            outputs += [(output, _subject(engine, output)) for output in engine.apply(record)]

    def _refusal(
        self, fleet_id: str | None, message: Message, code: str, reason: str
    ) -> tuple[Output, str]:
        name = output_id("journal", self.partition, message.offset, checksum(message))
        return Rejected(id=name, fleet_id=fleet_id, code=code, reason=reason, partial=False), ""


def _subject(engine: Engine, output: Output) -> str:
    if isinstance(output, Coverage) or (isinstance(output, Intervals) and engine.is_newest(output)):
        return msgspec.json.encode((output.topic, output.node, output.method)).decode()
    return ""
