"""From an input topic to the journal: parse, refuse what is invalid, append the rest."""

import asyncio
import logging
import time
import zlib
from collections import defaultdict
from contextlib import suppress

from redis.exceptions import RedisError

from stream_app.bus.processor import Processor
from stream_app.bus.reader import Message
from stream_app.bus.topics import JOURNAL
from stream_app.engine.outputs import output_id
from stream_app.messages.events import Configure, Origin, Record
from stream_app.messages.journal import encode_entries
from stream_app.messages.outputs import Rejected
from stream_app.messages.parsing import Parsed, parse
from stream_app.store.service import note_invalid

EXCERPT_BYTES = 300

log = logging.getLogger(__name__)


class Intake(Processor):
    """Keeps no state. After a crash some messages reach the journal twice, which is harmless."""

    async def open(self) -> int:
        return self.committed

    async def recheck(self) -> None:
        await self.commit()
        self.is_open = False

    async def expired(self) -> int:
        first = await self.reader.first_offset()
        if 0 < self.offset < first:
            log.error("%s: offsets %d to %d expired unread", self.name, self.offset, first - 1)
            self.links.vitals.incidents["expired"] += first - self.offset
        self.committed = min(self.committed, first)
        return first

    async def work(self, messages: list[Message]) -> None:
        outgoing = await asyncio.to_thread(self._translate, messages, time.time())
        await self.links.deliver(outgoing)
        self.offset = messages[-1].offset + 1
        if rejected := [value for topic, _, value in outgoing if topic == Rejected.topic]:
            self.links.vitals.incidents["invalid"] += len(rejected)
            with suppress(RedisError):  # only the dashboard's copy
                await note_invalid(self.links.store, rejected)

    def _translate(self, messages: list[Message], at: float) -> list[tuple[str, str, bytes]]:
        outgoing = []
        records: dict[str, list[Record]] = defaultdict(list)
        history = self.topic == "history"
        for message in messages:
            parsed = parse(message.kind if history else self.topic, message.value)
            origin = Origin(self.partition.topic, self.partition.partition, message.offset)
            if parsed.problems:
                rejected = _rejection(parsed, message, origin)
                outgoing.append((rejected.topic, parsed.fleet_id or "", rejected.encode()))
            if parsed.fleet_id and parsed.event:
                records[parsed.fleet_id].append(Record(at, parsed.event, origin, history))
        for fleet_id, some in records.items():
            # Any entry may be a fleet's first, and that must not run under the default settings.
            first = Record(at, Configure(self.links.config.settings_for(fleet_id), initial=True))
            outgoing += [(JOURNAL, fleet_id, e) for e in encode_entries(fleet_id, [first, *some])]
        return outgoing


def _rejection(parsed: Parsed, message: Message, origin: Origin) -> Rejected:
    value, more = message.value or b"", len(parsed.problems) - 1
    return Rejected(
        id=output_id(origin.topic, origin.partition, origin.offset, zlib.crc32(value)),
        fleet_id=parsed.fleet_id,
        code="message_invalid",
        reason=parsed.problems[0] + (f"; and {more} more" if more else ""),
        partial=parsed.event is not None,
        origin_topic=origin.topic,
        origin_partition=origin.partition,
        origin_offset=origin.offset,
        excerpt=value[:EXCERPT_BYTES].decode(errors="replace"),
    )
