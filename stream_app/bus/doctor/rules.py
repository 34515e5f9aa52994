"""What is wrong with a Kafka cluster, given the facts. No I/O."""

import math
from collections.abc import Iterator

from stream_app.bus.doctor.facts import Facts, TopicFacts
from stream_app.bus.topics import DAY_MS, RIGHTS, USUAL_REPLICAS, Topic, topics_in_use
from stream_app.config import Config
from stream_app.store.records import Diagnosis, Severity

_Fault = tuple[Severity, str, str, str]
"""A diagnosis without its subject."""
_SEE_PLAN = "`fleetband doctor --plan` prints the commands"
_SMALL_BYTES = 2**19


def diagnose(config: Config, facts: Facts, is_running: bool) -> Iterator[Diagnosis]:
    faults = {"Kafka": [*_of_brokers(config, facts)], config.group: [*_of_group(facts)]}
    for name in facts.hidden:
        text = "we have no right to see it, if it exists"
        faults[config.topic(name)] = [("fatal", "rights", text, _SEE_PLAN)]
    absence: Severity = "error" if is_running else "warning"
    for name, refusal in facts.missing.items():
        faults[config.topic(name)] = [
            ("fatal", "missing", f"it is missing, and we cannot create it: {refusal}", _SEE_PLAN)
            if refusal
            else (absence, "missing", "it is missing", "a worker creates it as it starts")
        ]
    for name, found in facts.topics.items():
        topic, settings = topics_in_use(config)[name], found.settings or {}
        faults[config.topic(name)] = [
            *_of_rights(topic, found),
            *_of_partitions(config, topic, found),
            *_of_replicas(config, topic, found, len(facts.brokers)),
            *_of_compaction(config, topic, settings),
            *_of_retention(config, topic, settings),
            *_of_size(config, topic, settings),
        ]
    for subject, some in faults.items():
        for severity, code, text, fix in some:
            yield Diagnosis(severity, code, subject, text, fix)


def _of_brokers(config: Config, facts: Facts) -> Iterator[_Fault]:
    if silent := [address for address, answers in facts.brokers.items() if not answers]:
        yield (
            "fatal" if len(silent) == len(facts.brokers) else "error",
            "unreachable",
            f"it advertises {', '.join(silent)}, to which we cannot connect",
            "start that broker, or mend its advertised.listeners or the network",
        )
    least = int(facts.broker_settings.get("group.min.session.timeout.ms", 0)) / 1000
    most = float(facts.broker_settings.get("group.max.session.timeout.ms", math.inf)) / 1000
    if not least <= config.session_timeout_seconds <= most:
        text = f"it allows sessions of {least:g} to {most:g} s only"
        yield "fatal", "session_timeout", text, "set session_timeout_seconds within that range"


def _of_group(facts: Facts) -> Iterator[_Fault]:
    if not facts.has_coordinator:
        fix = "as many brokers must be up as their offsets.topic.replication.factor says"
        yield "error", "coordinator", "no broker coordinates the group", fix
    if lacking := _lacking("group", facts.group_rights):
        yield "fatal", "rights", f"we lack {' and '.join(lacking)} on the group", _SEE_PLAN


def _lacking(role: str, rights: set[str] | None) -> list[str]:
    return [] if rights is None else [r for r in RIGHTS["worker"][role] if r not in rights]


def _of_rights(topic: Topic, found: TopicFacts) -> Iterator[_Fault]:
    if lacking := [r for r in _lacking(topic.role, found.rights) if r != "DescribeConfigs"]:
        yield "fatal", "rights", f"we lack {' and '.join(lacking)}", _SEE_PLAN
    if found.settings is None:
        text = "we lack DescribeConfigs, so compaction or expiry would go unseen"
        yield "error", "unchecked", text, _SEE_PLAN


def _of_partitions(config: Config, topic: Topic, found: TopicFacts) -> Iterator[_Fault]:
    if topic.role == "journal" and (count := len(found.partitions)) < config.partitions:
        text = f"partitions is {config.partitions}, but the topic has only {count}"
        yield "fatal", "partitions", text, f"set partitions to {count}, or add to the topic's"
    least = int((found.settings or {}).get("min.insync.replicas", 1))
    if any(part["leader"] < 0 for part in found.partitions):
        yield "error", "offline", "a partition has no leader", "start the brokers that are down"
    elif any(len(part["isr"]) < min(least, len(part["replicas"])) for part in found.partitions):
        text = "too few replicas are in sync to take writes"
        yield "error", "offline", text, "start the brokers that are down"
    elif any(len(part["isr"]) < len(part["replicas"]) for part in found.partitions):
        yield "warning", "out_of_sync", "a replica is out of sync", "look after its broker"


