"""Folds a fleet's journal again and compares the result with what was published."""

import hashlib
import math
from collections.abc import AsyncIterator
from contextlib import aclosing
from dataclasses import dataclass, field
from typing import Any

import msgspec
import orjson
from aiokafka import TopicPartition

from stream_app.bus.checkpoints import survey
from stream_app.bus.connection import open_consumer
from stream_app.bus.corrections.successor import Successor
from stream_app.bus.fold import Fold
from stream_app.bus.reader import PartitionReader
from stream_app.bus.topics import OPTIONAL, OUTPUTS, journal_partition, partitions_of
from stream_app.config import Config
from stream_app.errors import InputError, StateError
from stream_app.store.partition import EncodedOutput, PartitionState
from stream_app.store.upgrade import is_outdated

COMPARED = tuple(topic for topic in (*OUTPUTS, *OPTIONAL) if topic != "heartbeats")


@dataclass
class Comparison:
    equal: int = 0
    repeats: int = 0  # published more than once, with the same bytes
    expired: int = 0  # older than anything that the output topic still holds
    pending: int = 0  # from entries that no worker has finished yet
    earlier: int = 0  # published before the upgrade, by an earlier engine
    differences: list[str] = field(default_factory=list)


class _Named(msgspec.Struct):
    id: str
    fleet_id: str | None = None
    code: str = ""


@dataclass
class _Published:
    digests: dict[str, bytes] = field(default_factory=dict)
    places: dict[str, tuple[Any, int]] = field(default_factory=dict)
    truncated: set[str] = field(default_factory=set)  # topics that have lost their oldest messages


async def replay(config: Config, fleet_id: str, export: PartitionState | None = None) -> Comparison:
    """Only reads. With `export`, the fold begins from that exported state."""
    result = Comparison()
    partition = journal_partition(config, fleet_id)
    await partitions_of(config, "journal")
    # In this order: all below `finished` is then on the topics, and all on them is in the journal.
    async with open_consumer(config, group_id=config.group) as group:
        finished = await group.committed(partition) or 0
    published = await _read_published(config, fleet_id, result)
    start, earlier_until = await _start(config, partition, export)
    begun = set(COMPARED) - published.truncated
    first_replayed: dict[TopicPartition, int] = {}
    async for output in _outputs(config, fleet_id, start):
        if output.offset < earlier_until:
            continue
        name = msgspec.json.decode(output.value, type=_Named).id
        digest = published.digests.pop(name, None)
        if digest is not None:
            begun.add(output.topic)
            first_replayed.setdefault(*published.places[name])
        if digest == _digest(output.value):
            result.equal += 1
        elif digest is not None:
            detail = "" if result.differences else await _detail(config, published, name, output)
            result.differences.append(f"{name} (journal offset {output.offset}) differs{detail}")
        elif output.offset >= finished:
            result.pending += 1
        elif output.topic not in begun:
            result.expired += 1
        else:
            result.differences.append(
                f"{name} (journal offset {output.offset}) was never published"
            )
    for name in published.digests:
        place, offset = published.places[name]
        if earlier_until and offset < first_replayed.get(place, math.inf):
            result.earlier += 1
        elif export is None or start is not export:  # what precedes an export is not replayed
            result.differences.append(f"{name} was published, but the journal does not give it")
    return result


async def _start(
    config: Config, partition: TopicPartition, export: PartitionState | None
) -> tuple[PartitionState | None, int]:
    """The state to begin from, and the offset below which an earlier engine was at work."""
    if export and not is_outdated(export):
        return export, 0
    found = await survey(PartitionReader(config, partition))
    if found.checkpoint:
        return found.checkpoint.state, found.checkpoint.earlier_until
    if export or found.earlier_fleet:
        raise StateError(
            "these outputs came from an earlier engine, and the journal has no checkpoint of an "
            "upgrade: replay them with the release that published them"
        )
    return None, 0


async def _outputs(
    config: Config, fleet_id: str, start: PartitionState | None
) -> AsyncIterator[EncodedOutput]:
    partition = journal_partition(config, fleet_id)
    fold, reader = Fold(partition.partition, start, fleet_id), PartitionReader(config, partition)
    if (first := await reader.first_offset()) > fold.cursor.offset:
        await reader.close()
        raise StateError(
            f"the journal reaches back only to offset {first}: give an export made since then, "
            "with --state"
        )
    async for messages in reader.scan(fold.cursor.offset):
        while messages := [m for m in messages if m.offset >= fold.cursor.offset]:
            for output in fold.apply(messages).outputs:
                yield output
            if fold.awaited:
                await _catch_up(
                    fold.awaited, PartitionReader(config, partition), fold.cursor.offset
                )
    if fleet_id not in fold.fleets:
        raise InputError(f"the journal has no fleet {fleet_id!r}")


async def _catch_up(successor: Successor, reader: PartitionReader, offset: int) -> None:
    try:
        while not successor.has_reached(offset):
            await successor.take_turn(reader, offset)
    finally:
        await reader.close()
    if successor.failure:
        raise StateError(
            f"the recalibration at journal offset {offset} cannot be replayed: "
            f"{successor.failure}. Give an export made since then, with --state"
        )


async def _read_published(config: Config, fleet_id: str, result: Comparison) -> _Published:
    found = _Published()
    for topic in COMPARED:
        for partition in await partitions_of(config, topic, required=False):
            reader = PartitionReader(config, partition)
            if await reader.first_offset():
                found.truncated.add(topic)
            async for messages in reader.scan():
                for message in messages:
                    try:
                        named = msgspec.json.decode(message.value or b"", type=_Named)
                    except ValueError:
                        continue
                    # What intake refuses never reaches the journal.
                    if named.fleet_id != fleet_id or named.code in (
                        "message_invalid",
                        "fleets_over_limit",
                        "output_too_large",
                    ):
                        continue
                    digest = _digest(message.value or b"")
                    if named.id not in found.digests:
                        found.digests[named.id] = digest
                        found.places[named.id] = partition, message.offset
                    elif found.digests[named.id] == digest:
                        result.repeats += 1
                    else:
                        result.differences.append(f"{named.id} was published with two contents")
    return found


def _digest(value: bytes) -> bytes:
    return hashlib.blake2b(value, digest_size=16).digest()


async def _detail(config: Config, published: _Published, name: str, output: EncodedOutput) -> str:
    partition, offset = published.places[name]
    async with aclosing(PartitionReader(config, partition).scan(offset, offset + 1)) as batches:
        value = (await anext(batches))[0].value or b""
    return first_difference(orjson.loads(value), orjson.loads(output.value)) or " in spelling only"


def first_difference(published: Any, replayed: Any, path: str = "") -> str:
    """Such as " at hours[3].median_mw: published 5.0, replayed 6.0", or "" if they are equal."""
    if isinstance(published, dict) and isinstance(replayed, dict):
        pairs = [(f"{path}.{k}", published.get(k), replayed.get(k)) for k in published | replayed]
    elif isinstance(published, list) and isinstance(replayed, list):
        if len(published) != len(replayed):
            return first_difference(len(published), len(replayed), f"{path}.length")
        pairs = [
            (f"{path}[{n}]", a, b) for n, (a, b) in enumerate(zip(published, replayed, strict=True))
        ]
    elif published == replayed:
        return ""
    else:
        return f" at {path.lstrip('.')}: published {published!r:.200}, replayed {replayed!r:.200}"
    return next((found for at, a, b in pairs if (found := first_difference(a, b, at))), "")
