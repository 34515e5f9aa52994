"""Plain aiokafka clients, set up the one way that all of Fleetband uses. No Faust here."""

import asyncio
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaClient, AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.errors import (
    KafkaConnectionError,
    KafkaError,
    MessageSizeTooLargeError,
    SaslAuthenticationFailed,
)
from aiokafka.protocol.metadata import MetadataRequest

from stream_app.bus.tokens import NoToken, tokens_for
from stream_app.bus.unreadable import Consumer
from stream_app.config import Config
from stream_app.errors import ServiceError, SettingError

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
        if config.kafka_mechanism == "OAUTHBEARER":
            options["sasl_oauth_token_provider"] = tokens_for(config)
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
        max_request_size=config.max_message_bytes,
        max_batch_size=min(2**19, config.max_message_bytes // 2),
    )
    async with _started(config, producer.client, producer.start, producer.stop):
        yield producer


@asynccontextmanager
async def open_consumer(config: Config, **options: Any) -> AsyncIterator[AIOKafkaConsumer]:
    consumer = Consumer(**consumer_options(config) | options)
    async with _started(config, consumer._client, consumer.start, consumer.stop):
        yield consumer


@asynccontextmanager
async def open_admin(config: Config) -> AsyncIterator[AIOKafkaAdminClient]:
    admin = AIOKafkaAdminClient(**client_options(config))
    async with _started(config, admin._client, admin.start, admin.close):
        yield admin


@asynccontextmanager
async def open_client(config: Config) -> AsyncIterator[AIOKafkaClient]:
    """For requests that aiokafka's own classes do not make."""
    timeout_ms = int(1000 * config.timeout_seconds)
    client = AIOKafkaClient(**client_options(config), request_timeout_ms=timeout_ms)
    async with _started(config, client, client.bootstrap, client.close):
        yield client


@asynccontextmanager
async def _started(
    config: Config, client: AIOKafkaClient, start: Any, stop: Any
) -> AsyncIterator[None]:
    """A Kafka error that leaves the block becomes a `ServiceError`."""
    try:
        try:
            await asyncio.wait_for(start(), config.timeout_seconds)
            if not client.cluster.brokers():  # how a broker answers once it has refused a token
                raise KafkaConnectionError
        except (KafkaConnectionError, TimeoutError) as error:
            cause = await _cause(config) if isinstance(error, KafkaError) else _SILENT
            raise ServiceError(f"cannot use Kafka at {config.kafka}: {cause}") from error
        yield
    except MessageSizeTooLargeError as error:
        raise ServiceError(
            "a message is too large for max_message_bytes, or for its topic's max.message.bytes"
        ) from error
    except KafkaError as error:
        raise ServiceError(f"Kafka at {config.kafka}: {error}") from error
    finally:
        with suppress(TimeoutError, KafkaError):
            await asyncio.wait_for(stop(), _CLOSING_SECONDS)


async def _cause(config: Config) -> str:
    """aiokafka only logs why it could not bootstrap, so connect once more to find out."""
    options = client_options(config)
    host, port, _ = collect_hosts(options.pop("bootstrap_servers"), randomize=False)[0]
    has_token, connection = "sasl_oauth_token_provider" in options, None
    try:
        async with asyncio.timeout(config.timeout_seconds):
            connection = await create_conn(host, port, **options)
            if has_token and not (await connection.send(MetadataRequest([]))).brokers:
                raise SaslAuthenticationFailed  # aiokafka takes any answer to a token for a yes
    except NoToken as error:
        return error.args[0]
    except SaslAuthenticationFailed:
        refused = "token" if has_token else "user name or password"
        return f"it refused the {refused} for {config.kafka_mechanism}"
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
    finally:
        if connection:
            connection.close()
    return f"it hung up; is kafka_security {config.kafka_security} what this listener expects?"
