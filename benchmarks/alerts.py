"""How often the coverage alert cries wolf, and how soon it finds a real shift.

    python -m benchmarks.alerts [--method NAME] [FOLDER...]

A simulated stream is calibrated by construction: its error is a standard normal AR(1) process, and
its intervals are that distribution's own. A fleet folder is backtested, and its misses taken as
they came. The alert is raised if any default coverage is below its band in either span.
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri
from scipy.stats import binom

from stream_app.engine.engine import Engine
from stream_app.engine.learning.scoring import Scorecard
from stream_app.files.folder import read_fleet
from stream_app.files.timeline import timeline
from stream_app.messages.events import FLEET, Configure, Record
from stream_app.messages.settings import FleetSettings
from stream_app.methods import alerts
from stream_app.methods.arrays import Floats, Mask
from stream_app.methods.catalog import DEFAULT_METHOD, METHODS

COVERAGES = np.array(FleetSettings().coverages)
WINDOW = 24 * FleetSettings().coverage_days
EVERY = 6
"""Hours between two looks."""
YEARS = 20
SHIFTS = 200
STREAMS = {  # lit hours a day, and the error's correlation from one hour to the next
    "solar, independent hours": (12, 0.0),
    "solar, φ = 0.8": (12, 0.8),
    "solar, φ = 0.95": (12, 0.95),
    "wind, φ = 0.9": (24, 0.9),
    "wind, φ = 0.97": (24, 0.97),
}
Rule = Callable[[Floats], bool]


def simulate(
    rng: np.random.Generator, hours: int, lit: int, phi: float, scale: Floats | float = 1.0
) -> Floats:
    """Hits (hours, COVERAGES) when the error is `scale` times what the intervals allow for."""
    noise = rng.standard_normal(hours + 500) * np.sqrt(1 - phi**2)
    error = lfilter([1], [1, -phi], noise)[500:] * scale
    hits = (np.abs(error)[:, None] <= ndtri((1 + COVERAGES) / 2)).astype(float)
    hits[np.arange(hours) % 24 >= lit] = np.nan
    return hits


def ours(hits: Floats) -> bool:
    return any((band.picp < band.lower).any() for band in alerts.bands(hits, COVERAGES))


def doubtful(hits: Floats) -> bool:
    return any((band.picp < band.doubtful_below).any() for band in alerts.bands(hits, COVERAGES))


def binomial(hits: Floats) -> bool:
    """The same spans and tail, with each hour an independent trial."""
    for rows in (hits[-24 * alerts.RECENT_DAYS :], hits):
        hours = np.isfinite(rows[:, 0]).sum()
        chance = binom.cdf(np.nansum(rows, axis=0).round(), hours, COVERAGES)
        if hours >= alerts.LEAST_HOURS and (chance < alerts.TAIL).any():
            return True
    return False


def looks(hits: Floats, rule: Rule) -> Iterator[bool]:
    return (rule(hits[end - WINDOW : end]) for end in range(WINDOW, len(hits) + 1, EVERY))


def alarms(hits: Floats, rule: Rule) -> str:
    """The share of time in alarm, and alarms a year. One ends after a quiet day."""
    raised: Mask = np.fromiter(looks(hits, rule), bool)
    episodes = (np.diff(np.flatnonzero(raised), prepend=-WINDOW) * EVERY > 24).sum()
    return f"{raised.mean():.1%} | {episodes / (len(raised) * EVERY / 8766):.1f}"


def row(name: str, hits: Floats) -> str:
    doubted = np.mean(list(looks(hits, doubtful)))
    return f"| {name} | {alarms(hits, ours)} | {alarms(hits, binomial)} | {doubted:.0%} |"


def delay(rng: np.random.Generator, lit: int, phi: float, falls_to: float) -> str:
    """Days until the alarm, once the 90% interval covers only `falls_to`. Looks for 30 days."""
    scale = np.repeat([1, ndtri(0.95) / ndtri((1 + falls_to) / 2)], WINDOW)
    days = []
    while len(days) < SHIFTS:
        raised = looks(simulate(rng, 2 * WINDOW, lit, phi, scale), ours)
        if not next(raised):
            days.append(next((k * EVERY / 24 for k, up in enumerate(raised, 1) if up), np.inf))
    median, late = (
        f"{d:.1f}" if np.isfinite(d) else "over 30"
        for d in np.quantile(days, [0.5, 0.9], method="higher")
    )
    return f"{median} ({late})"


def backtested(folder: Path, method: str) -> Floats:
    """The hits that the live check would have seen, from the first calibrated hour on."""
    engine, days = Engine(folder.name, monitor=False), 366
    engine.apply(Record(0, Configure(FleetSettings(methods=(method,), zones=False))))
    for known_at, event in timeline(read_fleet(folder)):
        engine.apply(Record(known_at, event))
    engine.settle_all()
    end = (engine.state.core.latest_reading or 0) + 1
    hits = (
        Scorecard(engine.state, FLEET, method, METHODS[method], range(end - 24 * days, end))
        .checked(COVERAGES)
        .hits
    )
    return hits[np.isfinite(hits[:, 0]).argmax() :]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--method", default=DEFAULT_METHOD)
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    print("| Stream | In alarm | Alarms a year | Binomial: in alarm | Alarms a year | Doubtful |")
    for folder in arguments.folders:
        hits = backtested(folder, arguments.method)
        print(row(folder.name, hits), flush=True)
    if arguments.folders:
        return
    for name, (lit, phi) in STREAMS.items():
        hits = simulate(rng, YEARS * 8766, lit, phi)
        print(row(name, hits), flush=True)
    print("\n| Stream | 90% falls to 80% | to 70% | to 50% |")
    for name, (lit, phi) in STREAMS.items():
        print(f"| {name} |", *(f"{delay(rng, lit, phi, c)} |" for c in (0.8, 0.7, 0.5)), flush=True)


if __name__ == "__main__":
    main()
