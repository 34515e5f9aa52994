"""A worker's watch on itself and on both servers. No heavy work runs on its loop."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from aiokafka import AIOKafkaClient, TopicPartition

from stream_app.bus.connection import open_client
from stream_app.bus.doctor import examine
from stream_app.bus.owner import Owner
from stream_app.bus.processor import PASSING, Links, Processor, explain
from stream_app.bus.reconfiguring import declared, disagreement
from stream_app.bus.requests import Ends, ends_of
from stream_app.errors import ServiceError
from stream_app.store.records import Diagnosis, WorkerInfo
from stream_app.store.service import announce, check_layout, live_workers

_STUCK_AFTER = 3
"""Times `patience`."""

log = logging.getLogger(__name__)


@dataclass
class _Progress:
    offset: int
    moved_at: float
    ends: Ends = Ends(0, 0)  # noqa: RUF009
    is_reported: bool = False


class Watch:
    def __init__(
        self,
        links: Links,
        processors: Mapping[TopicPartition, Processor],
        is_member: Callable[[], Awaitable[bool]],
    ) -> None:
        self._links, self._processors, self._is_member = links, processors, is_member
        self._config, self._vitals = links.config, links.vitals
        self._version = version("fleetband")
        self._progress: dict[Processor, _Progress] = {}
        self._member_at = self._outage_at = time.monotonic()
        self.patience = 6 * self._config.timeout_seconds + 4 * self._config.session_timeout_seconds
        """Longer than any sound step or rebalance takes."""

    def tasks(self) -> list[Coroutine[Any, Any, None]]:
        return [self._keep_watch(), self._keep_examining()]

    async def _keep_watch(self) -> None:
        async with open_client(self._config) as client:
            while True:
                self._vitals.checked_at = time.time()
                self.judge(time.monotonic(), await self._is_member())
                await self._probe("kafka", self._try_kafka(client))
                self._measure_lag(time.monotonic())
                await self._probe("redis", self._announce())
                seconds = self._config.heartbeat_seconds
                await asyncio.sleep(0.2 if "group" in self._vitals.problems else seconds)

    def judge(self, now: float, is_member: bool) -> None:
        """After a long wait the worker is not ready; after a longer one with no outage, stuck."""
        problems = self._vitals.problems
        if is_member:
            self._member_at = now
            if self._vitals.incidents["rebalance"]:
                problems.pop("group", None)
        if "kafka" in problems or "redis" in problems:
            self._outage_at = now
        waits = {p.name: (p.stepped_at, "one step has taken") for p in self._processors.values()}
        waits["group"] = self._member_at, "it has been outside the group for"
        for name, (since, text) in waits.items():
            if now - since > self.patience:
                if not problems.get(name, "").startswith(text):
                    log.error("%s: %s %.0f s", name, text, now - since)
                problems[name] = f"{text} {now - since:.0f} s"
        oldest = min(since for since, _ in waits.values())
        self._vitals.is_stuck = now - max(oldest, self._outage_at) > _STUCK_AFTER * self.patience

    async def _probe(self, server: str, call: Awaitable[None]) -> None:
        problems = self._vitals.problems
        try:
            await asyncio.wait_for(call, self._config.timeout_seconds)
        except PASSING as error:
            if server not in problems:
                log.warning("%s does not answer: %s", server, explain(error))
            is_ours = isinstance(error, ServiceError)
            problems[server] = str(error) if is_ours else f"no answer ({type(error).__name__})"
        else:
            if problems.pop(server, None):
                log.info("%s answers again", server)

    async def _try_kafka(self, client: AIOKafkaClient) -> None:
        processors = dict(self._processors)
        reached = {partition: p.offset + p.lag for partition, p in processors.items()}
        for partition, ends in (await ends_of(client, list(processors))).items():
            processor = processors[partition]
            progress = self._progress.setdefault(processor, _Progress(-1, 0))
            # The demo's broker, which has no idempotence, gives ends that fall short.
            if ends.high_water < reached[partition] and self._config.kafka_idempotence:
                text = "%s: it ends at offset %d, but had reached %d"
                log.warning(text, processor.name, ends.high_water, reached[partition])
                processor.start_over()
            else:  # Faust has had a whole round to bring these
                processor.expect(min(progress.ends.stable, ends.stable))
            progress.ends = ends
        if "redis" not in self._vitals.problems:
            owners = (each for each in self._processors.values() if isinstance(each, Owner))
            await self._links.deliver(beat for owner in owners for beat in owner.heartbeats())

    def _measure_lag(self, now: float) -> None:
        """Up to the broker's high-water mark, whether or not it can be read yet."""
        lag: Counter[str] = Counter()
        stalled: dict[str, float] = {}
        self._progress = {
            each: self._progress.get(each) or _Progress(-1, 0) for each in self._processors.values()
        }
        for processor, progress in self._progress.items():
            offset, topic = processor.offset or processor.committed, processor.topic
            waiting = max(progress.ends.high_water - offset, processor.lag, 0)
            if offset != progress.offset or not waiting:
                progress.offset, progress.moved_at, progress.is_reported = offset, now, False
            seconds = now - progress.moved_at
            lag[topic] += waiting
            stalled[topic] = max(stalled.get(topic, 0), seconds)
            is_held = offset >= progress.ends.stable and seconds > self._config.timeout_seconds
            if is_held and not progress.is_reported:
                text = "%s: a producer's open transaction at offset %d holds back %d messages"
                log.warning(text, processor.name, progress.ends.stable, waiting)
                progress.is_reported = True
        self._vitals.lag, self._vitals.stalled = dict(lag), stalled

    async def _announce(self) -> None:
        vitals, config = self._vitals, self._config
        info = WorkerInfo(
            worker_id=vitals.worker_id,
            version=self._version,
            started_at=vitals.started_at,
            seen_at=time.time(),
            every_seconds=config.heartbeat_seconds,
            partitions=vitals.partitions,
            lag=vitals.lag,
            problems=[f"{k}: {v}" for k, v in vitals.problems.items() if k != "redis"],
            diagnoses=[*vitals.diagnoses, *await self._about_settings()],
            settings=declared(config),
        )
        await check_layout(self._links.store, config.partitions)
        await announce(self._links.store, info)

    async def _about_settings(self) -> list[Diagnosis]:
        owners = (each for each in self._processors.values() if isinstance(each, Owner))
        withheld = [found for owner in owners for found in owner.withheld_settings()]
        return disagreement(self._config, await live_workers(self._links.store)) + withheld[:10]

    async def _keep_examining(self) -> None:
        """The first examination was made before the worker started."""
        known: list[Diagnosis] = []
        while True:
            for diagnosis in self._vitals.diagnoses:
                if diagnosis not in known:
                    level = logging.WARNING if diagnosis.severity == "warning" else logging.ERROR
                    log.log(level, "%s", diagnosis)
            known = self._vitals.diagnoses
            await asyncio.sleep(self._config.doctor_seconds)
            try:
                self._vitals.diagnoses = await examine(self._config, self._links.store)
            except PASSING as error:
                log.warning("the servers cannot be examined just now: %s", explain(error))
