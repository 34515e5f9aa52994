"""Questions to the brokers that aiokafka's own classes cannot ask. None creates a topic."""

import asyncio
import random
from collections import defaultdict
from contextlib import suppress
from typing import Any, NamedTuple

from aiokafka import AIOKafkaClient, TopicPartition
from aiokafka.errors import KafkaError, TopicAuthorizationFailedError, for_code
from aiokafka.protocol import admin, metadata
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.protocol.types import Array, Boolean, Int16, Int32, Schema, String

OPERATIONS = {"Read": 3, "Write": 4, "Create": 5, "Describe": 8, "DescribeConfigs": 10}
"""Kafka's numbers for the rights that matter here."""
_NOT_TOLD = -(2**31)
_TOPIC, _BROKER = 2, 4
_TEXT = String("utf-8")


class Ends(NamedTuple):
    stable: int  # all before this can be read
    high_water: int  # beyond `stable` while a transaction is open


async def ask(client: AIOKafkaClient, request: Request[Any], shuffled: bool = False) -> Any:
    """Of the first broker that answers. In a fixed order, a later answer is never an older one."""
    brokers = sorted(client.cluster.brokers())
    if shuffled:
        random.shuffle(brokers)
    failure = KafkaError("no broker is known")
    for broker in brokers:
        try:
            return await client.send(broker.nodeId, request)
        except KafkaError as error:
            failure = error
    raise failure


async def ends_of(
    client: AIOKafkaClient, partitions: list[TopicPartition]
) -> dict[TopicPartition, Ends]:
    """Of those whose leader answers. Raises if no broker does."""
    names = sorted({partition.topic for partition in partitions})
    request = metadata.MetadataRequest(names, allow_auto_topic_creation=False)
    layout = await ask(client, request, shuffled=True)
    if layout.brokers:
        client.cluster.update_metadata(layout)
    led: dict[int, dict[str, list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))
    for topic, number in partitions:
        leader = client.cluster.leader_for_partition(TopicPartition(topic, number))
        if leader is not None and leader >= 0:
            led[leader][topic].append((number, -1))

    async def latest(leader: int, committed_only: bool) -> dict[TopicPartition, int]:
        request = OffsetRequest(-1, int(committed_only), list(led[leader].items()))
        return {
            TopicPartition(topic, number): offset
            for topic, parts in (await client.send(leader, request)).topics
            for number, error, _, offset in parts
            if not error
        }

    ends: dict[TopicPartition, Ends] = {}
    for leader in led:
        with suppress(KafkaError):
            stable, high = await latest(leader, True), await latest(leader, False)
            ends |= {p: Ends(stable[p], high[p]) for p in stable.keys() & high.keys()}
    return ends


class _MetadataResponse(Response):
    API_KEY, API_VERSION = 3, 8
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", Array(("node_id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT))),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        (
            "topics",
            Array(
                ("error_code", Int16),
                ("topic", _TEXT),
                ("is_internal", Boolean),
                (
                    "partitions",
                    Array(
                        ("error_code", Int16),
                        *((name, Int32) for name in ("partition", "leader", "leader_epoch")),
                        *((name, Array(Int32)) for name in ("replicas", "isr", "offline")),
                    ),
                ),
                ("operations", Int32),
            ),
        ),
        ("cluster_operations", Int32),
    )


class _MetadataWithRights(RequestStruct):
    API_KEY, API_VERSION, RESPONSE_TYPE = 3, 8, _MetadataResponse
    SCHEMA = Schema(
        ("topics", Array(_TEXT)),
        *((name, Boolean) for name in ("create", "cluster_operations", "topic_operations")),
    )


class _DescribeTopics(Request[metadata.MetadataRequest_v4 | _MetadataWithRights]):
    API_KEY = 3

    def __init__(self, topics: list[str]) -> None:
        self._topics = topics

    def build(self, version: Any) -> Any:
        return version(self._topics, False, *[False, True] * (version is _MetadataWithRights))


async def describe_topics(client: AIOKafkaClient, topics: list[str]) -> dict[str, Any]:
    """The live `brokers`, and the `topics` with their partitions and our `operations` on them."""
    return (await ask(client, _DescribeTopics(topics))).to_object()


class _GroupWithRights(admin.DescribeGroupsRequest_v3):
    RESPONSE_TYPE = admin.DescribeGroupsResponse_v3  # aiokafka reads it as version 2


class _DescribeGroup(Request[_GroupWithRights]):
    API_KEY = 15

    def __init__(self, group: str) -> None:
        self._group = group

    def build(self, version: Any) -> Any:
        return version([self._group], True)


async def rights_on_group(client: AIOKafkaClient, group: str, seconds: float) -> set[str] | None:
    """Waits this long for its coordinator, which a new cluster elects only when it is asked for."""
    async with asyncio.timeout(seconds):
        while True:
            try:
                coordinator = await client.coordinator_lookup(0, group)
                response = await client.send(coordinator, _DescribeGroup(group))
                error_code, *_, operations = response.groups[0]
                if error_code:
                    raise for_code(error_code)
                return rights_in(operations)
            except NotImplementedError:
                return None
            except KafkaError as error:
                if not error.retriable:
                    raise
            await asyncio.sleep(0.1)


def rights_in(operations: int | None) -> set[str] | None:
    """None if the broker does not tell. One that does always includes Describe."""
    if (
        operations is None
        or operations == _NOT_TOLD
        or not operations >> OPERATIONS["Describe"] & 1
    ):
        return None
    return {name for name, bit in OPERATIONS.items() if operations >> bit & 1}


async def topic_settings(client: AIOKafkaClient, topics: list[str]) -> dict[str, dict[str, str]]:
    """Those that we may not see are left out."""
    request = admin.DescribeConfigsRequest([(_TOPIC, topic, None) for topic in topics])
    return _settings(await ask(client, request)) if topics else {}


async def broker_settings(client: AIOKafkaClient, node: int) -> dict[str, str]:
    """Empty without DescribeConfigs on the cluster, which we do not ask for."""
    with suppress(KafkaError):
        request = admin.DescribeConfigsRequest([(_BROKER, str(node), None)])
        return _settings(await client.send(node, request)).get(str(node), {})
    return {}


def _settings(response: Any) -> dict[str, dict[str, str]]:
    return {
        name: {entry[0]: entry[1] for entry in entries if entry[1] is not None}
        for error_code, _, _, name, entries in response.resources
        if error_code != TopicAuthorizationFailedError.errno
    }
