"""The settings. A flag beats a FLEETBAND_* variable, which beats the TOML file."""

import os
import re
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self, get_type_hints
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta, Struct

from stream_app.errors import SettingError
from stream_app.messages.settings import FleetSettings

SECRETS = ("kafka_password", "redis_password", "redis_sentinel_password", "http_token")
"""Each may also be read from the file that `<name>_file` gives. None has a flag."""
RANGES = {
    "partitions": (1, 1000),
    "replication_factor": (1, 10),
    "max_message_bytes": (100_000, 2**26),
    "journal_retention_days": (1, 36_500),
    "topic_retention_days": (1, 36_500),
    "session_timeout_seconds": (1, 300),
    "timeout_seconds": (1, 600),
    "heartbeat_seconds": (0.1, 300),
    "doctor_seconds": (1, 86_400),
    "http_port": (0, 65_535),
}
_ADDRESS = re.compile(r"(\[[0-9a-fA-F:]+\]|[\w.-]+)(:(\d{1,5}))?")
_SENTINEL_URL = re.compile(
    r"(rediss?)\+sentinel://([^/]*@)?(?P<hosts>[^/]+)/(?P<master>[\w.-]+)(?P<rest>(/\d*)?(\?.*)?)"
)

Security = Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"]
Mechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"]


class Sentinels(NamedTuple):
    addresses: list[tuple[str, int]]
    master: str
    url: str  # of the master, with a stand-in for its address


def _means(description: str) -> Meta:
    return Meta(description=description)


