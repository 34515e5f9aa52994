"""Plain aiokafka clients, set up the one way that all of Fleetband uses. No Faust here."""

import asyncio
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.errors import KafkaConnectionError, KafkaError, SaslAuthenticationFailed

from stream_app.config import Config
from stream_app.errors import ServiceError, SettingError

MOST_BYTES = 12 * 2**20
"""Of one Kafka message: room for the largest input that we take, and for its journal entry."""
_CLOSING_SECONDS = 2
_SILENT = "no answer; check the address, kafka_security and the broker's advertised listeners"


def client_options(config: Config) -> dict[str, Any]:
    options: dict[str, Any] = {
        "bootstrap_servers": config.brokers,
        "client_id": "fleetband",
        "security_protocol": config.kafka_security,
    }
    if config.kafka_security.endswith("SSL"):
        options["ssl_context"] = _tls(config)
    if config.kafka_security.startswith("SASL"):
        options["sasl_mechanism"] = config.kafka_mechanism
        options["sasl_plain_username"] = config.kafka_username
        options["sasl_plain_password"] = config.kafka_password
    return options


def consumer_options(config: Config) -> dict[str, Any]:
    return client_options(config) | {
        "enable_auto_commit": False,
        "isolation_level": "read_committed",  # a provider's aborted transaction never happened
        "max_partition_fetch_bytes": 4 * 2**20,
        "fetch_max_bytes": 16 * 2**20,
    }


def _tls(config: Config) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=config.kafka_ca_file)
        if config.kafka_cert_file:
            context.load_cert_chain(config.kafka_cert_file, config.kafka_key_file)
    except OSError as error:
        raise SettingError(f"cannot load Kafka's certificate files: {error}") from None
    return context


@asynccontextmanager
async def open_producer(config: Config) -> AsyncIterator[AIOKafkaProducer]:
    producer = AIOKafkaProducer(
        **client_options(config),
        acks="all",
        enable_idempotence=config.kafka_idempotence,
        max_request_size=MOST_BYTES,
        max_batch_size=2**19,
    )
    async with _started(config, producer.start, producer.stop):
        yield producer


@asynccontextmanager
async def open_consumer(config: Config, **options: Any) -> AsyncIterator[AIOKafkaConsumer]:
    consumer = AIOKafkaConsumer(**consumer_options(config) | options)
    async with _started(config, consumer.start, consumer.stop):
        yield consumer


@asynccontextmanager
async def open_admin(config: Config) -> AsyncIterator[AIOKafkaAdminClient]:
    admin = AIOKafkaAdminClient(**client_options(config))
    async with _started(config, admin.start, admin.close):
        yield admin


@asynccontextmanager
async def _started(config: Config, start: Any, stop: Any) -> AsyncIterator[None]:
    """A Kafka error that leaves the block becomes a `ServiceError`."""
    try:
        try:
            await asyncio.wait_for(start(), config.timeout_seconds)
        except (KafkaConnectionError, TimeoutError) as error:
            cause = await _cause(config) if isinstance(error, KafkaError) else _SILENT
            raise ServiceError(f"cannot use Kafka at {config.kafka}: {cause}") from error
        yield
    except KafkaError as error:
        raise ServiceError(f"Kafka at {config.kafka}: {error}") from error
    finally:
        with suppress(TimeoutError, KafkaError):
            await asyncio.wait_for(stop(), _CLOSING_SECONDS)


async def _cause(config: Config) -> str:
    """aiokafka only logs why it could not bootstrap, so connect once more to find out."""
    options = client_options(config)
    host, port, _ = collect_hosts(options.pop("bootstrap_servers"), randomize=False)[0]
    try:
        connection = await asyncio.wait_for(
            create_conn(host, port, **options), config.timeout_seconds
        )
    except SaslAuthenticationFailed:
        return f"it refused the user name or password for {config.kafka_mechanism}"
    except ssl.SSLCertVerificationError as error:
        return f"its certificate is not trusted ({error.verify_message}); see kafka_ca_file"
    except TimeoutError:
        return _SILENT
    except ConnectionRefusedError:
        return "nothing listens there"
    except (KafkaConnectionError, ConnectionError, ssl.SSLError):
        pass
    except (KafkaError, OSError) as error:
        return str(error)
    else:
        connection.close()
    return f"it hung up; is kafka_security {config.kafka_security} what this listener expects?"
