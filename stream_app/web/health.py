"""The two probes. They need no token, so they name no fleet, host or error."""

from typing import Annotated

from msgspec import Meta, Struct

from stream_app.bus.vitals import Vitals
from stream_app.config import Config

PATHS = ("/healthz", "/readyz")
_STALL_MARGIN_SECONDS = 60


class HealthView(Struct, kw_only=True):
    """Public."""

    alive: Annotated[bool, Meta(description="The worker is not stuck: a restart would not help.")]
    ready: Annotated[bool, Meta(description="All the others are true.")]
    kafka: bool
    redis: bool
    group: Annotated[bool, Meta(description="It has joined the workers' consumer group.")]
    partitions: Annotated[
        bool, Meta(description="None of its partitions is waiting to retry, or stuck.")
    ]


def health(config: Config, vitals: Vitals, now: float) -> HealthView:
    """An outage leaves a worker alive: a restart would not bring Kafka or Redis back."""
    longest_round = config.heartbeat_seconds + 2 * config.timeout_seconds
    alive = now - vitals.checked_at < longest_round + _STALL_MARGIN_SECONDS
    alive = alive and not vitals.is_stuck
    problems = vitals.problems.keys()
    return HealthView(
        alive=alive,
        ready=alive and not problems,
        kafka="kafka" not in problems,
        redis="redis" not in problems,
        group="group" not in problems,
        partitions=not problems - {"kafka", "redis", "group"},
    )
