"""Our CQR and CACP beside MAPIE's CQR, on the same simulated arrays. It needs the `bench` extra.

    python -m benchmarks.against_mapie

Each is fitted on a history, and then gives the next day's intervals at all ten `COVERAGES`.
MAPIE has no CACP, so that is only timed. Our `fit` of CACP also tunes γ on two weeks of runs, so a
day's `update` and `predict` is what compares with MAPIE's fit, which must be repeated every day.
"""

import logging
import time
import timeit
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.stats import norm

import fleetband
from benchmarks.baselines import mapie_intervals
from benchmarks.measuring import Row
from stream_app.methods.arrays import Floats
from stream_app.methods.context import HOURS_PER_DAY
from stream_app.methods.levels import COVERAGES, LEVELS

COMPARED = range(len(COVERAGES))
REPEATS = 7


def cpu_seconds(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, timer=time.process_time, repeat=REPEATS, number=1))


def compare(days: int) -> list[Row]:
    rng, known = np.random.default_rng(days), days * HOURS_PER_DAY
    median = rng.uniform(0.35, 0.65, known + HOURS_PER_DAY)
    curves = median[:, None] + np.outer(rng.uniform(0.01, 0.03, len(median)), norm.ppf(LEVELS))
    past, ahead, outcomes = curves[:known], curves[known:], rng.normal(median[:known], 0.05)

    def theirs() -> Floats:
        return np.array([mapie_intervals(past, outcomes, ahead, k, True) for k in COMPARED])

    def cqr() -> Floats:
        model = fleetband.CQR(1, lead_hours=0).fit(past, outcomes, levels=LEVELS)
        return model.predict(ahead, levels=LEVELS).to_numpy()

    cacp = fleetband.CACP(1, lead_hours=0)
    cacp.fit(past[:-HOURS_PER_DAY], outcomes[:-HOURS_PER_DAY], levels=LEVELS)

    def next_day(model: fleetband.Calibration) -> None:
        model.predict(ahead, levels=LEVELS)
        model.update(rng.normal(median[known:], 0.05))

    ours = np.array([cqr()[:, [k, -1 - k]] for k in COMPARED])
    apart, yardstick = np.abs(ours - theirs()).max(), cpu_seconds(theirs)
    rows = [Row(f"{days} days: CQR's bounds differ by", f"{apart:.0e}")]
    for name, work in (("CQR, fit and predict", cqr), ("CACP, a day", partial(next_day, cacp))):
        ratio = yardstick / cpu_seconds(work)
        measured = f"{ratio:.1f} × as fast as MAPIE ({1000 * yardstick:.0f} ms)"
        rows.append(Row(f"{days} days: {name}", measured))
    return rows


if __name__ == "__main__":
    logging.disable(logging.INFO)
    for days in (30, 90, 365):
        print(*compare(days), sep="\n", flush=True)
