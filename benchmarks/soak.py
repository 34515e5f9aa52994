"""Kills three brokers, two workers and Redis while four simulated fleets stream, and audits it.

python -m benchmarks.soak [KILLS] [SEED]

Each kill is a SIGKILL while input is being sent, and a third of them fall on each kind of process.
The victim is started again at once, and the next kill does not always wait for it.
"""

import logging
import random
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from stream_app.errors import ServiceError
from tests.faults.trial import Trial
from tests.servers.administrator import until
from tests.servers.deployment import answers
from tests.servers.kafka import kafka_cluster, start_together
from tests.servers.redis import RedisServer

FLEETS = ("north", "east", "south", "west")
SETTINGS = {
    "partitions": 4,
    "zones": True,
    "session_timeout_seconds": 6,
    "heartbeat_seconds": 1,
    "deadline_seconds": 3600,
}
PATIENCE_SECONDS = 600


class Soak(ExitStack):
    def __init__(self, folder: Path, days: int, seed: int) -> None:
        super().__init__()
        self.rng, self.pool = random.Random(seed), self.enter_context(ThreadPoolExecutor(2))
        self.brokers = kafka_cluster(folder, brokers=3, controllers=3)
        # Frequent rewrites keep its restarts short, and some kills fall in one.
        self.store = RedisServer(folder / "redis", arguments=["--auto-aof-rewrite-min-size", "4mb"])
        for server in (*self.brokers, self.store):
            server.start_seconds = PATIENCE_SECONDS
            self.callback(server.kill)
        servers = {"kafka": ",".join(b.address for b in self.brokers), "redis": self.store.url}
        self.trial = self.enter_context(Trial(folder, FLEETS, days, **servers, **SETTINGS))
        self.exits: list[str] = []
        """Why workers ended by themselves."""

    def start(self) -> None:
        self.store.start()
        start_together(self.brokers)
        self.restarting = self.pool.submit(lambda: None)
        self.workers = [self.trial.start_worker(), self.trial.start_worker()]

    def are_ready(self) -> bool:
        """Restarts a worker that has ended, as an orchestrator would."""
        for number, worker in enumerate(self.workers):
            if worker.process.poll() is not None:
                self.exits.append(worker.last_line())
                self.workers[number] = self.trial.start_worker()
        return all(answers(worker.url + "/readyz") for worker in self.workers)

    def feed(self, share: float) -> None:
        """As a provider does, send again what the brokers may not have taken."""
        first, deadline = self.trial.sent, time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                return self.trial.feed(share, seconds=1.5)
            except ServiceError:
                self.trial.sent = first
                if time.monotonic() > deadline:
                    raise

    def kill(self, kind: str, share: float) -> None:
        if kind == "broker":
            self.restarting.result()  # two of three must stay up for Kafka to work at all
        if self.rng.random() < 0.7:  # otherwise the kill may fall in a start or a rebalance
            until(self.are_ready, PATIENCE_SECONDS)
        feeding = self.pool.submit(self.feed, share)
        time.sleep(self.rng.uniform(0.2, 1.5))
        if kind == "broker":
            broker = self.rng.choice(self.brokers)
            broker.kill()
            self.restarting = self.pool.submit(broker.start)
        elif kind == "worker":
            self.are_ready()
            number = self.rng.randrange(2)
            self.workers[number].kill()
            self.workers[number] = self.trial.start_worker()
        else:
            self.store.kill()
            self.store.start()
        feeding.result()


def main(kills: int = 200, seed: int = 0) -> None:
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # it logs every retry to a dead broker
    began = time.monotonic()
    with TemporaryDirectory() as folder, Soak(Path(folder), max(kills // 4, 6), seed) as soak:
        kinds = (["broker", "worker", "Redis"] * kills)[:kills]
        soak.rng.shuffle(kinds)
        soak.start()
        for number, kind in enumerate(kinds, 1):
            soak.kill(kind, number / (kills + 1))
            print(f"{time.monotonic() - began:.0f} s: kill {number}, {kind}", file=sys.stderr)
        soak.restarting.result()
        until(soak.are_ready, PATIENCE_SECONDS)
        soak.workers[0].stop()
        audit = soak.trial.finish(soak.workers[1])
    for reason, count in Counter(soak.exits).items():
        print(f"{count} workers ended by themselves: {reason}")
    print(
        f"{kills} kills {dict(Counter(kinds))}, {len(FLEETS)} fleets, {audit.inputs} inputs, "
        f"{audit.outputs} outputs, {audit.repeats} identical repeats: {len(audit.lost_inputs)} "
        f"inputs lost, {len(audit.differences)} outputs lost or conflicting"
    )
    if audit.problems:
        sys.exit(f"the first problem: {audit.problems[0]}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
