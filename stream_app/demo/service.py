"""A whole Fleetband on loopback: the embedded servers and a real worker."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import msgspec

from stream_app.config import Config
from stream_app.demo.processes import LOOPBACK, Child, free_port, is_listening
from stream_app.demo.servers import embedded_broker, embedded_redis
from stream_app.errors import SettingError
from stream_app.messages.settings import FleetSettings

USUAL_PORT = 6066


@dataclass(frozen=True)
class Service:
    config: Config
    worker: Child

    @property
    def url(self) -> str:
        return f"http://{LOOPBACK}:{self.config.http_port}/"


def start_worker(values: dict[str, Any], folder: Path, program: tuple[str, ...] = ()) -> Child:
    """A worker with exactly these settings: the user's own must not steer it to their servers."""
    file = folder / "settings.toml"
    file.write_text("".join(f"{name} = {json.dumps(value)}\n" for name, value in values.items()))
    command = [sys.executable, *(program or ("-m", "stream_app")), "worker", "--config", str(file)]
    blanks = {name: "" for name in os.environ if name.startswith("FLEETBAND_")}
    return Child("the worker", command, folder / "worker.log", env=blanks)


@contextmanager
def embedded_service(settings: FleetSettings, port: int | None) -> Iterator[Service]:
    """Returns as soon as the worker's process has started: its topics keep what it misses."""
    if port and is_listening(port):
        raise SettingError(f"port {port} is in use; choose another with --port")
    if port is None and not is_listening(USUAL_PORT):
        port = USUAL_PORT
    with (
        embedded_broker() as kafka,
        embedded_redis() as redis,
        TemporaryDirectory(prefix="fleetband-worker-") as folder,
    ):
        values: dict[str, Any] = {
            "kafka": kafka,
            "redis": redis,
            "http_port": port or free_port(),
            "partitions": 1,
            "kafka_idempotence": False,  # Tansu has none
            "session_timeout_seconds": 6,  # and makes a joining member wait for half of this
            "heartbeat_seconds": 2,
            "log_format": "text",
        }
        with start_worker(values | msgspec.to_builtins(settings), Path(folder)) as worker:
            yield Service(Config(**values, settings=settings), worker)
