"""What the brokers say of themselves, our topics and our rights."""

import asyncio
from dataclasses import dataclass, field
from typing import Any

from aiokafka import AIOKafkaClient
from aiokafka.errors import GroupAuthorizationFailedError, TopicAuthorizationFailedError

from stream_app.bus import requests
from stream_app.bus.connection import open_client
from stream_app.bus.topics import create_topics, topics_in_use
from stream_app.config import Config


@dataclass
class TopicFacts:
    partitions: list[dict[str, Any]]  # each with its leader, replicas and isr
    rights: set[str] | None  # None where the broker does not tell
    settings: dict[str, str] | None


@dataclass
class Facts:
    """Topics are named without the prefix."""

    brokers: dict[str, bool] = field(default_factory=dict)
    """By the address that each advertises, whether we can connect to it."""
    broker_settings: dict[str, str] = field(default_factory=dict)
    topics: dict[str, TopicFacts] = field(default_factory=dict)
    hidden: list[str] = field(default_factory=list)
    """Those of which we may not even learn whether they exist."""
    missing: dict[str, str | None] = field(default_factory=dict)
    """With the reason why we could not create it, if we could not."""
    group_rights: set[str] | None = None
    has_coordinator: bool = True


async def gather_facts(config: Config) -> Facts:
    facts = Facts()
    async with open_client(config) as client:
        nodes = sorted(client.cluster.brokers())
        answers = await asyncio.gather(*(client.ready(node.nodeId) for node in nodes))
        facts.brokers = {f"{n.host}:{n.port}": ok for n, ok in zip(nodes, answers, strict=True)}
        if not any(answers):
            return facts
        node = nodes[answers.index(True)].nodeId
        facts.broker_settings = await requests.broker_settings(client, node)
        await _of_topics(config, client, facts)
        try:
            patience = config.timeout_seconds
            facts.group_rights = await requests.rights_on_group(client, config.group, patience)
        except GroupAuthorizationFailedError:
            facts.group_rights = set()
        except TimeoutError:
            facts.has_coordinator = False
    return facts


async def _of_topics(config: Config, client: AIOKafkaClient, facts: Facts) -> None:
    names = {config.topic(name): name for name in topics_in_use(config)}
    described = (await requests.describe_topics(client, list(names)))["topics"]
    found = {topic["topic"]: topic for topic in described}
    existing = [topic["topic"] for topic in described if topic["partitions"]]
    settings = await requests.topic_settings(client, existing)
    missing = []
    for topic, name in names.items():
        if topic in existing:
            rights = requests.rights_in(found[topic].get("operations"))
            facts.topics[name] = TopicFacts(found[topic]["partitions"], rights, settings.get(topic))
        elif found.get(topic, {}).get("error_code") == TopicAuthorizationFailedError.errno:
            facts.hidden.append(name)
        else:
            missing.append(name)
    refusals = await create_topics(config, client, missing, only_try=True)
    facts.missing = {name: refusals.get(config.topic(name)) for name in missing}
