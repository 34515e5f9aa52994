"""Faust, cut down to group membership and delivery, on a consumer with our own options.

Faust's settings cannot ask for read_committed without exactly-once, nor for a shorter fetch wait.
"""

import asyncio
import logging
from collections.abc import Coroutine, Iterable
from typing import Any

import faust
import mode
from aiokafka import AIOKafkaConsumer, TopicPartition, errors
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from faust.app.base import BootStrategy
from faust.transport.drivers import aiokafka as driver

from stream_app.bus.connection import consumer_options
from stream_app.bus.unreadable import Consumer
from stream_app.config import Config
from stream_app.errors import ServiceError

_REFUSALS = {
    errors.GroupAuthorizationFailedError: "grant Read on it; see `fleetband doctor --plan`",
    errors.InvalidSessionTimeoutError: "bring session_timeout_seconds within the broker's "
    "group.min.session.timeout.ms and group.max.session.timeout.ms",
    errors.InconsistentGroupProtocolError: "another program uses it; choose another prefix",
    errors.InvalidGroupIdError: "choose another prefix",
}
"""Why a group may refuse a worker for good, and the cure."""

log = logging.getLogger(__name__)


class _Thread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        config: Config = self.app.config  # type: ignore[attr-defined]
        session_ms = int(1000 * config.session_timeout_seconds)
        return Consumer(
            **consumer_options(config),
            group_id=config.group,
            partition_assignment_strategy=[RoundRobinPartitionAssignor],
            auto_offset_reset="earliest",
            fetch_max_wait_ms=100,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 4, 1000),
            rebalance_timeout_ms=3 * session_ms,
            request_timeout_ms=max(40_000, 4 * session_ms),
            metadata_max_age_ms=int(6000 * config.heartbeat_seconds),  # to notice new partitions
        )

    async def _fetch_records(self, *arguments: Any, **options: Any) -> Any:
        """Faust would stop at one partition's error. Its processor meets it too, and reports it."""
        try:
            return await super()._fetch_records(*arguments, **options)
        except errors.KafkaError as error:
            log.debug("a fetch failed: %r", error)
            await asyncio.sleep(0.1)
            return {}

    def verify_event_path(self, now: float, tp: Any) -> None:
        """Faust takes a partition that is quiet for five minutes to be stuck. Ours are hourly."""


class _Forgetful(dict[Any, int | None]):
    def __getitem__(self, partition: Any) -> None:
        return None


class _Consumer(driver.Consumer):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        # Or Faust would drop all that comes below an offset that a topic once reached.
        self._read_offset = _Forgetful()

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


class Group:
    """Straight through Faust's consumer: its own `commit` stops the app on a passing error."""

    def __init__(self, app: App) -> None:
        self._app = app

    async def committed(self, partition: TopicPartition) -> int | None:
        return await self._call(self._thread._ensure_consumer().committed(partition))

    async def commit(self, partition: TopicPartition, offset: int) -> bool:
        if self._app.rebalancing:
            return False
        try:
            await self._call(self._thread._ensure_consumer().commit({partition: offset}))
        except (errors.KafkaError, TimeoutError):
            return False
        return True

    async def is_member(self) -> bool:
        """Raises `ServiceError` if the group will never have us."""
        try:
            return bool(self._thread._consumer) and await self._call(self._is_member())
        except TimeoutError:
            return False

    async def _is_member(self) -> bool:
        """aiokafka stops joining at any error, until `check_errors` is called. Faust never does."""
        coordinator = self._thread._ensure_consumer()._coordinator
        if coordinator is None:
            return False
        try:
            coordinator.check_errors()
        except errors.KafkaError as error:
            cure = _REFUSALS.get(type(error))
            text = f"cannot join the group {self._app.config.group}: {error}"
            if cure or coordinator._coordination_task.done():
                raise ServiceError(f"{text}; {cure}" if cure else text) from error
            log.warning("%s; trying again", text)
        is_known = coordinator.coordinator_id is not None and coordinator.generation > 0
        return is_known and not (coordinator._rejoin_needed_fut.done() or self._app.rebalancing)

    @property
    def _thread(self) -> _Thread:
        return self._app.consumer._thread  # type: ignore[attr-defined]

    async def _call(self, call: Coroutine[Any, Any, Any]) -> Any:
        result = asyncio.run_coroutine_threadsafe(call, self._thread.thread_loop)
        return await asyncio.wait_for(asyncio.wrap_future(result), self._app.config.timeout_seconds)
