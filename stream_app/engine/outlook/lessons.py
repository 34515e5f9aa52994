"""What the samples teach: how errors hang together, and how wide spans' intervals must be."""

from collections.abc import Callable

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from stream_app.engine.forecasting.picture import Standing
from stream_app.engine.outlook.samples import SPAN_DAYS, Curves, Samples
from stream_app.engine.outlook.spans import ENERGY, KINDS, SpanPicture, outcomes
from stream_app.methods import dependence, paths, spans
from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.grid import DAY, HOUR, MINUTES_AN_HOUR, Grid
from stream_app.methods.levels import MEDIAN
from stream_app.methods.scores import covered

RAMP_LEADS = np.array([1, 5, 24, 48])
ENERGY_LEADS = np.array([6, 16, 24, 48])
"""Where one bucket ends, in hours from the issue to a ramp's start, and to a day's end."""
RAMPS_A_SAMPLE = 6
"""The ramps of so many hours are worth one independent error."""
LEAST_SAMPLES = 5
HALF_LIFE_DAYS = 30


class HalfWidths(Struct):
    deviations: np.ndarray  # (KINDS, buckets, COVERAGES)
    learned: np.ndarray  # (KINDS,)

    def calibrate(self, raw: SpanPicture, as_of: int) -> SpanPicture:
        kinds = (raw.kinds[:, None] == KINDS).argmax(axis=1)
        half_widths = self.deviations[kinds, _buckets(raw, as_of)]
        least, most = raw.curves[:, 0], raw.curves[:, -1]
        curves = spans.span_curves(raw.centre, raw.deviation, half_widths, least, most)
        return replace(raw, curves=curves, learned=self.learned[kinds])


class DailyFit(Struct, rename={"half_widths": "reach"}):  # as it is stored
    """One method's, for one day."""

    basis: tuple[int, int, bool]  # the day, the step and whether spans were on
    mixtures: dict[str, np.ndarray]  # by node
    between: np.ndarray
    half_widths: dict[str, HalfWidths]


def learn(
    samples: Samples,
    method: str,
    nodes: list[str],
    known_mw: Callable[[str, int, int], Floats],
    as_of: int,
    grid: Grid,
    with_spans: bool,
) -> DailyFit:
    """`known_mw` gives a node's outcomes in a range of steps, as they were known at `as_of`."""
    first, step_hours = grid.step_at(as_of - (SPAN_DAYS + 2) * DAY), grid.minutes / MINUTES_AN_HOUR
    known = {node: known_mw(node, first, grid.step_at(as_of)) for node in nodes}
    kept = [samples.curves(method, node, as_of) for node in nodes]
    slots = sorted({slot for own in kept for slot, curves in own.items() if len(curves.steps)})
    times = np.array([next(own[slot].as_of for own in kept if slot in own) for slot in slots], int)
    by_slot = [[own.get(slot) for slot in slots] for own in kept]
    scores = _scores(by_slot, times // grid.seconds, [*known.values()], first)
    weights = 0.5 ** ((as_of - times) / DAY / HALF_LIFE_DAYS)
    return DailyFit(
        (as_of // DAY, grid.minutes, with_spans),
        {
            node: dependence.learn_mixture(own, weights, step_hours)
            for node, own in zip(nodes, scores, strict=True)
        },
        dependence.learn_between(scores, weights, step_hours),
        {
            node: _half_widths(
                samples.spans(method, node, as_of, SPAN_DAYS), power, first, as_of, grid
            )
            for node, power in known.items()
            if with_spans
        },
    )


def _scores(
    kept: list[list[Curves | None]], issued: Integers, known_mw: list[Floats], first: int
) -> Floats:
    """Normal scores (nodes, issues, steps since the issue)."""
    parts = []
    for node, (own, power) in enumerate(zip(kept, known_mw, strict=True)):
        held = [(row, some) for row, some in enumerate(own) if some]
        if held:
            rows = np.repeat([row for row, _ in held], [len(some.steps) for _, some in held])
            steps, curves, capacity = (
                np.concatenate([getattr(some, name) for _, some in held])
                for name in ("steps", "curves_mw", "capacity_mw")
            )
            outcome = np.append(power, np.nan)[np.minimum(steps - first, len(power))]
            z = paths.scores(curves / capacity[:, None], outcome.astype(np.float32) / capacity)
            parts.append((node, rows, steps - issued[rows], z))
    width = max((int(leads.max(initial=0)) for _, _, leads, _ in parts), default=0) + 1
    scores = np.full((len(kept), len(issued), width), np.nan)
    for node, rows, leads, z in parts:
        scores[node, rows, leads] = z
    return scores


def _half_widths(
    past: tuple[SpanPicture, Integers] | None, power_mw: Floats, first: int, as_of: int, grid: Grid
) -> HalfWidths:
    """A bucket with too few errors goes by those of all leads."""
    deviations = np.tile(spans.NORMAL_HALF_WIDTHS, (len(KINDS), len(RAMP_LEADS) + 1, 1))
    half_widths = HalfWidths(deviations, np.zeros(len(KINDS), bool))
    if past is None:
        return half_widths
    found, issued_at = past
    outcome, buckets = outcomes(found, power_mw, first, grid), _buckets(found, issued_at)
    counted = found.counts(outcome) & (found.standing != Standing.WARMING_UP)
    errors = np.abs(outcome - found.centre) / found.deviation
    bounds = found.curves[:, :MEDIAN], found.curves[:, :MEDIAN:-1]
    hits = covered(outcome.astype(np.float32)[:, None], *bounds)

    def learn_from(rows: Integers, worth: float) -> Floats | None:
        _, span, repeats = np.unique(found.starts[rows], return_inverse=True, return_counts=True)
        if len(repeats) * worth < LEAST_SAMPLES:
            return None
        age_days = (as_of - found.ends[rows]) / DAY
        return spans.learn_half_widths(errors[rows], hits[rows], age_days, worth / repeats[span])

    for number, kind in enumerate(KINDS):
        rows = np.flatnonzero(counted & (found.kinds == kind))
        worth = 1 if kind == ENERGY else 1 / RAMPS_A_SAMPLE
        if (overall := learn_from(rows, worth)) is not None:
            half_widths.learned[number] = True
            for bucket in range(deviations.shape[1]):
                own = learn_from(rows[buckets[rows] == bucket], worth)
                deviations[number, bucket] = overall if own is None else own
    return half_widths


def _buckets(found: SpanPicture, as_of: int | Integers) -> Integers:
    return np.where(
        found.kinds == ENERGY,
        ENERGY_LEADS.searchsorted((found.ends - as_of) / HOUR),
        RAMP_LEADS.searchsorted((found.starts - as_of) / HOUR, "right"),
    )
