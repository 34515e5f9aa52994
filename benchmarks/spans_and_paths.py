"""How good spans and paths are, and what they cost.

    python -m benchmarks.spans_and_paths FOLDER[=TIME_ZONE]...
    python -m benchmarks.spans_and_paths --burst

Energy is judged on days that have not begun, so name the zone whose days a fleet's runs cover.
A Schaake shuffle orders the same curves as past days ran: their output, or their errors. It has
one path for each past day, so ours are cut to as many.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.large_fleet import FIRST_HOUR, USUAL_SITES, LargeFleet, play
from benchmarks.measuring import print_table
from stream_app.backtest import FleetSettings, backtest
from stream_app.backtest.outlooks import aheads, metered_mw, span_outcomes
from stream_app.engine.forecasting.picture import Standing
from stream_app.engine.outlook.drawing import shares
from stream_app.engine.outlook.spans import ENERGY, day_steps
from stream_app.engine.outlook.stage import Ahead
from stream_app.engine.state import State
from stream_app.messages.events import FLEET
from stream_app.methods import paths
from stream_app.methods.arrays import Floats
from stream_app.methods.grid import DAY
from stream_app.methods.levels import intervals_at
from stream_app.methods.scores import covered, winkler

COVERAGES = np.array([0.9, 0.8, 0.7, 0.6])
LEAST_DAYS, MOST_DAYS, MOST_ISSUES = 20, 100, 150
BURSTS = 24


def variogram_score(drawn: Floats, outcome: Floats) -> float:
    """Σ (|yᵢ − yⱼ|^½ − E|xᵢ − xⱼ|^½)² over pairs of steps, for paths (paths, steps)."""
    first, second = np.triu_indices(len(outcome), 1)
    expected = np.sqrt(np.abs(drawn[:, first] - drawn[:, second])).mean(axis=0)
    return float(((np.sqrt(np.abs(outcome[first] - outcome[second])) - expected) ** 2).sum())


def energy_scores(issues: list[Ahead], state: State) -> Iterator[Floats]:
    """For each day ahead, the Winkler scores (2, COVERAGES) of ours and of the summed bounds."""
    for ahead in issues:
        picture, spans = ahead.outlook.open(FLEET), ahead.spans[FLEET]
        days = spans.where((spans.kinds == ENERGY) & (spans.starts >= ahead.outlook.as_of))
        for row, outcome in enumerate(span_outcomes(state, FLEET, days) if len(days.kinds) else ()):
            if np.isfinite(outcome):
                steps, hours = day_steps(days.starts[row], days.ends[row], state.grid)
                summed = hours @ picture.curves_mw[picture.steps.searchsorted(steps)]
                curves = np.array([days.curves[row], summed / days.scale[row]])
                yield winkler(outcome, *intervals_at(curves, COVERAGES), COVERAGES)


def path_scores(issues: list[Ahead], state: State) -> dict[str, float]:
    rng, found, past = np.random.default_rng(0), defaultdict(list), defaultdict(list)
    for number, outlook in enumerate(ahead.outlook for ahead in issues):
        picture = outlook.open(FLEET)
        first, end, curves = picture.steps[0], picture.steps[-1] + 1, shares(picture)
        outcome = metered_mw(state, FLEET, first, end)[picture.steps - first] / picture.capacity_mw
        if np.isnan(outcome).any():
            continue
        alike = past[outlook.as_of % DAY, len(outcome)]
        known = [rows for ended, rows in alike if ended <= outlook.as_of][-MOST_DAYS:]
        alike.append((state.grid.start(end), (outcome, paths.scores(curves, outcome))))
        if len(known) < LEAST_DAYS or rng.random() > MOST_ISSUES / len(issues):
            continue
        noise = rng.standard_normal((len(known) + 1, len(outcome)))
        orders = {"independent": noise}
        for name, order in zip(("output", "errors"), np.swapaxes(known, 0, 1), strict=True):
            order = np.where(np.isnan(order), noise[:-1], order + 1e-9 * noise[:-1])
            orders[name] = np.vstack([order, noise[-1]])
        drawn = {
            n: paths.read(curves, paths.positions(paths.stratified(o))) for n, o in orders.items()
        }
        drawn["ours"] = outlook.draw(len(known), number)[FLEET] / picture.capacity_mw
        for name, own in drawn.items():
            found[name].append(variogram_score(own, outcome))
        lower, upper = intervals_at(picture.curves_mw, COVERAGES)
        free = (lower[:, 0] > 0) & (upper[:, 0] < picture.capacity_mw) & (lower < upper).all(axis=1)
        inside = covered(outlook.draw(200)[FLEET][..., None], lower, upper).mean(axis=0)
        found["band"] += list(inside[free] - COVERAGES)
    band = 100 * np.abs(np.mean(found.pop("band"), axis=0)).max()
    return {"band": band} | {n: np.sum(found["ours"]) / np.sum(own) for n, own in found.items()}


def measure(folder: str, zone: str) -> dict[str, str]:
    settings = FleetSettings(spans=True, zones=False, day_timezone=zone or "UTC")
    result = backtest(folder, methods=["adaptive"], settings=settings)
    issues = [
        ahead
        for some in aheads(result.played)
        for ahead in some
        if ahead.outlook.open(FLEET).standing.min() > Standing.WARMING_UP
    ]
    row, metrics = {}, result.span_metrics
    for hours, own in metrics[metrics["coverage"].isin(COVERAGES)].groupby("hours", sort=False):
        name = "energy" if hours == ENERGY else f"{hours}-hour ramp"
        row[f"{name}: covered at 90, 80, 70, 60%"] = ", ".join(
            f"{100 * p:.1f}" for p in own["picp"]
        )
    if not (days := list(energy_scores(issues, result.played.state))):
        raise SystemExit(
            f"{folder}: no run covers a whole metered day of {settings.day_timezone} before it "
            "begins; name the zone as FOLDER=TIME_ZONE"
        )
    ours, summed = np.sum(days, axis=0)
    row["energy: Winkler against summed bounds"] = f"{ours.sum() / summed.sum():.3f}"
    row["the same at 90%"] = f"{ours[0] / summed[0]:.3f}"
    scores = path_scores(issues, result.played.state)
    return row | {
        "paths: worst error of a band, points": f"{scores['band']:.2f}",
        "variogram score against independent hours": f"{scores['independent']:.3f}",
        "against a Schaake shuffle of output": f"{scores['output']:.3f}",
        "against a Schaake shuffle of errors": f"{scores['errors']:.3f}",
    }


def burst() -> pd.DataFrame:
    """The engine's own time for an hour of runs and readings, with the messages encoded."""
    fleet = LargeFleet(USUAL_SITES)
    choices = {
        "1,000 paths": {"paths": 1000},
        "and spans": {"paths": 1000, "spans": True},
        "off": {},
    }
    engines = {name: fleet.engine(settings=FleetSettings(**own)) for name, own in choices.items()}
    seconds = defaultdict(list)
    for hour in range(FIRST_HOUR, FIRST_HOUR + BURSTS):
        events = fleet.hour(hour)
        for name, engine in engines.items():
            began = time.process_time()
            play(engine, hour, events)
            engine.state.take_changes()
            seconds[name].append(time.process_time() - began)
    medians = pd.Series({name: np.median(own) for name, own in seconds.items()})
    return pd.DataFrame({"seconds": medians, "ratio": medians / medians["off"]}).map(
        "{:.3f}".format
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fleets", nargs="*", metavar="FOLDER[=TIME_ZONE]")
    parser.add_argument("--burst", action="store_true")
    given = parser.parse_args()
    if given.fleets:
        parts = [fleet.partition("=") for fleet in given.fleets]
        rows = {
            folder.rstrip("/").split("/")[-1]: measure(folder, zone) for folder, _, zone in parts
        }
        print_table("Spans and paths of `adaptive`", pd.DataFrame(rows))
    if given.burst:
        print_table(f"An hour of {USUAL_SITES} sites", burst())
