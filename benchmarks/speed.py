"""Speed, memory and writes. It needs Linux, Java, Maven and the `bench` extra.

python -m benchmarks.speed [PART]...
"""

import os
import sys
from tempfile import TemporaryDirectory

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # every yardstick gets one core, as we do

from benchmarks import aggregation, engine_costs, fairness, service_costs
from tests.servers.kafka import KafkaServer

LOCAL = {
    "aggregation": aggregation.rows,
    "backtest": engine_costs.backtest_rows,
    "scale": engine_costs.scale_rows,
    "age": engine_costs.age_rows,
}
ON_KAFKA = {
    "burst": service_costs.burst_rows,
    "workers": service_costs.worker_rows,
    "fairness": fairness.rows,
    "refresh": service_costs.refresh_rows,
}


def main(parts: list[str]) -> None:
    if unknown := set(parts) - {*LOCAL, *ON_KAFKA}:
        sys.exit(f"unknown part {min(unknown)!r}; choose from {', '.join(LOCAL | ON_KAFKA)}")
    print("| What | Measured |\n|---|---|")
    for part in parts or [*LOCAL, *ON_KAFKA]:
        if part in LOCAL:
            rows = list(LOCAL[part]())
        else:
            with TemporaryDirectory() as folder, KafkaServer(folder) as kafka:
                rows = list(ON_KAFKA[part](kafka))
        print(*rows, sep="\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
