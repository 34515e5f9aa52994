"""How one worker is doing, for its health checks and metrics."""

import os
import socket
import time
from collections import Counter
from dataclasses import dataclass, field

from prometheus_client import Histogram

from stream_app.store.records import Diagnosis

INCIDENTS = (
    "invalid",
    "rebalance",
    "reload",
    "rebuild",
    "retry",
    "expired",
    "halt",
    "offset_reset",
    "unsent",
)


def _latency() -> Histogram:
    return Histogram(
        "fleetband_publish_latency_seconds",
        "From the arrival of the record that completed a cycle to its intervals' delivery.",
        buckets=(0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300),
        registry=None,
    )


@dataclass
class Vitals:
    """The worker writes these and the web server reads them, on the same event loop."""

    worker_id: str = field(default_factory=lambda: f"{socket.gethostname()}-{os.getpid()}")
    started_at: float = field(default_factory=time.time)
    checked_at: float = field(default_factory=time.time)
    """When the worker's own periodic check last began."""
    problems: dict[str, str] = field(default_factory=lambda: {"group": "joining the group"})
    """Why it is not ready, by "kafka", "redis", "group" or a partition's name. Empty if ready."""
    is_stuck: bool = False
    """It has long made no headway although both servers answer, so a restart may help."""
    diagnoses: list[Diagnosis] = field(default_factory=list)
    """What the doctor's checks last found."""
    partitions: list[int] = field(default_factory=list)
    """The journal partitions that it owns."""
    lag: dict[str, int] = field(default_factory=dict)
    """Messages not yet dealt with, by topic without the prefix."""
    stalled: dict[str, float] = field(default_factory=dict)
    """By topic, the most seconds for which a partition has had lag and has not moved."""
    consumed: Counter[str] = field(default_factory=Counter)
    produced: Counter[str] = field(default_factory=Counter)
    """Both by topic without the prefix."""
    incidents: Counter[str] = field(default_factory=Counter)
    """By the names in `INCIDENTS`."""
    redis_bytes: int = 0
    """State and outputs written."""
    latency: Histogram = field(default_factory=_latency)
