"""A worker: two Faust agents that hand each partition's messages to its processor."""

import asyncio
import logging
from collections.abc import Awaitable, Coroutine
from contextlib import suppress
from typing import Any

import faust
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from stream_app.bus.intake import Intake
from stream_app.bus.owner import Owner
from stream_app.bus.pacing import PacedIntake
from stream_app.bus.processor import PASSING, Links, Processor
from stream_app.bus.reader import message_of
from stream_app.bus.sender import Sender
from stream_app.bus.topics import INPUTS, JOURNAL
from stream_app.bus.transport import App, Group
from stream_app.bus.vitals import Vitals
from stream_app.bus.watch import Watch
from stream_app.config import Config
from stream_app.errors import ServiceError
from stream_app.store.connection import Store
from stream_app.store.service import withdraw

DRAIN_SECONDS = 3.0
"""For the processors to finish their step, and again to leave the group. Safety needs neither."""
_PROCESSORS: dict[str, type[Owner | Intake]] = {JOURNAL: Owner, "history": PacedIntake}

log = logging.getLogger(__name__)


class Worker:
    def __init__(self, config: Config, store: Store, vitals: Vitals) -> None:
        self._app = App(config)
        group = Group(self._app)
        self._links = Links(config, store, Sender(config, vitals), group, vitals)
        self._processors: dict[TopicPartition, Processor] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._ended = asyncio.Event()
        self._failure: BaseException | None = None
        self._watch = Watch(self._links, self._processors, group.is_member)
        for name, topics in (("intake", INPUTS), ("calibration", (JOURNAL,))):
            source = self._app.topic(*map(config.topic, topics), acks=False, allow_empty=True)
            self._app.agent(source, name=name)(self._dispatch)
        self._app.on_partitions_assigned.connect(self._assign)  # type: ignore[arg-type]

    def stop(self) -> None:
        self._ended.set()

    async def run(self) -> None:
        """Until `stop`, or until something fails that trying again would not mend."""
        background = [self._spawn(call) for call in (self._run_faust(), *self._watch.tasks())]
        await self._ended.wait()
        for processor in self._processors.values():
            processor.close()
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=DRAIN_SECONDS)
        for task in (*self._tasks, *background):
            task.cancel()
        leaving = (self._app.stop(), withdraw(self._links.store, self._links.vitals.worker_id))
        await asyncio.wait([self._spawn(_quietly(call)) for call in leaving], timeout=DRAIN_SECONDS)
        if self._failure:
            raise self._failure

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def done(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and task.exception() and not self._ended.is_set():
                self._failure = task.exception()
                self._ended.set()

        task = asyncio.create_task(work)
        task.add_done_callback(done)
        return task

    async def _run_faust(self) -> None:
        try:
            await self._app.start()
            while not self._app.should_stop:
                await asyncio.sleep(0.2)
        except KafkaError as error:
            raise ServiceError(f"the Kafka consumer stopped: {error}") from error
        raise ServiceError(f"the Kafka consumer stopped: {self._app.crash_reason!r}")

    async def _dispatch(self, stream: faust.StreamT[Any]) -> None:
        async for event in stream.events():
            message = event.message
            if processor := self._processors.get(TopicPartition(message.topic, message.partition)):
                processor.offer(message_of(message.offset, message.value, message.headers))

    async def _assign(self, app: App, assigned: set[Any], **_: Any) -> None:
        """A processor that we keep goes on through the rebalance, with its state in memory."""
        if self._ended.is_set():
            return
        links, partitions = self._links, {TopicPartition(*tp) for tp in assigned}
        journal = links.config.topic(JOURNAL)
        for partition in self._processors.keys() - partitions:
            self._processors.pop(partition).close()
        for processor in self._processors.values():
            processor.doubtful = True
        for partition in sorted(partitions - self._processors.keys()):
            kind = _PROCESSORS.get(partition.topic.removeprefix(links.config.prefix), Intake)
            self._processors[partition] = kind(links, partition)
            self._tasks.add(self._spawn(self._processors[partition].run()))
        links.vitals.partitions = sorted(p.partition for p in partitions if p.topic == journal)
        links.vitals.incidents["rebalance"] += 1
        links.vitals.problems.pop("group", None)
        log.info("owning the journal partitions %s", links.vitals.partitions)


async def _quietly(call: Awaitable[Any]) -> None:
    with suppress(*PASSING):
        await call
