"""A fleet's past messages, read from the input topics and put in the order of event time."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from tempfile import TemporaryFile
from typing import IO

from msgspec.structs import replace

from stream_app.bus.reader import PartitionReader
from stream_app.bus.topics import INPUTS, partitions_of
from stream_app.config import Config
from stream_app.errors import InputError
from stream_app.messages.binary import pack, unpacker
from stream_app.messages.events import (
    SYSTEM,
    Actuals,
    Event,
    Forecast,
    Reading,
    Sites,
    SystemActuals,
    Tick,
)
from stream_app.messages.parsing import parse
from stream_app.methods.grid import HOUR, MINUTE

_EVENTS = unpacker(Event)


@dataclass
class Spool:
    """One fleet's events in a temporary file, so that only their index takes memory."""

    file: IO[bytes] = field(default_factory=TemporaryFile)
    sites: list[tuple[float, Sites]] = field(default_factory=list)
    index: list[tuple[int, bool, float, int, int]] = field(default_factory=list)
    """Known at, whether a forecast, sent at, position, length."""
    has_system: bool = False
    invalid: int = 0

    def add(self, known_at: int, sent_at: float, event: Event) -> None:
        position = self.file.tell()
        length = self.file.write(pack(event))
        self.index.append((known_at, isinstance(event, Forecast), sent_at, position, length))
        self.has_system |= isinstance(event, Forecast) and event.site_id == SYSTEM

    def issues(self) -> list[int]:
        return sorted({known_at for known_at, is_forecast, *_ in self.index if is_forecast})

    def events(self) -> Iterator[tuple[int, Event]]:
        """As `files.timeline` gives them. Closes the file."""
        # An undated change to a site counts from when it was sent, as it did live.
        sites = sorted(self.sites, key=lambda pair: pair[0])[::-1]
        with self.file:
            for known_at, _, sent_at, position, length in sorted(self.index):
                while sites and (sites[-1][0] <= sent_at or len(sites) == len(self.sites)):
                    yield known_at, sites.pop()[1]
                self.file.seek(position)
                yield known_at, _EVENTS.decode(self.file.read(length))
        if issues := self.issues():
            yield issues[-1], Tick(through=issues[-1] + HOUR)
        for _, late in reversed(sites):
            yield max(self.index)[0], late


async def read_history(
    config: Config, fleet_id: str | None, since: float, until: float
) -> tuple[str, Spool]:
    """What became known from `since` up to `until`. Joins no group and writes nothing.

    Without `fleet_id`, the topics must hold one fleet only.
    """
    spool, fleets = Spool(), set()
    await partitions_of(config, "forecasts")
    for name in INPUTS:
        for partition in await partitions_of(config, name, required=False):
            async for messages in PartitionReader(config, partition).scan():
                for message in messages:
                    parsed = parse(message.kind if name == "history" else name, message.value)
                    if parsed.fleet_id and parsed.event:
                        fleets.add(parsed.fleet_id)
                    if fleet_id is None or parsed.fleet_id in (None, fleet_id):
                        spool.invalid += bool(parsed.problems)
                        _keep(
                            spool, parsed.event, message.timestamp, name == "history", since, until
                        )
    if fleet_id not in fleets and (fleet_id or len(fleets) != 1):
        spool.file.close()
        found = ", ".join(map(repr, sorted(fleets)[:20])) or "no fleet"
        raise InputError(f"the topics hold {found}; choose one with --fleet-id")
    return fleet_id or fleets.pop(), spool


def _keep(
    spool: Spool, event: Event | None, sent_at: float, history: bool, since: float, until: float
) -> None:
    match event:
        case Sites():
            spool.sites.append((sent_at, event))
        case Forecast() if since <= (known_at := event.known_at(sent_at, history)) < until:
            spool.add(known_at, sent_at, replace(event, available_at=known_at))
        case Actuals(readings) | SystemActuals(readings):
            by_time: dict[int, list[Reading]] = defaultdict(list)
            for reading in readings:
                by_time[max(reading.start + MINUTE * reading.minutes, reading.reported_at)].append(
                    reading
                )
            for known_at, some in by_time.items():
                if since <= known_at < until:
                    spool.add(known_at, sent_at, type(event)(some))
