"""A journal partition's entries through its fleets' engines. The worker and replay share this."""

import logging
import math
import time
import zlib
from collections.abc import Iterable

import msgspec
from msgspec.structs import replace

from stream_app.bus.corrections.rules import admit, corrected
from stream_app.bus.corrections.successor import Successor
from stream_app.bus.reader import Message
from stream_app.engine.engine import Engine
from stream_app.engine.outputs import output_id
from stream_app.engine.state import Numbering, State
from stream_app.messages import limits
from stream_app.messages.binary import pack, unpacker
from stream_app.messages.corrections import Correction, Handover, Remove, Reset, Undo
from stream_app.messages.coverage import Coverage
from stream_app.messages.events import Configure, Record, Tick
from stream_app.messages.journal import Entry, NotAnEntry, decode_entry, fleet_of, gap_before
from stream_app.messages.outputs import Intervals, Output, Rejected
from stream_app.messages.spans import Spans
from stream_app.store.basis import Basis
from stream_app.store.partition import Delta, EncodedOutput, PartitionState
from stream_app.store.records import Cursor, FleetInfo

Outputs = list[tuple[Output, str]]
"""Each with its subject."""

log = logging.getLogger(__name__)


class Abandoned(Exception):
    """The fold was told to stop in the middle of an entry, and is of no further use."""


def checksum(message: Message) -> int:
    return zlib.crc32(message.value or b"")


