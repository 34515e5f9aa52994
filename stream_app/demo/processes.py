"""Child processes that never outlive the process that started them."""

import os
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self

from stream_app.errors import ServiceError

LOOPBACK = "127.0.0.1"

# The guard shares a process group with the child and reads a pipe that only we write to. However
# we end, even by kill -9, the pipe closes and the guard kills that group. Linux's parent-death
# signal would miss grandchildren, and fires as soon as the starting thread ends.
_GUARD = ("/bin/sh", "-c", "trap '' HUP INT TERM; read -r _; kill -s KILL 0")


def free_port() -> int:
    """A loopback port that nothing is using at this moment."""
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex((LOOPBACK, port)) == 0


class Child:
    """A command, started at once, with its output appended to `log`. Leaving `with` stops it.

    Ctrl-C at the terminal does not reach it, so its owner decides the order of shutdown.
    `env` adds to this process's environment.
    """

    def __init__(
        self,
        name: str,
        command: Sequence[str | Path],
        log: Path,
        *,
        env: Mapping[str, str] | None = None,
    ) -> None:
        self.name = name
        self.log = log
        self._guard = subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=0)
        try:
            with log.open("ab") as output:
                self.process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    env={**os.environ, **(env or {})},
                    process_group=self._guard.pid,
                )
        except OSError as error:
            self._guard.communicate()
            raise ServiceError(f"{name} could not start: {error}") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def check(self) -> None:
        """Raise `ServiceError` if the child has ended."""
        if (status := self.process.poll()) is not None:
            raise ServiceError(f"{self.name} ended with status {status}: {self.last_line()}")

    def wait_until(self, ready: Callable[[], object], timeout: float = 30) -> None:
        """Poll `ready`. Raise `ServiceError` if the child ends or `timeout` seconds pass first."""
        deadline = time.monotonic() + timeout
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise ServiceError(f"{self.name} not ready after {timeout:g} s: {self.last_line()}")
            time.sleep(0.05)

    def last_line(self) -> str:
        lines = self.log.read_text(errors="replace").strip().splitlines()
        return lines[-1].strip() if lines else "its log is empty"

    def stop(self, grace: float = 10) -> None:
        """Send SIGTERM, then SIGKILL after `grace` seconds. Safe to repeat."""
        try:
            self.process.terminate()
            self.process.wait(grace)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self.kill()

    def kill(self) -> None:
        """Send SIGKILL to the child and whatever it started, and wait. Safe to repeat."""
        self.process.kill()
        if self._guard.returncode is None:
            self._guard.communicate()
        self.process.wait()
