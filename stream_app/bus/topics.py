"""Our topics, and what each needs of the broker.

Creation, the doctor's checks and the list of rights all follow from `topics_in_use`.
"""

import asyncio
import time
from dataclasses import dataclass
from typing import Any, Literal

from aiokafka import AIOKafkaClient, TopicPartition
from aiokafka.admin import NewTopic
from aiokafka.errors import InvalidReplicationFactorError, TopicAlreadyExistsError, for_code
from aiokafka.partitioner import murmur2

from stream_app.bus.connection import open_admin, open_client
from stream_app.bus.requests import broker_settings, describe_topics
from stream_app.config import Config
from stream_app.errors import ServiceError

DAY_MS = 86_400_000
USUAL_REPLICAS = 3


@dataclass(frozen=True)
class Topic:
    role: Literal["input", "journal", "output"]
    is_single: bool = False  # it has one partition
    is_compacted: bool = False  # and so kept for ever
    is_small: bool = False  # its messages fit any broker's default
    days: int | None = None  # kept, whatever the settings say

    def partitions(self, config: Config) -> int:
        return 1 if self.is_single else config.partitions

    def retention_ms(self, config: Config) -> int:
        """-1 is for ever."""
        if self.role == "journal":
            days = config.journal_retention_days
        else:
            days = None if self.is_compacted else self.days or config.topic_retention_days
        return days * DAY_MS if days else -1

    def settings(self, config: Config, replicas: int) -> dict[str, str]:
        settings = {
            "cleanup.policy": "compact" if self.is_compacted else "delete",
            "max.message.bytes": config.max_message_bytes,
            "min.insync.replicas": replicas // 2 + 1 if replicas > 2 else 1,
            "retention.bytes": -1,
            "retention.ms": self.retention_ms(config),
        }
        if self.is_compacted:  # a worker that is down for a while still sees every change
            settings["min.compaction.lag.ms"] = config.topic_retention_days * DAY_MS
        return {name: str(value) for name, value in settings.items()}


JOURNAL = "journal"
TOPICS = {
    "sites": Topic("input", is_single=True, is_compacted=True),
    "forecasts": Topic("input"),
    "actuals": Topic("input"),
    "system_actuals": Topic("input"),
    "history": Topic("input"),
    JOURNAL: Topic("journal"),
    "intervals": Topic("output"),
    "coverage": Topic("output"),
    "rejected": Topic("output", is_single=True, is_small=True),
    "heartbeats": Topic("output", is_single=True, is_small=True, days=1),
}
INPUTS = tuple(name for name, topic in TOPICS.items() if topic.role == "input")
OUTPUTS = tuple(name for name, topic in TOPICS.items() if topic.role == "output")
OPTIONAL = {"spans": Topic("output"), "paths": Topic("output")}
"""Each is needed only where the fleet setting of its name is on."""

RIGHTS: dict[str, dict[str, tuple[str, ...]]] = {
    "worker": {
        "input": ("Read", "DescribeConfigs"),
        "journal": ("Read", "Write", "DescribeConfigs"),
        "output": ("Write", "DescribeConfigs"),
        "group": ("Read",),
    },
    "provider": {"input": ("Write",)},
    "subscriber": {"output": ("Read",)},
    "operator": {
        "input": ("Read", "Write"),
        "journal": ("Read", "Write"),
        "output": ("Read",),
        "group": ("Describe",),
    },
}
"""What each kind of user needs on the topics of each role, and on the workers' group."""


def topics_in_use(config: Config) -> dict[str, Topic]:
    fleets = config.settings, *config.fleets.values()
    return TOPICS | {n: t for n, t in OPTIONAL.items() if any(getattr(own, n) for own in fleets)}


def journal_partition(config: Config, fleet_id: str) -> TopicPartition:
    """By the setting and not by the topic's count, so that adding partitions moves no fleet."""
    number = (murmur2(fleet_id.encode()) & 0x7FFFFFFF) % config.partitions
    return TopicPartition(config.topic(JOURNAL), number)


async def ensure_topics(config: Config, names: tuple[str, ...]) -> None:
    """Create those that are missing. One that exists is left as it is."""
    async with open_client(config) as client:
        topics = [config.topic(name) for name in names]
        found = await _existing(client, topics)
        missing = [name for name in names if config.topic(name) not in found]
        if refusals := await create_topics(config, client, missing):
            raise ServiceError(
                f"cannot create or see {', '.join(refusals)}: {next(iter(refusals.values()))}; "
                "`fleetband doctor --plan` prints what an administrator must set up"
            )
        deadline = time.monotonic() + 3 * config.timeout_seconds
        while waiting := [topic for topic in topics if not _is_led(found.get(topic))]:
            if time.monotonic() > deadline:
                raise ServiceError(f"the topic {waiting[0]} has no leader, or we may not see it")
            await asyncio.sleep(0.1)
            found = await _existing(client, topics)


async def create_topics(
    config: Config, client: AIOKafkaClient, names: list[str], only_try: bool = False
) -> dict[str, str]:
    """Returns why each was refused, by its whole name.

    Metadata lists only the brokers that are up, but Kafka places replicas on all that it knows. So
    we ask for three and come down, though never below what the brokers are set up for.
    """
    if not names:
        return {}
    most = config.replication_factor or USUAL_REPLICAS
    least = config.replication_factor or await _least_replicas(client)
    refusals = {}
    async with open_admin(config) as admin:
        for replicas in range(most, least - 1, -1):
            new = [_new_topic(config, name, replicas) for name in names]
            response = await admin.create_topics(new, validate_only=only_try)
            refusals = {
                topic: (for_code(code), text[0] if text and text[0] else for_code(code).message)
                for topic, code, *text in response.topic_errors
                if code and for_code(code) is not TopicAlreadyExistsError
            }
            if all(kind is not InvalidReplicationFactorError for kind, _ in refusals.values()):
                return {topic: text.rstrip(".") for topic, (_, text) in refusals.items()}
    cause = f"there are too few brokers for {least} replicas: start them, or set replication_factor"
    return dict.fromkeys(refusals, cause)


async def _least_replicas(client: AIOKafkaClient) -> int:
    settings = await broker_settings(client, client.get_random_node())
    names = ("default.replication.factor", "offsets.topic.replication.factor")
    return min(max(int(settings.get(name, 1)) for name in names), USUAL_REPLICAS)


def _new_topic(config: Config, name: str, replicas: int) -> NewTopic:
    topic = (TOPICS | OPTIONAL)[name]
    settings = topic.settings(config, replicas)
    return NewTopic(config.topic(name), topic.partitions(config), replicas, topic_configs=settings)


async def _existing(client: AIOKafkaClient, topics: list[str]) -> dict[str, dict[str, Any]]:
    described = (await describe_topics(client, topics))["topics"]
    return {found["topic"]: found for found in described if found["partitions"]}


def _is_led(topic: dict[str, Any] | None) -> bool:
    return topic is not None and all(part["leader"] >= 0 for part in topic["partitions"])


async def partitions_of(config: Config, name: str, required: bool = True) -> list[TopicPartition]:
    """Never creates the topic, even on a broker that would do so for a question by name."""
    topic = config.topic(name)
    async with open_admin(config) as admin:
        if topic in await admin.list_topics():
            [found] = await admin.describe_topics([topic])
            return sorted(TopicPartition(topic, part["partition"]) for part in found["partitions"])
    if required:
        raise ServiceError(
            f"there is no topic {topic} that we may see: check the prefix and our rights, or start "
            "a worker first"
        )
    return []
