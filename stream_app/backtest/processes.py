"""Shares a backtest's methods among the cores.

Each process runs a whole engine with some of the methods. No method's result depends on the others,
so none depends on the number of cores.
"""

import os
import struct
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from queue import Queue
from tempfile import TemporaryFile
from threading import Thread
from typing import IO

from stream_app.backtest.playing import Block, Player, Summary
from stream_app.engine.state import State
from stream_app.errors import ServiceError
from stream_app.messages.binary import pack, unpacker
from stream_app.messages.events import Event
from stream_app.messages.outputs import Rejected
from stream_app.messages.settings import FleetSettings
from stream_app.methods.catalog import DEFAULT_METHOD, METHODS, Method

_EVENTS_AT_ONCE = 200
_QUEUED = 32
_LENGTH = struct.Struct("<Q")
_CHILD = "from stream_app.backtest.processes import serve; serve()"
_OWN_WORK = 2.0
"""What reading the input costs the first process, in the units of `_cost`."""


@dataclass(frozen=True)
class Recording:
    """What the engines left behind."""

    state: State  # with the outcomes and the sites' scores of all time
    counters: dict[str, int]
    rejected: list[Rejected]
    spools: list[tuple[IO[bytes], Summary]]

    def blocks(self) -> Iterator[list[Block]]:
        """Each stretch of time in turn."""
        decoder = unpacker(Block)
        for number in sorted({number for _, summary in self.spools for number in summary.blocks}):
            found = []
            for spool, summary in self.spools:
                for offset, length in summary.blocks.get(number, ()):
                    spool.seek(offset)
                    found.append(decoder.decode(spool.read(length)))
            yield found

    def __del__(self) -> None:
        for spool, _ in self.spools:
            spool.close()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def record(
    events: Iterable[tuple[int, Event]],
    settings: FleetSettings,
    methods: Mapping[str, Method],
    processes: int,
    progress: Callable[[int], None] | None,
) -> Recording:
    own, *others = _shares(methods, processes if os.name == "posix" and sys.executable else 1)
    now, spool, stream = time.time(), TemporaryFile(), iter(events)  # noqa: SIM115
    player = Player(settings, {name: methods[name] for name in own}, now, spool)
    with ExitStack() as running:
        children = [running.enter_context(_Child(settings, names, now)) for names in others]
        while some := list(islice(stream, _EVENTS_AT_ONCE)):
            batch = [event for _, event in some]
            packed = pack(batch) if children else b""
            for child in children:
                child.send(packed)
            player.play(batch)
            if progress:
                progress(some[-1][0])
        player.engine.settle_all()
        spools: list[tuple[IO[bytes], Summary]] = [
            (spool, player.finish()),
            *((child.spool, child.finish()) for child in children),
        ]
    counters = Counter(spools[0][1].counters)
    for _, summary in spools[1:]:
        counters.update({n: c for n, c in summary.counters.items() if n.startswith("intervals_")})
        counters["forecast_flat"] = max(
            counters["forecast_flat"], summary.counters.get("forecast_flat", 0)
        )
    return Recording(player.engine.state, dict(counters), player.rejected, spools)


def _cost(name: str, method: Method) -> float:
    """Roughly, for sharing the work out."""
    cost = 5 if name == DEFAULT_METHOD else 4 if name.endswith("cacp") else 1
    return cost / 2 if method.source == "system" else cost


def _shares(methods: Mapping[str, Method], processes: int) -> list[list[str]]:
    """The first share stays in this process. It has the users' own methods, and one for sites."""
    own = [name for name, method in methods.items() if METHODS.get(name) is not method]
    rest = sorted(methods.keys() - own, key=lambda name: (-_cost(name, methods[name]), name))
    first = own or [name for name in rest if methods[name].source != "system"][:1]
    shares = [first, *([] for _ in range(processes - 1))]
    for name in rest:
        if name not in first:
            loads = [sum(_cost(n, methods[n]) for n in share) for share in shares]
            loads[0] += _OWN_WORK
            shares[loads.index(min(loads))].append(name)
    return [share for share in shares if share]


class _Child:
    def __init__(self, settings: FleetSettings, names: list[str], now: float) -> None:
        self.spool = TemporaryFile()  # noqa: SIM115
        home = str(Path(__file__).parents[2])
        paths = os.pathsep.join(filter(None, [home, os.environ.get("PYTHONPATH")]))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=[self.spool.fileno()],
            env=os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the parent, which then ends it
        )
        self._queue: Queue[bytes | None] = Queue(_QUEUED)
        self._feeder = Thread(target=self._feed, daemon=True)
        self._feeder.start()
        self.send(pack((settings, names, now, self.spool.fileno())))

    def __enter__(self) -> "_Child":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        if self._feeder.is_alive():
            self._queue.put(None)
            self._feeder.join()
        self._process.__exit__(None, None, None)

    def send(self, packed: bytes) -> None:
        self._queue.put(packed)

    def finish(self) -> Summary:
        self._queue.put(None)
        self._feeder.join()
        assert self._process.stdout
        answer = self._process.stdout.read()
        if self._process.wait():
            raise ServiceError(
                f"a process of the backtest ended with status {self._process.returncode}"
            )
        summary: Summary = unpacker(Summary).decode(answer)
        return summary

    def _feed(self) -> None:
        pipe = self._process.stdin
        assert pipe
        while (packed := self._queue.get()) is not None:
            with suppress(OSError):  # `finish` says that it has died
                pipe.write(_LENGTH.pack(len(packed)) + packed)
        with suppress(OSError):
            pipe.close()


def serve() -> None:
    """The life of a further process."""
    source = sys.stdin.buffer

    def read() -> bytes:
        head = source.read(_LENGTH.size)
        return source.read(_LENGTH.unpack(head)[0]) if head else b""

    settings, names, now, spool = unpacker(tuple[FleetSettings, list[str], float, int]).decode(
        read()
    )
    decoder = unpacker(list[Event])
    with os.fdopen(spool, "wb") as file:
        player = Player(settings, {name: METHODS[name] for name in names}, now, file)
        while packed := read():
            player.play(decoder.decode(packed))
        sys.stdout.buffer.write(pack(player.finish()))
