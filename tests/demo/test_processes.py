import signal
import sys
import time
from contextlib import suppress

import psutil
import pytest

from stream_app.demo.processes import Child
from stream_app.errors import ServiceError

OWNER = """
import pathlib, sys, time
from stream_app.demo.processes import Child
log = pathlib.Path(sys.argv[1])
with Child("inner", ["sh", "-c", "sleep 60 & echo up; wait"], log) as child:
    child.wait_until(log.read_text)
    print("ready", flush=True)
    time.sleep(60)
"""


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_outlives_its_owner(tmp_path, ending):
    with Child("owner", [sys.executable, "-c", OWNER, tmp_path / "in"], tmp_path / "out") as owner:
        owner.wait_until(lambda: owner.last_line() == "ready")
        family = psutil.Process(owner.process.pid).children(recursive=True)
        assert len(family) == 3  # guard, child and grandchild
        owner.process.send_signal(ending)
        deadline = time.monotonic() + 10
        while any(map(is_alive, family)) and time.monotonic() < deadline:
            time.sleep(0.02)
        assert not any(map(is_alive, family))


def test_an_early_end_is_reported_with_the_last_line(tmp_path):
    with (
        Child(
            "server", ["sh", "-c", "echo hello; echo no disk; exit 3"], tmp_path / "log"
        ) as child,
        pytest.raises(ServiceError, match="server ended with status 3: no disk"),
    ):
        child.wait_until(lambda: False)


def test_a_child_that_is_never_ready_is_reported_and_stopped(tmp_path):
    with (
        pytest.raises(ServiceError, match="not ready"),
        Child("server", ["sleep", "60"], tmp_path / "log") as child,
    ):
        child.wait_until(lambda: False, timeout=0.1)
    assert child.process.returncode == -signal.SIGTERM


def test_a_child_that_ignores_sigterm_is_killed(tmp_path):
    with Child("deaf", ["sh", "-c", "trap '' TERM; echo up; sleep 60"], tmp_path / "log") as child:
        child.wait_until(child.log.read_text)
        child.stop(grace=0.1)
    assert child.process.returncode == -signal.SIGKILL


def test_a_missing_program_is_reported(tmp_path):
    with pytest.raises(ServiceError, match="server could not start"):
        Child("server", [tmp_path / "absent"], tmp_path / "log")
