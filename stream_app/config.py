"""The settings. A flag beats a FLEETBAND_* variable, which beats the TOML file."""

import os
import re
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal, Self, get_type_hints
from urllib.parse import urlsplit

import msgspec
from msgspec import Struct

from stream_app.errors import SettingError
from stream_app.messages.settings import FleetSettings

SECRETS = ("kafka_password", "redis_password", "http_token")
"""Each may also be read from the file that `<name>_file` gives. None has a flag."""
_RANGES = {
    "partitions": (1, 1000),
    "replication_factor": (1, 10),
    "journal_retention_days": (1, 36_500),
    "topic_retention_days": (1, 36_500),
    "session_timeout_seconds": (1, 300),
    "timeout_seconds": (1, 600),
    "heartbeat_seconds": (0.1, 300),
    "http_port": (0, 65_535),
}
_ADDRESS = re.compile(r"(\[[0-9a-fA-F:]+\]|[\w.-]+)(:(\d{1,5}))?")


class Config(Struct, frozen=True, kw_only=True):
    """Public. docs/settings.md explains each field."""

    kafka: str = "localhost:9092"
    redis: str = "redis://localhost:6379/0"
    prefix: str = "fleetband."

    kafka_security: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    kafka_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    kafka_username: str | None = None
    kafka_password: str | None = None
    kafka_ca_file: str | None = None
    kafka_cert_file: str | None = None
    kafka_key_file: str | None = None
    kafka_idempotence: bool = True
    redis_password: str | None = None
    redis_ca_file: str | None = None
    timeout_seconds: float = 10

    partitions: int = 8
    replication_factor: int | None = None
    journal_retention_days: int | None = None
    topic_retention_days: int = 30
    session_timeout_seconds: float = 10
    heartbeat_seconds: float = 5

    http_host: str = "127.0.0.1"
    http_port: int = 6066
    http_token: str | None = None
    http_open: bool = False
    log_format: Literal["json", "text"] = "json"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    settings: FleetSettings = FleetSettings()
    fleets: dict[str, FleetSettings] = {}

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise SettingError(f"{name} must be from {low} to {high}, not {value}")
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.prefix):
            raise SettingError(f"prefix takes letters, digits and ._- only, not {self.prefix!r}")
        for broker in self.brokers:
            found = _ADDRESS.fullmatch(broker)
            if not found or int(found[3] or 0) > 65_535:
                raise SettingError("kafka must be host:port, or several with commas between")
        if self.kafka_security.startswith("SASL") and not (
            self.kafka_username and self.kafka_password
        ):
            raise SettingError(f"{self.kafka_security} needs kafka_username and kafka_password")
        _ = self.redis_address

    def __repr__(self) -> str:
        return f"Config(kafka={self.kafka!r}, redis={self.redis_address!r}, prefix={self.prefix!r})"

    @property
    def brokers(self) -> list[str]:
        return [part.strip().removeprefix("kafka://") for part in self.kafka.split(",")]

    @property
    def redis_address(self) -> str:
        """The URL without anything that may be secret."""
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
