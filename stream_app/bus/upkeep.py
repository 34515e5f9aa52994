"""The records that an owner itself gives its journal: ticks, settings and handovers."""

import logging
import time

from stream_app.bus import reconfiguring
from stream_app.bus.fold import Fold
from stream_app.bus.processor import Links
from stream_app.bus.reader import PartitionReader
from stream_app.messages.corrections import Handover
from stream_app.messages.events import Configure, Event, Tick
from stream_app.store.records import Diagnosis
from stream_app.store.service import live_workers

TICK_SECONDS = 1.0
"""The least time between two ticks for one fleet."""
QUIET_SECONDS = 2.0
"""A recalibration begins once nothing more has come to wait for this long."""

Due = list[tuple[str, Event]]

log = logging.getLogger(__name__)


class Upkeep:
    """Lasts as long as its fold. After a crash some records come twice, which is harmless."""

    def __init__(self, links: Links, fold: Fold) -> None:
        self._links, self._fold = links, fold
        self.is_busy = False
        """Whether a recalibration has more work to do."""
        self.withheld: dict[str, Diagnosis] = {}
        """By fleet, why it is not given this worker's settings."""
        self._ticked_at: dict[str, float] = {}
        self._configured: set[str] = set()
        self._asked_at = 0.0
        self._waiting_since: dict[str, tuple[tuple[int, int], float]] = {}
        self._handed_over: dict[str, Handover] = {}

    def ticks(self, clock: float) -> Due:
        """For the fleets whose deadline has passed by `clock`."""
        due, now = Due(), time.time()
        for fleet_id, engine in self._fold.engines.items():
            rested = now - self._ticked_at.get(fleet_id, 0) >= TICK_SECONDS
            if (due_at := engine.due_at) is not None and due_at <= clock and rested:
                self._ticked_at[fleet_id] = now
                due.append((fleet_id, Tick()))
        return due

    async def settings(self) -> Due:
        """This worker's, for the fleets that hold others and may be given them."""
        now, config, engines = time.time(), self._links.config, self._fold.engines
        # Each only once, or two workers with different settings could take turns for ever.
        self._configured &= engines.keys()
        fleets = engines.keys() - self._configured
        if now - self._asked_at < config.heartbeat_seconds:
            fleets -= self.withheld.keys()
        due, workers = Due(), None
        for fleet_id in sorted(fleets):
            held, wanted = engines[fleet_id].state.settings, config.settings_for(fleet_id)
            if held != wanted and engines[fleet_id].state.core.latest_cycle is not None:
                workers, self._asked_at = workers or await live_workers(self._links.store), now
                if objection := reconfiguring.objection(fleet_id, held, wanted, workers):
                    if objection != self.withheld.get(fleet_id):
                        log.warning("%s", objection)
                    self.withheld[fleet_id] = objection
                    continue
            if held != wanted:
                log.warning("changing %s for %r", reconfiguring.describe(held, wanted), fleet_id)
                due.append((fleet_id, Configure(wanted)))
            self._configured.add(fleet_id)
        for fleet_id in self.withheld.keys() - (engines.keys() - self._configured):
            del self.withheld[fleet_id]
        return due

    async def recalibrate(self, reader: PartitionReader) -> Due:
        """Give one waiting fleet's successor a turn. Returns its handover once it has caught up."""
        fold, fleet_id = self._fold, self._next_waiting()
        self.is_busy = fleet_id is not None
        if fleet_id is None:
            return []
        if not (successor := fold.successors.get(fleet_id)):
            log.info("recalibrating %r from its journal", fleet_id)
            engine = fold.engines.get(fleet_id)
            held = engine.state.core.settings if engine else None
            settings = held or self._links.config.settings_for(fleet_id)
            successor = fold.begin_successor(fleet_id, Handover(fold.cursor.offset, settings))
        await successor.take_turn(reader, fold.cursor.offset)
        if not successor.has_reached(fold.cursor.offset):
            return []
        handover = self._handed_over[fleet_id] = successor.handover
        if successor.failure:
            log.error("cannot recalibrate %r: %s", fleet_id, successor.failure)
        return [(fleet_id, Handover(handover.through, handover.settings, successor.failure))]

    def _next_waiting(self) -> str | None:
        now, ready = time.monotonic(), []
        for fleet_id, info in self._fold.fleets.items():
            if not (waiting := info.basis.waiting):
                continue
            if self._waiting_since.get(fleet_id, (None,))[0] != waiting:
                self._waiting_since[fleet_id] = waiting, now
            handover = self._handed_over.get(fleet_id)
            on_its_way = handover and handover.through > waiting[1]
            if now - self._waiting_since[fleet_id][1] >= QUIET_SECONDS and not on_its_way:
                ready.append((waiting[1], fleet_id))
        return min(ready)[1] if ready else None