class Fold:
    """With `only`, the entries of all other fleets are passed over.

    With `consume`, the cells of `start` are taken out of it, and freed as they are unpacked.
    """

    def __init__(
        self,
        partition: int,
        start: PartitionState | None = None,
        only: str | None = None,
        consume: bool = False,
    ) -> None:
        self.partition, self._only = partition, only
        self.cursor = start.cursor if start else Cursor()
        self.fleets = dict(start.fleets) if start else {}
        states = {
            fleet_id: State.load(start.cells[fleet_id])
            for fleet_id, info in self.fleets.items()
            if start and info.is_served and only in (None, fleet_id)
        }
        if start and consume:
            start.cells.clear()
        self.engines = {fleet_id: Engine(fleet_id, state) for fleet_id, state in states.items()}
        self.successors: dict[str, Successor] = {}
        self.awaited: Successor | None = None
        """The fold goes no further until this has reached the cursor."""
        self.arrivals: dict[int, float] = {}
        """Of the entries in the last delta, by offset."""
        self.abandon = False

    def apply(self, messages: Iterable[Message], seconds: float = math.inf) -> Delta:
        """Fold in messages until `seconds` have passed. The delta's cursor says how far it got."""
        delta, deadline = Delta(self.cursor), time.monotonic() + seconds
        self.arrivals, self.awaited = {}, None
        for message in messages:
            if message.offset != self.cursor.offset:
                raise gap_before(message.offset, self.cursor.offset)
            fleet_id, outputs = self._fold(message, delta)
            if self.awaited:
                break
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

    def _fold(self, message: Message, delta: Delta) -> tuple[str, Outputs]:
        if self._only is not None and fleet_of(message.value) != self._only:
            return "", []
        try:
            entry = decode_entry(message.value)
        except NotAnEntry as error:
            return "", [self._refusal(None, message, "journal_foreign", str(error))]
        if not entry.records:  # a part of a checkpoint
            return "", []
        fleet_id, last = entry.fleet_id, entry.records[-1]
        info, outputs = self.fleets.get(fleet_id), Outputs()
        if isinstance(last.event, Correction):
            info = info and self._correct(fleet_id, info, last, message, delta, outputs)
        elif info and not info.basis.removed:
            info = None if info.halted else self._take(entry, info, message, outputs)
        elif info and all(isinstance(record.event, Tick | Configure) for record in entry.records):
            info = None  # it was on its way when the fleet was removed
        elif (count := self._count()) >= limits.FLEETS_PER_PARTITION:
            reason = f"its journal partition has {count} fleets, which is the limit"
            return fleet_id, [self._refusal(fleet_id, message, "fleets_over_limit", reason)]
        else:
            info = self._take(entry, self._begin(fleet_id, info, message, delta), message, outputs)
        if info:
            self.arrivals[message.offset] = last.at
            info = replace(info, offset=message.offset + 1, changed_at=last.at)
            delta.fleets[fleet_id] = self.fleets[fleet_id] = info
        return fleet_id, outputs

    def _count(self) -> int:
        return sum(not info.basis.removed for info in self.fleets.values())

    def _begin(
        self, fleet_id: str, removed: FleetInfo | None, message: Message, delta: Delta
    ) -> FleetInfo:
        if removed:
            basis = replace(removed.basis, removed=False)
            return self._succeed(Engine(fleet_id), fleet_id, removed, basis, delta)
        self.engines[fleet_id] = Engine(fleet_id)
        return FleetInfo(self.partition, 0, 0, basis=Basis(born=message.offset, live=False))

    def _take(self, entry: Entry, info: FleetInfo, message: Message, outputs: Outputs) -> FleetInfo:
        fleet_id = entry.fleet_id
        try:
            basis, records = admit(
                info.basis, entry.records, message.offset, self.engines[fleet_id]
            )
            self._run(Entry(fleet_id, records), outputs)
        except (Abandoned, MemoryError):
            raise
        except Exception as error:
            # A fault of ours. Publishing from half-changed state could be wrong, and a crash would
            # come again at each start and stop the other fleets too. The journal keeps the records.
            log.exception("halting the fleet %r", fleet_id)
            cause = f"{type(error).__name__} at journal offset {message.offset}: {error}"
            return self._halt(fleet_id, info, cause, message, outputs)
        if basis.waiting != info.basis.waiting:
            self._drop_successor(fleet_id)
        return replace(info, basis=basis)

    def _run(self, entry: Entry, outputs: Outputs) -> None:
        engine = self.engines[entry.fleet_id]
        for record in entry.records:
            if self.abandon:
                raise Abandoned
            outputs += [(output, _subject(engine, output)) for output in engine.apply(record)]

    def _halt(
        self, fleet_id: str, info: FleetInfo, cause: str, message: Message, outputs: Outputs
    ) -> FleetInfo:
        outputs.append(self._refusal(fleet_id, message, "fleet_halted", cause[:500]))
        basis = replace(info.basis, numbering=pack(self._retire(fleet_id, info)), waiting=None)
        return replace(info, halted=cause[:500], basis=basis)

    def _correct(
        self,
        fleet_id: str,
        info: FleetInfo,
        record: Record,
        message: Message,
        delta: Delta,
        outputs: Outputs,
    ) -> FleetInfo | None:
        """None if the correction does not apply, as when it is a repeat."""
        event = record.event
        assert isinstance(event, Correction)
        if isinstance(event, Handover):
            return self._hand_over(fleet_id, info, event, message, delta, outputs)
        basis = corrected(info.basis, event, message.offset, record.at)
        if basis == info.basis or (info.basis.removed and not isinstance(event, Undo)):
            return None
        self._drop_successor(fleet_id)
        if not isinstance(event, Remove | Reset):
            if info.basis.removed:
                return self._succeed(Engine(fleet_id), fleet_id, info, basis, delta)
            return replace(info, basis=basis)
        delta.emptied[fleet_id] = message.offset
        if isinstance(event, Remove):
            basis = replace(basis, numbering=pack(self._retire(fleet_id, info)))
            return replace(info, halted=None, basis=basis)
        engine, earlier = Engine(fleet_id), self.engines.get(fleet_id)
        if earlier and earlier.state.core.settings:
            engine.apply(Record(record.at, Configure(earlier.state.settings)))
        return self._succeed(engine, fleet_id, info, basis, delta)

    def _hand_over(
        self,
        fleet_id: str,
        info: FleetInfo,
        handover: Handover,
        message: Message,
        delta: Delta,
        outputs: Outputs,
    ) -> FleetInfo | None:
        if not info.basis.waiting or info.basis.waiting[1] >= handover.through:
            return None  # a repeat, or more has come to wait since it was begun
        basis = replace(info.basis, waiting=None, refusal=handover.refusal)
        if handover.refusal:
            self._drop_successor(fleet_id)
            reason = f"corrections and loaded history were not taken in: {handover.refusal}"
            outputs.append(self._refusal(fleet_id, message, "recalibration_refused", reason))
            return replace(info, basis=basis)
        successor = self.successors.get(fleet_id)
        if not successor or successor.handover != handover:
            successor = self.begin_successor(fleet_id, handover)
        if not successor.has_reached(message.offset):
            self.awaited = successor
            return None
        self._drop_successor(fleet_id)
        if successor.failure:
            # The journal says that it took over once, so its ids count as used.
            info = self._succeed(Engine(fleet_id), fleet_id, info, basis, delta)
            cause = f"its recalibration cannot be made again: {successor.failure}"
            return self._halt(fleet_id, info, cause, message, outputs)
        name = self._name(message)
        outputs += [(replace(x, id=f"{name}/{n}"), "") for n, x in enumerate(successor.refusals())]
        basis = replace(basis, withdrawn=successor.order.withdrawn)
        return self._succeed(successor.engine, fleet_id, info, basis, delta)

    def begin_successor(self, fleet_id: str, handover: Handover) -> Successor:
        self._drop_successor(fleet_id)
        self.successors[fleet_id] = Successor(fleet_id, self.fleets[fleet_id].basis, handover)
        return self.successors[fleet_id]

    def _drop_successor(self, fleet_id: str) -> None:
        if successor := self.successors.pop(fleet_id, None):
            successor.order.close()

    def _succeed(
        self, engine: Engine, fleet_id: str, info: FleetInfo, basis: Basis, delta: Delta
    ) -> FleetInfo:
        engine.resume(self._retire(fleet_id, info))
        self.engines[fleet_id] = engine
        delta.renewed.add(fleet_id)
        return replace(info, halted=None, basis=replace(basis, numbering=b""))

    def _retire(self, fleet_id: str, info: FleetInfo) -> Numbering:
        """Drop the fleet's engine, if it has one. Returns how far its outputs were numbered."""
        self._drop_successor(fleet_id)
        if engine := self.engines.pop(fleet_id, None):
            return engine.numbering
        stored = info.basis.numbering
        return unpacker(Numbering).decode(stored) if stored else Numbering()

    def _name(self, message: Message) -> str:
        return output_id("journal", self.partition, message.offset, checksum(message))

    def _refusal(
        self, fleet_id: str | None, message: Message, code: str, reason: str
    ) -> tuple[Output, str]:
        name = self._name(message)
        return Rejected(id=name, fleet_id=fleet_id, code=code, reason=reason, partial=False), ""


def _subject(engine: Engine, output: Output) -> str:
    if isinstance(output, Coverage) or (
        isinstance(output, Intervals | Spans) and engine.is_newest(output)
    ):
        return msgspec.json.encode((output.topic, output.node, output.method)).decode()
    return ""