def _of_replicas(config: Config, topic: Topic, found: TopicFacts, brokers: int) -> Iterator[_Fault]:
    settings = found.settings or {}
    replicas = min(len(part["replicas"]) for part in found.partitions)
    wanted = config.replication_factor or min(brokers, USUAL_REPLICAS)
    severity: Severity = "error" if topic.role == "journal" else "warning"
    if replicas < wanted:
        text = f"its replication factor is {replicas}, not {wanted}"
        fix = "add replicas with kafka-reassign-partitions.sh, or set replication_factor"
        yield severity, "replication", text, fix
    elif replicas == 1 and topic.role == "journal" and not config.replication_factor:
        text = "it has no replica, so it is lost with its broker's disk"
        yield "warning", "replication", text, "use three brokers, or set replication_factor to 1"
    if "min.insync.replicas" in settings:
        least = int(settings["min.insync.replicas"])
        fix = f"set min.insync.replicas={topic.settings(config, replicas)['min.insync.replicas']}"
        if least == 1 and replicas > 2:
            yield "warning", "min_insync", "a write may be on one broker only", fix
        elif least > 1 and least >= replicas:
            yield "warning", "min_insync", "writes stop when any of its brokers does", fix
    if replicas > 1 and settings.get("unclean.leader.election.enable") == "true":
        text = "a replica that is behind may become its leader, which loses messages"
        yield severity, "unclean_election", text, "set unclean.leader.election.enable=false"


def _of_compaction(config: Config, topic: Topic, settings: dict[str, str]) -> Iterator[_Fault]:
    if "compact" not in settings.get("cleanup.policy", ""):
        return
    if not topic.is_compacted:
        severity: Severity = "fatal" if topic.role == "journal" else "error"
        text = "it is compacted, which keeps only the last message of each fleet"
        yield severity, "compacted", text, "set cleanup.policy=delete"
        return
    wanted = config.topic_retention_days * DAY_MS
    if int(settings.get("min.compaction.lag.ms", wanted)) < wanted:
        text = "a change may be compacted away while the workers are down"
        yield "warning", "compaction_lag", text, f"set min.compaction.lag.ms={wanted}"


def _of_retention(config: Config, topic: Topic, settings: dict[str, str]) -> Iterator[_Fault]:
    if "delete" not in settings.get("cleanup.policy", "delete"):
        return
    wanted, is_journal = topic.retention_ms(config), topic.role == "journal"
    severity: Severity = "error" if is_journal else "warning"
    risk = ", so lost Redis state may be beyond rebuilding" if is_journal else ""
    kept = int(settings.get("retention.ms", -1))
    if kept >= 0 and (wanted < 0 or kept < wanted):
        fix = f"set retention.ms={wanted}"
        if is_journal:
            fix += ", or set journal_retention_days and export the state well within that time"
        elif not (topic.is_compacted or topic.days):
            fix += ", or lower topic_retention_days"
        yield severity, "retention", f"it keeps only {kept / DAY_MS:.3g} days{risk}", fix
    if (size := int(settings.get("retention.bytes", -1))) >= 0:
        text = f"it keeps only {size:,} bytes of each partition{risk}"
        yield severity, "retention", text, "set retention.bytes=-1"


def _of_size(config: Config, topic: Topic, settings: dict[str, str]) -> Iterator[_Fault]:
    wanted = config.max_message_bytes
    wanted = min(wanted, _SMALL_BYTES) if topic.is_small else wanted
    if (size := int(settings.get("max.message.bytes", wanted))) < wanted:
        severities: dict[str, Severity] = {"journal": "fatal", "output": "error"}
        yield (
            severities.get(topic.role, "warning"),
            "message_size",
            f"it takes no message over {size:,} bytes",
            f"set max.message.bytes={wanted}, or lower max_message_bytes to {size}",
        )
