"""TLS and passwords against real servers, and one clear line when they are wrong."""

import asyncio

import pytest
import redis

from stream_app.bus.topics import JOURNAL, partitions_of
from stream_app.config import Config
from stream_app.demo.processes import LOOPBACK, free_port
from stream_app.demo.simulate import simulate_fleet
from stream_app.errors import ServiceError
from stream_app.store.connection import open_store
from tests.servers.deployment import QUICK, Deployment
from tests.servers.redis import RedisServer
from tests.servers.secure import MECHANISMS, PASSWORD

pytestmark = pytest.mark.kafka
REDIS_PASSWORD = "redis-s3cret"


@pytest.fixture(scope="module")
def secure(secure_broker):
    kafka, folder, port = secure_broker, secure_broker.folder.parent, free_port()
    (folder / "secret").write_text(PASSWORD + "\n")
    pem = str(folder / "server.pem")
    tls = ["--tls-port", str(port), "--tls-cert-file", pem, "--tls-key-file", pem]
    arguments = [*tls, "--tls-auth-clients", "no", "--requirepass", REDIS_PASSWORD]
    store = RedisServer(folder / "redis", arguments=arguments)
    with store:
        values = QUICK | {
            "kafka": kafka.addresses["SASL_SSL"],
            "kafka_security": "SASL_SSL",
            "kafka_mechanism": "SCRAM-SHA-512",
            "kafka_username": "fleet",
            "kafka_password_file": str(folder / "secret"),
            "kafka_ca_file": str(folder / "ca.pem"),
            "redis": f"rediss://:{REDIS_PASSWORD}@{LOOPBACK}:{port}/0",
            "redis_ca_file": str(folder / "ca.pem"),
            "timeout_seconds": 8,
            "log_level": "debug",
        }
        with Deployment(folder, **values) as deployment:
            deployment.addresses, deployment.plain_redis = kafka.addresses, store.url
            yield deployment


def test_every_command_works_over_tls_and_shows_no_secret(secure, tmp_path):
    worker = secure.await_ready(secure.start_worker())
    folder = simulate_fleet(sites=2, days=1, every_hours=12).write(tmp_path / "north")
    said = [
        secure.fleetband(*arguments)
        for arguments in (
            ("publish", folder, "--warm-up"),
            ("subscribe", "--from-beginning", "--count", 1),
            ("status",),
            ("replay", "north"),
            ("state", "export", tmp_path / "backup.fbs"),
            ("backtest", "--from-topics", "--out", tmp_path / "out", "--method", "copula"),
        )
    ]
    assert all("north" in result.stdout for result in said[:3])
    worker.stop()
    texts = [worker.log.read_bytes(), *((r.stdout + r.stderr).encode() for r in said)]
    texts += secure.read(JOURNAL).values()
    with redis.Redis.from_url(secure.plain_redis, password=REDIS_PASSWORD) as client:
        texts += [value for key in client.scan_iter(_type="hash") for value in client.hvals(key)]
    assert not any(b"s3cret" in text for text in texts)


def reach_kafka(secure, listener, **changes):
    values = {"kafka": secure.addresses[listener], "kafka_security": listener}
    config = Config.load(**secure.values | values | changes)
    return asyncio.run(partitions_of(config, "none", required=False))


@pytest.mark.parametrize("listener", ["SASL_SSL", "SASL_PLAINTEXT"])
@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_each_mechanism_takes_the_right_password_alone(secure, listener, mechanism):
    assert reach_kafka(secure, listener, kafka_mechanism=mechanism) == []
    wrong = {"kafka_password_file": None, "kafka_password": "wrong"}
    with pytest.raises(ServiceError, match="refused the user name or password"):
        reach_kafka(secure, listener, kafka_mechanism=mechanism, **wrong)


def test_a_client_certificate(secure):
    assert reach_kafka(secure, "SSL", kafka_cert_file=str(secure.folder / "client.pem")) == []
    with pytest.raises(ServiceError, match="hung up"):
        reach_kafka(secure, "SSL")


@pytest.mark.parametrize(
    ("listener", "changes", "cause"),
    [
        ("SASL_SSL", {"kafka_ca_file": None}, "certificate is not trusted"),
        ("SASL_SSL", {"kafka_security": "PLAINTEXT"}, "kafka_security"),
        ("SASL_PLAINTEXT", {"kafka_security": "PLAINTEXT"}, "kafka_security"),
        ("PLAINTEXT", {"kafka_security": "SSL"}, "kafka_security"),
    ],
)
def test_a_mismatch_with_the_listener_is_named(secure, listener, changes, cause):
    with pytest.raises(ServiceError, match=cause):
        reach_kafka(secure, listener, **changes)


def test_redis_with_an_untrusted_certificate_is_refused(secure):
    async def reach():
        async with open_store(Config.load(**secure.values | {"redis_ca_file": None})):
            pass

    with pytest.raises(ServiceError, match="certificate verify failed"):
        asyncio.run(reach())


@pytest.mark.parametrize(
    ("command", "wrong", "cause"),
    [
        (["worker"], "kafka", "nothing listens there"),
        (["worker"], "kafka_password_file", "refused the user name or password"),
        (["worker"], "redis", "refused the password"),
        (["worker"], "window_days", "window_days must be from"),
        (["subscribe"], "kafka", "nothing listens there"),
        (["replay", "north"], "kafka_password_file", "refused the user name or password"),
        (["status"], "redis", "refused the password"),
    ],
)
def test_a_failure_is_one_line_and_a_status_of_1(secure, command, wrong, cause):
    value = {
        "kafka": f"{LOOPBACK}:{free_port()}",
        "kafka_password_file": secure.folder / "ca.pem",
        "redis": secure.values["redis"].replace(REDIS_PASSWORD, "wrong-s3cret"),
        "window_days": 0,
    }[wrong]
    [line] = secure.fleetband(*command, status=1, http_port=0, **{wrong: value}).stderr.splitlines()
    assert cause in line and "s3cret" not in line
