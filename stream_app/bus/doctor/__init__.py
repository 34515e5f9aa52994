"""Checks that Kafka and Redis are fit for us. `fleetband doctor` and each worker run the same."""

from collections import defaultdict
from collections.abc import Iterable

from msgspec.structs import replace

from stream_app.bus.doctor.facts import gather_facts
from stream_app.bus.doctor.rules import diagnose
from stream_app.config import Config
from stream_app.store.connection import Store
from stream_app.store.diagnosis import examine_redis
from stream_app.store.records import SEVERITIES, Diagnosis


async def examine(config: Config, store: Store) -> list[Diagnosis]:
    """For a worker, which has created its topics. Changes nothing. Raises if a server is away."""
    of_kafka = diagnose(config, await gather_facts(config), is_running=True)
    return in_order([*of_kafka, *await examine_redis(config, store)])


async def examine_kafka(config: Config) -> list[Diagnosis]:
    return in_order(diagnose(config, await gather_facts(config), is_running=False))


def in_order(diagnoses: Iterable[Diagnosis]) -> list[Diagnosis]:
    """The gravest first, and one for all the topics that have the same fault."""
    subjects = defaultdict(list)
    for diagnosis in diagnoses:
        subjects[replace(diagnosis, subject="")].append(diagnosis.subject)
    merged = (replace(fault, subject=", ".join(names)) for fault, names in subjects.items())
    return sorted(merged, key=lambda diagnosis: SEVERITIES.index(diagnosis.severity))