class Config(Struct, frozen=True, kw_only=True):
    """Public. How to reach the servers, and how the workers behave."""

    kafka: Annotated[str, _means("The brokers, as host:port with commas between.")] = (
        "localhost:9092"
    )
    redis: Annotated[
        str, _means("The URL of Redis: redis://, rediss:// for TLS, or redis+sentinel://.")
    ] = "redis://localhost:6379/0"
    prefix: Annotated[
        str, _means("Begins the name of each topic, the group and each Redis key.")
    ] = "fleetband."

    kafka_security: Annotated[
        Security, _means("The protocol that the brokers' listener expects.")
    ] = "PLAINTEXT"
    kafka_mechanism: Annotated[Mechanism, _means("How to sign in over SASL.")] = "PLAIN"
    kafka_username: Annotated[
        str | None, _means("The SASL user, or the client id for kafka_token_url.")
    ] = None
    kafka_password: Annotated[
        str | None, _means("The SASL password, or the client secret for kafka_token_url.")
    ] = None
    kafka_token_url: Annotated[
        str | None, _means("An OAuth endpoint that gives tokens for client credentials.")
    ] = None
    kafka_token_scope: Annotated[str | None, _means("The scope to ask of kafka_token_url.")] = None
    kafka_token_file: Annotated[
        str | None, _means("A file in which something else keeps a fresh OAuth token.")
    ] = None
    kafka_token_command: Annotated[
        str | None, _means("A command that prints an OAuth token, such as one for AWS IAM.")
    ] = None
    kafka_token_extensions: Annotated[
        str | None, _means("SASL extensions to send with the token, as name=value,name=value.")
    ] = None
    kafka_ca_file: Annotated[
        str | None, _means("Authorities that vouch for Kafka, as PEM; by default the system's.")
    ] = None
    kafka_cert_file: Annotated[str | None, _means("A client certificate for Kafka, as PEM.")] = None
    kafka_key_file: Annotated[
        str | None, _means("The key of that certificate, if it is in a file of its own.")
    ] = None
    kafka_idempotence: Annotated[
        bool, _means("Turn this off only for a broker without idempotent producers.")
    ] = True
    redis_password: Annotated[str | None, _means("The password of Redis, if the URL has none.")] = (
        None
    )
    redis_sentinel_password: Annotated[
        str | None, _means("The password of the sentinels, if they have one.")
    ] = None
    redis_ca_file: Annotated[
        str | None, _means("Authorities that vouch for Redis, as PEM; by default the system's.")
    ] = None
    timeout_seconds: Annotated[float, _means("How long to wait for a server to answer.")] = 10

    partitions: Annotated[
        int, _means("How many partitions the fleets are spread over; fixed for a prefix.")
    ] = 8
    replication_factor: Annotated[
        int | None, _means("Replicas of a new topic; by default one for each broker, up to three.")
    ] = None
    max_message_bytes: Annotated[
        int, _means("The largest message to send, which the topics must take.")
    ] = 12 * 2**20
    journal_retention_days: Annotated[
        int | None, _means("How long the journal keeps its entries; by default for ever.")
    ] = None
    topic_retention_days: Annotated[
        int, _means("How long the input and output topics keep their messages.")
    ] = 30
    session_timeout_seconds: Annotated[
        float, _means("How soon a dead worker's fleets move to another.")
    ] = 10
    heartbeat_seconds: Annotated[
        float, _means("How often a worker gives a sign of life and tries both servers.")
    ] = 5
    doctor_seconds: Annotated[
        float, _means("How often a worker repeats the checks of `fleetband doctor`.")
    ] = 300

    http_host: Annotated[str, _means("The address of the dashboard and the API.")] = "127.0.0.1"
    http_port: Annotated[int, _means("Their port; 0 takes any free one.")] = 6066
    http_token: Annotated[
        str | None, _means("The token that readers must send; needed off loopback.")
    ] = None
    http_open: Annotated[bool, _means("Serve off loopback without a token.")] = False
    log_format: Annotated[
        Literal["json", "text"], _means("How the worker writes each line of its log.")
    ] = "json"
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"],
        _means("The least grave lines that it writes."),
    ] = "info"

    settings: FleetSettings = FleetSettings()
    fleets: dict[str, FleetSettings] = {}

    def __post_init__(self) -> None:
        for name, (low, high) in RANGES.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise SettingError(f"{name} must be from {low} to {high}, not {value}")
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.prefix):
            raise SettingError(f"prefix takes letters, digits and ._- only, not {self.prefix!r}")
        for broker in self.brokers:
            found = _ADDRESS.fullmatch(broker)
            if not found or int(found[3] or 0) > 65_535:
                raise SettingError("kafka must be host:port, or several with commas between")
        if self.kafka_security.startswith("SASL"):
            self._check_sasl()
        _ = self.redis_address

    def _check_sasl(self) -> None:
        needy: str | None = self.kafka_security
        if self.kafka_mechanism == "OAUTHBEARER":
            sources = self.kafka_token_url, self.kafka_token_file, self.kafka_token_command
            if sum(map(bool, sources)) != 1:
                raise SettingError(
                    "OAUTHBEARER needs one of kafka_token_url, kafka_token_file and "
                    "kafka_token_command"
                )
            if self.kafka_token_url and not re.match(r"https?://", self.kafka_token_url):
                raise SettingError("kafka_token_url must start with https:// or http://")
            if not re.fullmatch(r"([A-Za-z]+=[^,]+(,|$))*", self.kafka_token_extensions or ""):
                raise SettingError("kafka_token_extensions must be name=value, with commas between")
            needy = "kafka_token_url" if self.kafka_token_url else None
        if needy and not (self.kafka_username and self.kafka_password):
            raise SettingError(f"{needy} needs kafka_username and kafka_password")

    def __repr__(self) -> str:
        return f"Config(kafka={self.kafka!r}, redis={self.redis_address!r}, prefix={self.prefix!r})"

    @property
    def brokers(self) -> list[str]:
        return [part.strip().removeprefix("kafka://") for part in self.kafka.split(",")]

    @property
    def redis_address(self) -> str:
        """The URL without anything that may be secret."""
        if sentinels := self.sentinels:
            hosts = ",".join(f"{host}:{port}" for host, port in sentinels.addresses)
            return f"{self.redis.partition(':')[0]}://{hosts}/{sentinels.master}"
        try:
            url = urlsplit(self.redis)
            if url.scheme in ("redis", "rediss") and url.hostname:
                return f"{url.scheme}://{url.hostname}:{url.port or 6379}{url.path}"
            if url.scheme == "unix":
                return f"unix://{url.path}"
        except ValueError:
            pass
        raise SettingError("redis must be a URL such as redis://host:6379/0, or rediss:// for TLS")

    @property
    def sentinels(self) -> Sentinels | None:
        """What a URL of the form redis+sentinel://HOST:PORT,HOST:PORT/MASTER/DB says."""
        if not re.match(r"rediss?\+sentinel:", self.redis):
            return None
        url = _SENTINEL_URL.fullmatch(self.redis)
        hosts = [_ADDRESS.fullmatch(host) for host in url["hosts"].split(",")] if url else []
        addresses = [(host[1].strip("[]"), int(host[3] or 26_379)) for host in hosts if host]
        if not url or len(addresses) < len(hosts) or any(port > 65_535 for _, port in addresses):
            raise SettingError("for Sentinel, redis is redis+sentinel://HOST:PORT,HOST:PORT/MASTER")
        return Sentinels(addresses, url["master"], url.expand(r"\1://\2master\g<rest>"))

    @property
    def group(self) -> str:
        """The workers' consumer group."""
        return f"{self.prefix}workers"

    def topic(self, name: str) -> str:
        return self.prefix + name

    def settings_for(self, fleet_id: str) -> FleetSettings:
        return self.fleets.get(fleet_id, self.settings)

    @classmethod
    def load(cls, file: str | Path | None = None, **given: Any) -> Self:
        """From `given`, the environment and a TOML file (by default, $FLEETBAND_CONFIG).

        A field of `FleetSettings` may be given like any other. None means not given.
        """
        path = file or os.environ.get("FLEETBAND_CONFIG")
        values = _read_file(Path(path)) if path else {}
        tables = values.pop("fleets", {})
        values = _checked(values, f"in {path}") | _from_environment() | _checked(given, "given")
        common = {name: values.pop(name) for name in _FLEET_FIELDS if name in values}
        if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
            raise SettingError(f"in {path}, fleets holds one table for each fleet: [fleets.NAME]")
        fleets = {
            fleet_id: FleetSettings(**common | _checked(own, f"for {fleet_id!r}", _FLEET_FIELDS))
            for fleet_id, own in tables.items()
        }
        return cls(**values, settings=FleetSettings(**common), fleets=fleets)


