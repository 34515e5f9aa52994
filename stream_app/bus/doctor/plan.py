"""The topics and rights that an administrator must set up, as a script for Kafka's own tools."""

import shlex
from collections import defaultdict
from collections.abc import Iterator

from stream_app.bus.topics import RIGHTS, USUAL_REPLICAS, topics_in_use
from stream_app.config import Config

_USERS = {
    "worker": "The workers, and `fleetband doctor`",
    "provider": "Whoever sends sites, forecasts or readings",
    "subscriber": "Whoever reads the outputs",
    "operator": "Whoever runs the other commands, such as publish, replay and state",
}


def plan(config: Config) -> str:
    """Needs no server."""
    head = [
        "#!/bin/sh",
        "# Name your own users below. Arguments go to each tool, such as --command-config FILE.",
        "set -eu",
        *(f"{user.upper()}={shlex.quote(_principal(config, user))}" for user in RIGHTS),
        f"BROKERS={shlex.quote(','.join(config.brokers))}",
    ]
    return "\n".join([*head, "", *_topics(config), *_rights(config)])


def _principal(config: Config, user: str) -> str:
    return f"User:{(user == 'worker' and config.kafka_username) or f'fleetband-{user}'}"


def _topics(config: Config) -> Iterator[str]:
    replicas = config.replication_factor or USUAL_REPLICAS
    for name, topic in topics_in_use(config).items():
        yield _command(
            "kafka-topics.sh",
            f"--create --if-not-exists --topic {config.topic(name)}",
            f"--partitions {topic.partitions(config)} --replication-factor {replicas}",
            *(f"--config {key}={value}" for key, value in topic.settings(config, replicas).items()),
        )


def _rights(config: Config) -> Iterator[str]:
    for user, needs in RIGHTS.items():
        yield f"\n# {_USERS[user]}"
        resources = defaultdict(list)
        for name, topic in topics_in_use(config).items():
            if topic.role in needs:
                resources[needs[topic.role]].append(f"--topic {config.topic(name)}")
        if "group" in needs:
            resources[needs["group"]].append(f"--group {config.group}")
        for operations, names in resources.items():
            yield _command(
                "kafka-acls.sh",
                f'--add --allow-principal "${user.upper()}"',
                *(f"--operation {operation}" for operation in operations),
                *names,
            )


def _command(tool: str, *parts: str) -> str:
    lines = [f'{tool} --bootstrap-server "$BROKERS" "$@"']
    for part in parts:
        if len(lines[-1]) + len(part) > 96:
            lines.append("   ")
        lines[-1] += f" {part}"
    return " \\\n".join(lines)
