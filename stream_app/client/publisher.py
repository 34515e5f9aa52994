"""The provider's side: sites, forecasts and actuals from DataFrames."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import Self

import pandas as pd
from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError
from msgspec.structs import replace

from stream_app.bus.connection import open_producer
from stream_app.bus.topics import partitions_of
from stream_app.client.background import Background
from stream_app.config import Config
from stream_app.errors import InputError, ServiceError, SettingError
from stream_app.files.frames import (
    clean_actuals,
    clean_forecasts,
    clean_sites,
    clean_system_actuals,
)
from stream_app.files.options import ReadOptions
from stream_app.files.timeline import actuals_events, forecast_events, site_events
from stream_app.messages import limits
from stream_app.messages.events import Event, Forecast
from stream_app.messages.parsing import parse
from stream_app.messages.times import to_text
from stream_app.messages.writing import Outgoing, write
from stream_app.methods.grid import STEP_MINUTES

_IN_FLIGHT = 500


class Publisher:
    """Sends one fleet's tables, with the columns that they have in a fleet folder. Public.

        with Publisher(fleet="north") as publisher:
            publisher.send_forecasts(frame)

    Each call checks the whole table before it sends any of it, and returns the number of
    messages once the broker has them all. After an error, send the table again: the service
    drops repeats.

    Args:
        config: By default, from the FLEETBAND_* variables.
        options: Settles what a table leaves open, such as the zone of times that have none.
    """

    def __init__(
        self, config: Config | None = None, *, fleet: str, options: ReadOptions | None = None
    ) -> None:
        if not isinstance(config, Config | None):
            raise SettingError("the first argument is a Config, such as Config(kafka='host:9092')")
        if not isinstance(fleet, str) or not 0 < len(fleet) <= limits.NAME_LENGTH:
            raise SettingError(f"a fleet's name is 1 to {limits.NAME_LENGTH} characters")
        self._config, self._fleet_id, self._options = config or Config.load(), fleet, options
        self._background: Background[AIOKafkaProducer] | None = None

    def __enter__(self) -> Self:
        if self._background:
            raise RuntimeError("the publisher is open already")
        self._background = Background(self._connected())
        return self

    def __exit__(self, *_: object) -> None:
        if self._background:
            self._background.close()
        self._background = None

    def send_sites(self, sites: pd.DataFrame) -> int:
        """Add or change these sites. Others stay as they are. Public."""
        return self._send([site_events(clean_sites(sites, self._options))] if len(sites) else [])

    def send_forecasts(
        self, forecasts: pd.DataFrame, *, revision: int = 0, system: bool = False
    ) -> int:
        """One message for each site, provider and issue time. Public.

        A row has quantiles or `point_mw`. The table may also have the columns `member`,
        `provider`, `available_at` and `minutes`.

        Args:
            revision: A higher one replaces a run with the same issue time.
            system: The table is a forecast of the whole fleet, and has no `site_id`.
        """
        if forecasts.empty:
            return self._send([])
        table = clean_forecasts(forecasts, self._options, min(STEP_MINUTES))
        if system == ("site_id" in table):
            raise InputError("forecasts have a site_id column or, with system=True, none")
        return self._send(replace(run, revision=revision) for run in forecast_events(table))

    def send_actuals(self, actuals: pd.DataFrame, *, system: bool = False) -> int:
        """Readings of any sites and times. Public.

        Args:
            system: The table is `system_actuals`: totals of the fleet or, with `zone`, of zones.
        """
        clean = clean_system_actuals if system else clean_actuals
        return self._send(actuals_events(clean(actuals, self._options)) if len(actuals) else [])

    @asynccontextmanager
    async def _connected(self) -> AsyncIterator[AIOKafkaProducer]:
        await partitions_of(self._config, "forecasts")  # a mistyped prefix must not make topics
        # The service drops repeats, so we need no idempotence, which some brokers lack.
        async with open_producer(replace(self._config, kafka_idempotence=False)) as producer:
            yield producer

    def _send(self, events: Iterable[Event]) -> int:
        if self._background is None:
            raise RuntimeError("use the publisher inside its `with` block")
        messages = [self._checked(event) for event in events]
        for first in range(0, len(messages), _IN_FLIGHT):
            some = messages[first : first + _IN_FLIGHT]
            self._background.run(self._deliver(self._background.value, some))
        return len(messages)

    def _checked(self, event: Event) -> Outgoing:
        """By the worker's own parser, so that the provider hears of a fault here and now."""
        message = write(self._fleet_id, event)
        problems, name = parse(message.kind, message.value).problems, message.kind
        if isinstance(event, Forecast):
            name = f"the run of {event.site_id or 'the system'!r} issued {to_text(event.issued_at)}"
            problems = [problem] if (problem := event.problem()) else problems
        if problems:
            raise InputError(f"{name}: {problems[0]}; nothing was sent")
        return message

    async def _deliver(self, producer: AIOKafkaProducer, messages: list[Outgoing]) -> None:
        config = self._config
        try:
            async with asyncio.timeout(6 * config.timeout_seconds):
                receipts = [
                    await producer.send(config.topic(kind), v, k) for kind, k, v in messages
                ]
                await asyncio.gather(*receipts)
        except TimeoutError:
            raise ServiceError(f"Kafka at {config.kafka} has stopped answering") from None
        except KafkaError as error:
            raise ServiceError(f"Kafka at {config.kafka}: {error}") from error
