"""Faust, cut down to group membership and delivery, on a consumer with our own options.

Faust's settings cannot ask for read_committed without exactly-once, nor for a shorter fetch wait.
"""

import asyncio
from collections.abc import Coroutine, Iterable
from typing import Any

import faust
import mode
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.errors import KafkaError
from faust.app.base import BootStrategy
from faust.transport.drivers import aiokafka as driver

from stream_app.bus.connection import consumer_options
from stream_app.config import Config


class _Thread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        config: Config = self.app.config  # type: ignore[attr-defined]
        session_ms = int(1000 * config.session_timeout_seconds)
        return AIOKafkaConsumer(
            **consumer_options(config),
            group_id=config.group,
            partition_assignment_strategy=[RoundRobinPartitionAssignor],
            auto_offset_reset="earliest",
            fetch_max_wait_ms=100,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 4, 1000),
            rebalance_timeout_ms=3 * session_ms,
            request_timeout_ms=max(40_000, 4 * session_ms),
            metadata_max_age_ms=30_000,  # how soon added partitions are noticed
        )

    def verify_event_path(self, now: float, tp: Any) -> None:
        """Faust takes a partition that is quiet for five minutes to be stuck. Ours are hourly."""


class _Consumer(driver.Consumer):
    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)


class _Transport(driver.Transport):
    Consumer = _Consumer


class _Boot(BootStrategy):
    enable_kafka_producer = False
    enable_web = False

    def kafka_consumer(self) -> Iterable[mode.ServiceT]:
        return [self.app.consumer]  # no leader election and no replies


class App(faust.App):
    BootStrategy = _Boot

    def __init__(self, config: Config) -> None:
        self.config = config
        super().__init__(
            config.group,
            broker=[f"kafka://{broker}" for broker in config.brokers],
            key_serializer="raw",
            value_serializer="raw",
            agent_supervisor=mode.CrashingSupervisor,  # by default a failed message is skipped
            broker_session_timeout=config.session_timeout_seconds,
            broker_request_timeout=max(90, 4 * config.session_timeout_seconds),
            stream_buffer_maxsize=256,
            stream_recovery_delay=0,
            stream_wait_empty=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,
            loop=asyncio.get_running_loop(),
        )

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self)

    def _create_directories(self) -> None:
        """No tables, so nothing on disk."""


class GroupOffsets:
    """Straight through Faust's consumer: its own `commit` stops the app on a passing error."""

    def __init__(self, app: App) -> None:
        self._app = app

    async def committed(self, partition: TopicPartition) -> int:
        return await self._call(self._thread._ensure_consumer().committed(partition)) or 0

    async def commit(self, partition: TopicPartition, offset: int) -> bool:
        if self._app.rebalancing:
            return False
        try:
            await self._call(self._thread._ensure_consumer().commit({partition: offset}))
        except (KafkaError, TimeoutError):
            return False
        return True

    @property
    def _thread(self) -> _Thread:
        return self._app.consumer._thread  # type: ignore[attr-defined]

    async def _call(self, call: Coroutine[Any, Any, Any]) -> Any:
        result = asyncio.run_coroutine_threadsafe(call, self._thread.thread_loop)
        return await asyncio.wait_for(asyncio.wrap_future(result), self._app.config.timeout_seconds)
