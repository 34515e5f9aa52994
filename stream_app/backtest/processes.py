"""Plays a backtest's events in this process and in further ones, each with a share of the work."""

import os
import struct
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from queue import Queue
from tempfile import TemporaryFile
from threading import Thread
from typing import IO

from stream_app.backtest.playing import Block, Player, Summary, prepare_process
from stream_app.backtest.sharing import Share, share_out
from stream_app.engine.state import State
from stream_app.errors import ServiceError
from stream_app.messages.binary import pack, unpacker
from stream_app.messages.events import Event
from stream_app.messages.outputs import Rejected
from stream_app.messages.settings import FleetSettings
from stream_app.methods.catalog import METHODS, Method

_EVENTS_AT_ONCE = 200
_QUEUED = 32
_LENGTH = struct.Struct("<Q")
_CHILD = "from stream_app.backtest.processes import serve; serve()"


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
    zones: Sequence[str],
    processes: int,
    progress: Callable[[int], None] | None,
) -> Recording:
    processes = processes if os.name == "posix" and sys.executable else 1
    own, *others = share_out(methods, zones, settings, processes)
    now, spool, stream = time.time(), TemporaryFile(), iter(events)  # noqa: SIM115
    player = Player(settings, methods, own, now, spool)
    with ExitStack() as running:
        children = [running.enter_context(_Child(settings, share, now)) for share in others]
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


class _Child:
    def __init__(self, settings: FleetSettings, share: Share, now: float) -> None:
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
        self.send(pack((settings, share, now, self.spool.fileno())))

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
    prepare_process()
    source = sys.stdin.buffer

    def read() -> bytes:
        head = source.read(_LENGTH.size)
        return source.read(_LENGTH.unpack(head)[0]) if head else b""

    settings, share, now, spool = unpacker(tuple[FleetSettings, Share, float, int]).decode(read())
    decoder = unpacker(list[Event])
    with os.fdopen(spool, "wb") as file:
        player = Player(settings, METHODS, share, now, file)
        while packed := read():
            player.play(decoder.decode(packed))
        sys.stdout.buffer.write(pack(player.finish()))
