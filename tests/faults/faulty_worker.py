"""`fleetband`, with faults put in from outside: the product itself has no hooks for them.

python -m tests.faults.faulty_worker FAULT[,FAULT...] worker ...
"""

import os
import signal
import sys

from stream_app.bus.fold import Fold
from stream_app.bus.intake import Intake
from stream_app.bus.owner import Owner
from stream_app.cli.main import main
from stream_app.store import partition
from stream_app.store.partition import PartitionStore


def _has_intervals(letters):
    return any(letter.topic == "intervals" for letter in letters)


def _around(owner, name, applies, before, number=signal.SIGKILL):
    """Signal ourselves, once, before or after a call for which `applies` holds."""
    original, armed = getattr(owner, name), [True]

    async def call(self, *arguments, **options):
        strike = applies(*arguments) and armed and armed.pop()
        if strike and before:
            print("fault", flush=True)
            os.kill(os.getpid(), number)
        result = await original(self, *arguments, **options)
        if strike and not before:
            os.kill(os.getpid(), number)
        return result

    setattr(owner, name, call)


def _commits_intervals(delta, unsent):
    return _has_intervals(unsent)


def _half_sent():
    send = Owner._send

    async def half(self, letters):
        if _has_intervals(letters) and len(letters) > 1:
            await send(self, letters[: len(letters) // 2])
            os.kill(os.getpid(), signal.SIGKILL)
        await send(self, letters)

    Owner._send = half


def _no_outbox():
    commit = PartitionStore.commit
    PartitionStore.commit = lambda self, delta, unsent: commit(self, delta, [])


def _no_offset_check():
    assert partition._COMMIT.count("then return 0 end") == 2
    partition._COMMIT = partition._COMMIT.replace("then return 0 end", "then end")


def _halt_north():
    run = Fold._run

    def failing(self, entry, outputs):
        if entry.fleet_id == "north":
            raise ArithmeticError("a bound is not a number")
        run(self, entry, outputs)

    Fold._run = failing


STEPS = {
    "journalled": lambda: _around(Intake, "work", bool, before=False),
    "folded": lambda: _around(PartitionStore, "commit", _commits_intervals, before=True),
    "stored": lambda: _around(PartitionStore, "commit", _commits_intervals, before=False),
    "half_sent": _half_sent,
    "sent": lambda: _around(PartitionStore, "sent", _has_intervals, before=True),
    "emptied": lambda: _around(PartitionStore, "sent", _has_intervals, before=False),
}
"""A kill -9 after each step of the commit order."""

FAULTS = STEPS | {
    "pause": lambda: _around(PartitionStore, "commit", _commits_intervals, True, signal.SIGSTOP),
    "halt_north": _halt_north,
    "no_outbox": _no_outbox,
    "no_offset_check": _no_offset_check,
}

if __name__ == "__main__":
    for fault in sys.argv.pop(1).split(","):
        FAULTS[fault]()
    main()
