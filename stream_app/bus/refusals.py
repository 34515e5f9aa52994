"""What the service refused of the messages that one feed sent."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import msgspec
from aiokafka import TopicPartition

from stream_app.bus.feed import Feed
from stream_app.bus.reader import PartitionReader
from stream_app.bus.topics import partitions_of
from stream_app.config import Config
from stream_app.messages.outputs import Rejected

_MOST_REFUSED = 1000
_HARMLESS = ("reading_empty",)
"""A table may well have a row for a meter that said nothing."""
_FATAL = ("fleet_halted", "fleets_over_limit", "recalibration_refused")
"""These concern the fleet, and name no message."""

Place = tuple[TopicPartition, int]


@dataclass
class Refusals:
    places: dict[str, set[Place]] = field(default_factory=lambda: defaultdict(set))
    """By code, the messages that were refused whole or in part."""
    examples: dict[str, str] = field(default_factory=dict)
    """By code, the first reason."""
    kinds: dict[Place, str] = field(default_factory=dict)
    """Of the messages that count against the feed."""
    whole: set[Place] = field(default_factory=set)
    fatal: str | None = None

    def add(self, refusal: Rejected, place: Place, kind: str) -> None:
        self.places[refusal.code].add(place)
        self.examples.setdefault(refusal.code, refusal.reason)
        if refusal.code not in _HARMLESS:
            self.kinds[place] = kind
            self.whole |= set() if refusal.partial else {place}

    def failure(self, sent: Counter[str], strict: bool) -> str | None:
        """Real tables have a few bad rows. A wrong unit, period or file spoils many."""
        if self.fatal:
            return f"the fleet did not take it: {self.fatal}"
        if strict and self.examples and not self.kinds:
            return "readings without a value were refused"
        touched = Counter(self.kinds.values())
        whole = Counter(self.kinds[place] for place in self.whole)
        for kind, count in touched.items():
            if (
                strict
                or whole[kind] > min(sent[kind] / 10, _MOST_REFUSED)
                or count > sent[kind] / 2
            ):
                return (
                    f"{count:,} of {sent[kind]:,} messages of {kind} were refused whole or in part"
                )
        return None


async def rejected_ends(config: Config) -> dict[TopicPartition, int]:
    """Take these before sending."""
    ends = {}
    for partition in await partitions_of(config, Rejected.topic):
        reader = PartitionReader(config, partition)
        try:
            ends[partition] = await reader.end_offset()
        finally:
            await reader.close()
    return ends


async def read_refusals(
    config: Config, feed: Feed, fleet_id: str, starts: dict[TopicPartition, int]
) -> Refusals:
    found = Refusals()
    for partition, start in starts.items():
        async for messages in PartitionReader(config, partition).scan(start):
            for message in messages:
                try:
                    refusal = msgspec.json.decode(message.value or b"", type=Rejected)
                except ValueError:
                    continue
                if refusal.fleet_id == fleet_id and refusal.code in _FATAL:
                    found.fatal = refusal.reason
                elif refusal.origin_offset is not None:
                    origin = TopicPartition(refusal.origin_topic, refusal.origin_partition)
                    if kind := feed.kind_at(origin, refusal.origin_offset):
                        found.add(refusal, (origin, refusal.origin_offset), kind)
    return found
