"""Kills two workers again and again while four simulated fleets stream, and audits the result.

python -m benchmarks.soak [KILLS] [SEED]
"""

import random
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.faults.trial import Trial
from tests.servers.kafka import KafkaServer
from tests.servers.redis import RedisServer

FLEETS = ("north", "east", "south", "west")


def main(kills: int = 60, seed: int = 0) -> None:
    rng = random.Random(seed)
    with (
        TemporaryDirectory() as folder,
        KafkaServer(Path(folder, "kafka")) as kafka,
        RedisServer(Path(folder, "redis")) as store,
        Trial(folder, FLEETS, kills, kafka=kafka.address, redis=store.url, partitions=4) as trial,
    ):
        workers = [trial.start_worker(), trial.start_worker()]
        for kill in range(1, kills + 1):
            if rng.random() < 0.8:  # otherwise the kill may fall in a start or a rebalance
                for worker in workers:
                    trial.await_ready(worker)
            victim = rng.randrange(2)
            with trial.feeding(kill / (kills + 1), seconds=1.5):
                time.sleep(rng.uniform(0.1, 1.5))
                workers[victim].check()
                workers[victim].kill()
            workers[victim] = trial.start_worker()
        workers[0].stop()
        audit = trial.finish(workers[1])
    print(
        f"{kills} kills, {len(FLEETS)} fleets, {audit.inputs} inputs, {audit.outputs} outputs, "
        f"{audit.repeats} identical repeats: {len(audit.lost_inputs)} inputs lost, "
        f"{len(audit.differences)} outputs lost or conflicting"
    )
    if audit.problems:
        sys.exit(f"the first problem: {audit.problems[0]}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