_FLEET_FIELDS = get_type_hints(FleetSettings)
_FIELDS = {
    **{k: v for k, v in get_type_hints(Config).items() if k not in ("settings", "fleets")},
    **_FLEET_FIELDS,
    **{f"{name}_file": str for name in SECRETS},
}


def _read_file(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SettingError(f"cannot read the settings file {path}: {error.strerror}") from None
    except ValueError as error:
        raise SettingError(f"the settings file {path} is not TOML: {error}") from None


def _from_environment() -> dict[str, Any]:
    """Kubernetes sets variables such as FLEETBAND_PORT itself, so only near misses are errors."""
    values = {}
    for variable, value in os.environ.items():
        name = variable.removeprefix("FLEETBAND_").lower()
        if not variable.startswith("FLEETBAND_") or not value or value.startswith("tcp://"):
            continue
        if name in _FIELDS or get_close_matches(name, _FIELDS, cutoff=0.88):
            values[name] = value
    return _checked(values, "in the environment")


def _checked(
    values: Mapping[str, Any], where: str, fields: Mapping[str, Any] = _FIELDS
) -> dict[str, Any]:
    checked = {}
    for name, value in values.items():
        if name not in fields:
            near = get_close_matches(name, fields, 1)
            hint = f"; did you mean {near[0]}?" if near else ""
            raise SettingError(f"unknown setting {name!r} {where}{hint}")
        if value is None or value == ():
            continue
        if name in ("methods", "coverages") and isinstance(value, str):
            value = [part.strip() for part in value.split(",")]
        try:
            value = msgspec.convert(value, fields[name], strict=False)
        except msgspec.ValidationError as error:
            shown = "" if name in (*SECRETS, "redis") else f" is {value!r}"
            raise SettingError(f"the setting {name} {where}{shown}: {error}") from None
        if name.removesuffix("_file") in SECRETS and name.endswith("_file"):
            name, value = name.removesuffix("_file"), _read_secret(name, value)
        checked[name] = value
    return checked


def _read_secret(name: str, path: str) -> str:
    try:
        return Path(path).read_text(encoding="utf-8").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        raise SettingError(f"cannot read {name} {path}: {type(error).__name__}") from None
