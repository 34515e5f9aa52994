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
from stream_app.bus.sender import EntryTooLarge, Outgoing
from stream_app.bus.topics import JOURNAL
from stream_app.engine.outputs import output_id
from stream_app.errors import ServiceError
from stream_app.messages.events import Configure, Origin, Record
from stream_app.messages.journal import encode_entries
from stream_app.messages.outputs import Rejected
from stream_app.messages.parsing import Parsed, parse
from stream_app.store.records import Bookmark
from stream_app.store.service import note_invalid, read_bookmark, write_bookmark

EXCERPT_BYTES = 300
_FRAME_BYTES = 1000
"""Room for a message's key and for what Kafka wraps it in."""
_TOO_LARGE = "it is too large for the journal: send it in parts, or raise max_message_bytes"

log = logging.getLogger(__name__)


class Intake(Processor):
    """After a crash some messages reach the journal twice, which is harmless.

    The group's offset says where to go on. A bookmark in Redis stands in for an offset that Kafka
    has forgotten, and shows when a topic is no longer the one that was read.
    """

    takes_unreadable = True
    _last: tuple[int, int] | None = None
    _bookmark: Bookmark | None = None

    async def open(self) -> int:
        self._bookmark = bookmark = await read_bookmark(self.links.store, self.name)
        self._last = bookmark.last if bookmark else None
        try:
            if bookmark and not await self._still_holds(bookmark):
                return await self._rewind(bookmark)
        finally:
            await self.reader.close()
        if bookmark and not self.has_committed:
            log.warning("%s: the group has no offset; going on at %d", self.name, bookmark.offset)
            return bookmark.offset
        if bookmark and bookmark.offset < self.committed:
            text = "%s: Redis has it read up to %d, the group up to %d. If the group's offset was "
            text += "moved by hand, the messages between are passed over"
            log.warning(text, self.name, bookmark.offset, self.committed)
        return self.committed

    async def _still_holds(self, bookmark: Bookmark) -> bool:
        offset = bookmark.last[0] if bookmark.last else -1
        if max(bookmark.offset, offset + 1) > await self.reader.end_offset():
            return False
        if offset < await self.reader.first_offset():
            return True
        messages, _ = await self.reader.read(offset, offset + 1)
        # Compaction may have taken it.
        return all(_mark(m) == bookmark.last for m in messages[:1] if m.offset == offset)

    async def _rewind(self, bookmark: Bookmark) -> int:
        first = await self.reader.first_offset()
        if not await self.links.offsets.commit(self.partition, first):
            raise ServiceError("the group's offset cannot be set just now")
        text = "%s: it was cut short or made anew after we had read to offset %d; reading from %d"
        log.error(text, self.name, bookmark.offset, first)
        self.links.vitals.incidents["offset_reset"] += 1
        self.committed, self._last = first, None
        self._bookmark = Bookmark(first, None)
        await write_bookmark(self.links.store, self.name, self._bookmark)
        self.start_over()
        self.expect(await self.reader.end_offset())
        return first

    async def recheck(self) -> None:
        await self.commit()
        self.is_open = False

    async def commit(self) -> None:
        """Input is taken in while Redis is away, and the bookmark follows later."""
        bookmark, links = Bookmark(self.offset, self._last), self.links
        if self.offset and bookmark != self._bookmark and "redis" not in links.vitals.problems:
            with suppress(RedisError):
                await write_bookmark(links.store, self.name, bookmark)
                self._bookmark = bookmark
        await super().commit()

    async def expired(self) -> int:
        first = await self.reader.first_offset()
        if first <= self.offset:  # then it is the end that has moved
            self.start_over()
            return self.offset
        log.error("%s: offsets %d to %d expired unread", self.name, self.offset, first - 1)
        self.links.vitals.incidents["expired"] += first - self.offset
        return first

    async def work(self, messages: list[Message]) -> None:
        at, most_bytes = time.time(), self.links.config.max_message_bytes - _FRAME_BYTES
        while True:
            outgoing = await asyncio.to_thread(self._translate, messages, at, most_bytes)
            try:
                await self.links.deliver(outgoing)
                break
            except EntryTooLarge as refusal:  # the topic takes less than the setting says
                most_bytes = refusal.size - 1
        self.offset, self._last = messages[-1].offset + 1, _mark(messages[-1])
        if rejected := [value for topic, _, value in outgoing if topic == Rejected.topic]:
            self.links.vitals.incidents["invalid"] += len(rejected)
            with suppress(RedisError):  # only the dashboard's copy
                await note_invalid(self.links.store, rejected)

    def _translate(self, messages: list[Message], at: float, most_bytes: int) -> list[Outgoing]:
        history = self.topic == "history"
        parsed = {m.offset: self._parse(m.kind if history else self.topic, m) for m in messages}
        records: dict[str, list[Record]] = defaultdict(list)
        for offset, each in parsed.items():
            if each.fleet_id and each.event:
                records[each.fleet_id].append(Record(at, each.event, self._origin(offset), history))
        entries = []
        for fleet_id, some in records.items():
            # Any entry may be a fleet's first, and that must not run under the default settings.
            first = Record(at, Configure(self.links.config.settings_for(fleet_id), initial=True))
            for entry in _entries(fleet_id, [first, *some], most_bytes):
                if isinstance(entry, bytes):
                    entries.append((JOURNAL, fleet_id, entry))
                elif entry.origin:
                    parsed[entry.origin.offset] = Parsed(fleet_id, None, [_TOO_LARGE])
                else:
                    raise EntryTooLarge(most_bytes + 1)
        rejections = (
            _rejection(parsed[m.offset], m, self._origin(m.offset))
            for m in messages
            if parsed[m.offset].problems
        )
        return [(each.topic, each.fleet_id or "", each.encode()) for each in rejections] + entries

    def _origin(self, offset: int) -> Origin:
        return Origin(self.partition.topic, self.partition.partition, offset)

    def _parse(self, kind: str, message: Message) -> Parsed:
        if message.unreadable:
            return Parsed(problems=[f"Kafka's record cannot be unpacked: {message.unreadable}"])
        try:
            return parse(kind, message.value)
        except Exception as error:  # a fault of ours, which would come again at each start
            log.exception("%s: failed to parse offset %d", self.name, message.offset)
            return Parsed(problems=[f"Fleetband failed to parse it: {type(error).__name__}"])


