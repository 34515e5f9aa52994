"""How journal records change a fleet's `Basis`. Nothing else has a say, so they replay."""

import zlib

from msgspec.structs import replace

from stream_app.bus.corrections.timing import reading_time, readings_of, run_time
from stream_app.engine.engine import Engine
from stream_app.messages.binary import pack
from stream_app.messages.corrections import Recalibrate, Remove, Reset, Undo, Withdraw
from stream_app.messages.events import Event, Forecast, Record, Sites, Tick
from stream_app.messages.settings import FleetSettings
from stream_app.methods.grid import DAY, HOUR
from stream_app.store.basis import Basis, Step

LATE_SECONDS = 3 * HOUR
"""History that is no further than this behind the latest cycle is only late, as live input is."""
_REPEAT_SECONDS = HOUR
"""Later than this, an offset that was read before may be one of a topic that was made anew."""


def corrected(
    basis: Basis, correction: Remove | Reset | Withdraw | Undo | Recalibrate, offset: int, at: float
) -> Basis:
    match correction:
        case Remove() | Reset():
            return Basis(
                born=basis.born,
                steps=(*basis.steps, Step(offset, at, correction)),
                removed=isinstance(correction, Remove),
                live=False,
            )
        case Withdraw():
            basis = replace(basis, steps=(*basis.steps, Step(offset, at, correction)))
        case Undo():
            if not basis.steps or basis.steps[-1].offset != correction.offset:
                return basis
            basis = replace(basis, steps=basis.steps[:-1], removed=False, live=True)
    return _awaiting(basis, offset)


def _awaiting(basis: Basis, offset: int) -> Basis:
    return replace(basis, waiting=(basis.waiting[0] if basis.waiting else offset, offset))


def admit(
    basis: Basis, records: list[Record], offset: int, engine: Engine
) -> tuple[Basis, list[Record]]:
    """The records of an entry that the fleet's engine takes now.

    History that the fleet has moved past would be refused, or change the present. It waits in the
    journal for a recalibration, and so does whatever replaces something withdrawn.
    """
    admitted, read_at = [], basis.history_at
    read = dict(basis.history_read) if records[-1].at - read_at < _REPEAT_SECONDS else {}
    cycle = None if basis.start is None else engine.state.core.latest_cycle
    for record in records:
        event, origin, now, later = record.event, record.origin, True, False
        # After a crash intake repeats itself. The engine drops that, and nothing need wait.
        if record.history and origin and origin.offset >= read.get(origin.partition, 0):
            read[origin.partition], read_at = origin.offset + 1, record.at
            if cycle is not None:
                now, later = _judge(basis, record, cycle * HOUR, engine.state.settings)
        if cycle is not None and basis.steps and _replaces(basis, event, cycle * HOUR):
            now, later = False, True
        if later:
            basis = _awaiting(basis, offset)
        if isinstance(event, Forecast) and not (record.history or basis.live):
            basis = replace(basis, live=True)
        if now:
            admitted.append(record)
            if isinstance(event, Sites):
                basis = replace(basis, sites_digest=zlib.crc32(pack(event)))
    return replace(basis, history_read=read, history_at=read_at), admitted


def _judge(basis: Basis, record: Record, cycle: int, settings: FleetSettings) -> tuple[bool, bool]:
    """Whether the engine takes this piece of history now, and whether a recalibration must."""
    event = record.event
    passed = cycle + HOUR if basis.waiting else cycle - LATE_SECONDS
    if isinstance(event, Sites):
        # An undated site holds from now on, and last year's capacity must not.
        differs = basis.live and zlib.crc32(pack(event)) != basis.sites_digest
        return not differs, differs
    if isinstance(event, Tick):
        return not basis.waiting, False
    if isinstance(event, Forecast):
        is_past = run_time(event, record) < passed
        return not is_past, is_past
    if not (times := [reading_time(reading) for reading in readings_of(event)]):
        return True, False
    # A feed in order gathers the readings since its last run, so only the newest says where it is.
    is_too_late = min(times) < min(passed, cycle - settings.revision_days * DAY)
    return not is_too_late, is_too_late or max(times) < passed


def _replaces(basis: Basis, event: Event, cycle: int) -> bool:
    if isinstance(event, Forecast):
        kind, labels = "forecasts", [(event.site_id, event.issued_at)]
    else:
        kind, labels = "readings", [(x.site_id, x.start) for x in readings_of(event)]
    return any(
        time < cycle - LATE_SECONDS and withdrawal.covers(site_id, time)
        for _, withdrawal in basis.withdrawals(kind)
        for site_id, time in labels
    )
