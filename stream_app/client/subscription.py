"""The rules that both subscribers share: what is handed out, and when it counts as handled."""

import logging
import math
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal

import msgspec
from aiokafka import ConsumerRecord

from stream_app.client.checkpoint import Checkpoint, Selection
from stream_app.client.heartbeats import Health, Heartbeats, open_heartbeats
from stream_app.client.records import Records, open_records
from stream_app.config import Config
from stream_app.errors import InputError, SettingError
from stream_app.messages.outputs import Intervals

Names = str | Iterable[str] | None
_SAVE_SECONDS = 5
"""How often the checkpoint is saved while messages are only being passed over."""

log = logging.getLogger(__name__)


class _Label(msgspec.Struct):
    """As much as the filters need. Decoding it skips the hours."""

    schema_version: int = 1
    fleet_id: str | None = None
    node: str | None = None
    method: str | None = None
    history: bool = False


class Subscription:
    """The base of `Subscriber` and `AsyncSubscriber`.

    Args:
        config: By default, from the FLEETBAND_* variables.
        fleet, node, method: One name or several. By default, all.
        from_beginning: Start with the oldest message on the topic, not with the next new one.
        checkpoint: A file to resume from, kept up to date. Once it exists it decides the start.
        max_age: How long after its issue time a message is fresh.
        history: Whether to hand out the intervals that were made while history was loaded.
    """

    def __init__(
        self,
        config: Config | None = None,
        *,
        fleet: Names = None,
        node: Names = None,
        method: Names = None,
        from_beginning: bool = False,
        checkpoint: str | Path | None = None,
        max_age: timedelta = timedelta(hours=2),
        history: bool = True,
    ) -> None:
        if not isinstance(config, Config | None):
            raise SettingError("the first argument is a Config, such as Config(kafka='host:9092')")
        if not isinstance(max_age, timedelta) or max_age <= timedelta(0):
            raise SettingError(f"max_age is a positive timedelta, not {max_age!r}")
        self._config = config or Config.load()
        self._selection = Selection(
            self._config.topic(Intervals.topic),
            _names("fleet", fleet),
            _names("node", node),
            _names("method", method),
        )
        self._from_beginning, self._max_age, self._history = from_beginning, max_age, history
        self._path = None if checkpoint is None else Path(checkpoint).absolute()
        self._checkpoint = Checkpoint(selection=self._selection)
        self._unsaved, self._saved_at = False, 0.0
        self._connection: tuple[Records, Heartbeats] | None = None
        self._used = False

    def health(self, fleet: str | None = None) -> Health:
        """Whether `fleet` is being served. Never waits. Public.

        By default, the worst of the fleets subscribed to; if none was named, the best of all.
        """
        return self._open()[1].health(self._selection.fleets if fleet is None else [fleet])

    def freshness(
        self, message: Intervals, now: datetime | None = None
    ) -> Literal["fresh", "stale", "superseded"]:
        """Whether to go on using `message`. Public.

        It is "superseded" once a later cycle or revision of its fleet, node and method has been
        handed out, and "stale" once it is older than `max_age` or its last target has ended.
        """
        if self._checkpoint.is_superseded(message):
            return "superseded"
        now = now or datetime.now(UTC)
        ended = all(
            hour.start + timedelta(minutes=message.minutes) <= now for hour in message.hours
        )
        return "stale" if ended or now - message.issued_at > self._max_age else "fresh"

    def commit(self) -> None:
        """Record that every message so far has been handled. Public.

        Asking for the next message does this, as does leaving the block without an exception.
        """
        if self._path and self._unsaved:
            self._checkpoint.save(self._path)
        self._unsaved, self._saved_at = False, time.monotonic()

    @asynccontextmanager
    async def _connected(self) -> AsyncIterator[None]:
        if self._used:
            raise RuntimeError("a subscriber is opened once; make a new one")
        self._used = True
        self._checkpoint = Checkpoint.load(self._path, self._selection)
        config, positions = self._config, self._checkpoint.positions
        async with (
            open_records(config, Intervals.topic, positions, self._from_beginning) as records,
            open_heartbeats(config) as heartbeats,
        ):
            self._unsaved = True  # a restart before the first message must start here too
            self.commit()
            self._connection = records, heartbeats
            try:
                yield
            finally:
                self._connection = None

    def _open(self) -> tuple[Records, Heartbeats]:
        if self._connection is None:
            raise RuntimeError("use the subscriber inside its `with` block")
        return self._connection

    async def _find(self, timeout: float | None) -> tuple[ConsumerRecord, Intervals] | None:
        """The next message to hand out. It stays on offer, so cancelling this loses nothing."""
        records = self._open()[0]
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while True:
            if record := await records.peek():
                message = self._decode(record)
                if message and self._checkpoint.is_news(message):
                    return record, message
                records.pop(record)
                self._unsaved = True
            if time.monotonic() - self._saved_at > _SAVE_SECONDS:
                self.commit()
            if record is None and time.monotonic() >= deadline:
                return None

    def _hand_out(self, record: ConsumerRecord, message: Intervals) -> Intervals:
        self._open()[0].pop(record)
        self._checkpoint.remember(message)
        self._unsaved = True
        return message

    def _decode(self, record: ConsumerRecord) -> Intervals | None:
        """Passes over what is no intervals message, and stops at one that we cannot read."""
        place = f"{record.topic} partition {record.partition} offset {record.offset}"
        try:
            label = msgspec.json.decode(record.value or b"", type=_Label)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            label = _Label()
        if label.fleet_id and label.node and label.method:
            wanted = self._selection.wants(label.fleet_id, label.node, label.method)
            if not wanted or (label.history and not self._history):
                return None
        elif label.schema_version == 1:
            log.warning("%s is not an intervals message; passing over it", place)
            return None
        try:
            return msgspec.json.decode(record.value, type=Intervals)
        except (msgspec.DecodeError, UnicodeError) as error:
            raise InputError(f"cannot read {place}; is this client too old? {error}") from None


def _names(what: str, given: Names) -> list[str]:
    if given is None:
        return []
    names = [given] if isinstance(given, str) else list(given)
    if not names or not all(name and isinstance(name, str) for name in names):
        raise SettingError(f"{what} is a name, several names, or None for all; not {given!r}")
    return sorted(set(names))