def _mark(message: Message) -> tuple[int, int]:
    return message.offset, zlib.crc32(message.value or b"")


def _entries(fleet_id: str, records: list[Record], most_bytes: int) -> list[bytes | Record]:
    """Entries of at most this size. A record that fits none stands in its place."""
    entries = list(encode_entries(fleet_id, records))
    if all(len(entry) <= most_bytes for entry in entries):
        return [*entries]
    if len(records) == 1:
        return [*records]
    halves = records[: len(records) // 2], records[len(records) // 2 :]
    return [entry for half in halves for entry in _entries(fleet_id, half, most_bytes)]


def _rejection(parsed: Parsed, message: Message, origin: Origin) -> Rejected:
    value, more = message.value or b"", len(parsed.problems) - 1
    # Whether it fits depends on a setting, and one id may not have two contents.
    parts = ["large"] if parsed.problems == [_TOO_LARGE] else []
    return Rejected(
        id=output_id(origin.topic, origin.partition, origin.offset, zlib.crc32(value), *parts),
        fleet_id=parsed.fleet_id,
        code="message_invalid",
        reason=parsed.problems[0] + (f"; and {more} more" if more else ""),
        partial=parsed.event is not None,
        origin_topic=origin.topic,
        origin_partition=origin.partition,
        origin_offset=origin.offset,
        excerpt=value[:EXCERPT_BYTES].decode(errors="replace"),
    )
