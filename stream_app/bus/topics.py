"""Our topics, and what each needs of the broker."""

import asyncio
import time
from typing import Any

from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import TopicAlreadyExistsError, for_code
from aiokafka.partitioner import murmur2

from stream_app.bus.connection import MOST_BYTES, open_admin
from stream_app.config import Config
from stream_app.errors import ServiceError, SettingError

INPUTS = ("sites", "forecasts", "actuals", "history")
JOURNAL = "journal"
OUTPUTS = ("intervals", "coverage", "rejected", "heartbeats")
_DAY_MS = 86_400_000


def journal_partition(config: Config, fleet_id: str) -> TopicPartition:
    """By the setting and not by the topic's count, so that adding partitions moves no fleet."""
    number = (murmur2(fleet_id.encode()) & 0x7FFFFFFF) % config.partitions
    return TopicPartition(config.topic(JOURNAL), number)


def _new_topic(config: Config, name: str, replicas: int) -> NewTopic:
    days = {JOURNAL: config.journal_retention_days, "heartbeats": 1}.get(
        name, config.topic_retention_days
    )
    settings = {
        "cleanup.policy": "compact" if name == "sites" else "delete",
        "max.message.bytes": MOST_BYTES,
        "min.insync.replicas": max(replicas - 1, 1),
        "retention.bytes": -1,
        "retention.ms": days * _DAY_MS if days and name != "sites" else -1,
    }
    if name == "sites":  # a worker that is down for a while still sees every change
        settings["min.compaction.lag.ms"] = config.topic_retention_days * _DAY_MS
    single = name in ("sites", "rejected", "heartbeats")
    return NewTopic(
        config.topic(name),
        1 if single else config.partitions,
        replicas,
        topic_configs={key: str(value) for key, value in settings.items()},
    )


async def ensure_topics(config: Config, names: tuple[str, ...]) -> list[str]:
    """Create those that are missing, and return warnings. One that exists is left as it is."""
    async with open_admin(config) as admin:
        existing = set(await admin.list_topics())
        missing = [name for name in names if config.topic(name) not in existing]
        if missing:
            brokers = len((await admin.describe_cluster())["brokers"])
            replicas = config.replication_factor or min(brokers, 3)
            response = await admin.create_topics([_new_topic(config, n, replicas) for n in missing])
            for topic, code, *text in response.topic_errors:
                if code and for_code(code) is not TopicAlreadyExistsError:
                    cause = text[0] if text and text[0] else for_code(code).message
                    raise ServiceError(f"cannot create the topic {topic}: {cause}")
        await _await_leaders(admin, config, [config.topic(name) for name in names])
        return await _check_journal(admin, config) if JOURNAL in names else []


async def _await_leaders(admin: AIOKafkaAdminClient, config: Config, topics: list[str]) -> None:
    deadline = time.monotonic() + 3 * config.timeout_seconds
    while waiting := [t["topic"] for t in await admin.describe_topics(topics) if not _is_led(t)]:
        if time.monotonic() > deadline:
            raise ServiceError(f"the topic {waiting[0]} has no leader, or we may not see it")
        await asyncio.sleep(0.1)


def _is_led(topic: dict[str, Any]) -> bool:
    return not topic["error_code"] and all(part["leader"] >= 0 for part in topic["partitions"])


async def _check_journal(admin: AIOKafkaAdminClient, config: Config) -> list[str]:
    topic = config.topic(JOURNAL)
    count = len((await admin.describe_topics([topic]))[0]["partitions"])
    if count < config.partitions:
        raise SettingError(f"partitions is {config.partitions}, but {topic} has only {count}")
    [response] = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic)])
    found = {entry[0]: entry[1] for resource in response.resources for entry in resource[4]}
    if "compact" in (found.get("cleanup.policy") or ""):
        raise SettingError(f"{topic} is compacted, which destroys it: set cleanup.policy=delete")
    if int(found.get("max.message.bytes") or MOST_BYTES) < MOST_BYTES:
        raise SettingError(f"{topic} needs max.message.bytes={MOST_BYTES} or more")
    if found.get("retention.ms") not in (None, "-1") and not config.journal_retention_days:
        return [f"{topic} expires: without an export, lost Redis state cannot be rebuilt"]
    return []


async def partitions_of(config: Config, name: str, required: bool = True) -> list[TopicPartition]:
    """Never creates the topic, even on a broker that would do so for a question by name."""
    topic = config.topic(name)
    async with open_admin(config) as admin:
        if topic in await admin.list_topics():
            [found] = await admin.describe_topics([topic])
            return sorted(TopicPartition(topic, part["partition"]) for part in found["partitions"])
    if required:
        raise ServiceError(f"there is no topic {topic}: check the prefix, or start a worker first")
    return []
