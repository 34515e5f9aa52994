"""An upward reserve requirement from the lower bound.

If the fleet is scheduled at its median, a reserve of median − lower bound covers every shortfall
down to that bound. Output falls under a central 90% interval in about 5% of hours.

    FLEETBAND_KAFKA=localhost:9092 python examples/reserve.py north
"""

import argparse
import sys
from datetime import timedelta

import pandas as pd

from stream_app.client import Intervals, Subscriber, intervals_frame


def reserve(message: Intervals, coverage: float) -> pd.DataFrame:
    """One row for each hour. Where the bound is not calibrated, all of the schedule is at risk."""
    hours = intervals_frame([message]).query("coverage == @coverage")
    if hours.empty:
        sys.exit(f"the service does not publish the coverage {coverage}")
    trusted = hours["status"].isin(["calibrated", "degraded"])
    hours["reserve_mw"] = (hours["median_mw"] - hours["lower_mw"].where(trusted, 0)).round(3)
    return hours[["issued_at", "start", "status", "median_mw", "lower_mw", "reserve_mw"]]


def main() -> None:
    parser = argparse.ArgumentParser(description="Print a reserve requirement as CSV.")
    parser.add_argument("fleet")
    parser.add_argument("--coverage", type=float, default=0.9)
    parser.add_argument("--method", help="needed if the service publishes several")
    parser.add_argument("--max-age", type=float, default=2, help="in hours; 26 suits day-ahead")
    parser.add_argument("--checkpoint", default="reserve-checkpoint.json")
    parser.add_argument("--once", action="store_true", help="stop when nothing is waiting")
    arguments = parser.parse_args()

    with Subscriber(
        fleet=arguments.fleet,
        node="fleet",
        method=arguments.method,
        from_beginning=True,
        checkpoint=arguments.checkpoint,
        max_age=timedelta(hours=arguments.max_age),
        history=False,  # a warm-up publishes past intervals, and no reserve is bought on those
    ) as subscriber:
        latest, header, last_warning = None, True, ""
        while True:
            if message := subscriber.poll(timeout=1):
                if latest and latest.method != message.method:
                    sys.exit("the service publishes several methods: choose one with --method")
                freshness = subscriber.freshness(message)
                if freshness != "superseded":  # a late revision of an earlier cycle
                    latest = message
                if freshness == "fresh":
                    table = reserve(message, arguments.coverage)
                    print(table.to_csv(index=False, header=header), end="", flush=True)
                    header = False
                continue
            warning = ""
            if (state := subscriber.health().state) != "alive":
                warning = f"the service is {state}"
            elif latest and subscriber.freshness(latest) == "stale":
                warning = f"the service is alive, but has issued nothing since {latest.issued_at}"
            if warning and warning != last_warning:
                print(f"Fall back on a fixed reserve: {warning}.", file=sys.stderr)
            last_warning = warning
            if arguments.once:
                return


if __name__ == "__main__":
    main()
