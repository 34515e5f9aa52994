"""Learns how each source of points or ensembles errs, and gives its forecasts quantiles.

A source leans on those like it (the same provider, and solar or not) while its history is short,
and they lean on their other leads.
"""

import numpy as np
from msgspec import Struct

from stream_app.engine.inputs.meters import Meters
from stream_app.engine.inputs.sites import Layout, Registry
from stream_app.engine.inputs.sources import Sources
from stream_app.engine.learning.lessons import Lesson, Lessons, lead_class
from stream_app.engine.learning.outcomes import site_outputs
from stream_app.engine.state import Cells, State
from stream_app.methods import points
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.grid import DAY, HOUR
from stream_app.methods.marginals import GRID, GRID_MEDIAN
from stream_app.methods.scores import DARK_SHARE

HALF_LIFE_DAYS = 90
LEARN_EVERY = 6 * HOUR
LIKE_SOURCES_HOURS, OTHER_LEADS_HOURS, PRIOR_HOURS = 60, 20, 3
"""At each knot, what a histogram leans on weighs as much as this many hours of its own."""
BIAS_HOURS = 300
"""A bias counts half when it rests on this many hours: errors keep their sign for days."""
PRIOR_SPREAD_SKILL, SPREAD_SKILL_HOURS = 0.5, 20
"""How closely the errors follow an ensemble's spread, from 0 to 1."""
SPREAD_LIMITS = (0.2, 3)
"""How far an ensemble's spread is believed, as multiples of its usual one."""
CEILING_DAYS = 14
LEAST_CEILING = 0.02
SUN_EDGES = np.array([0.15, 0.45])
"""Solar ceilings, as shares of capacity, at which the sun counts as higher. 0 is for all else."""
NIGHT_PART = 0.25
"""A site of no stated technology is solar if it gives nothing for this part of every day."""


class Errors(Struct):
    """For one class of lead and of sun, with a row for each source. All are decayed sums."""

    counts: np.ndarray  # (sources, KNOTS, BINS) hours
    sizes: np.ndarray  # (sources, KNOTS, 2) of the ensemble's spread and of the absolute error
    skill: np.ndarray  # (sources, 2) of the regression of the one on the other


class _Progress(Struct):
    learned_at: int = 0


class PointErrors:
    def __init__(self, state: State, registry: Registry, sources: Sources, meters: Meters) -> None:
        self._state, self._registry, self._sources, self._meters = state, registry, sources, meters
        fields = ("centre", "spread", "ceiling_mw", "sun")
        self._lessons = Lessons(state, "points", fields, registry, sources, meters)
        self._errors: Cells[tuple[int, int], Errors] = state.cells(
            "point_errors", tuple[int, int], Errors
        )
        self._progress = state.single("points", _Progress)
        self._quantiles: dict[tuple[int, int, int], Floats] = {}

    def learn(self, as_of: int) -> None:
        if (elapsed := as_of - self._progress.learned_at) < LEARN_EVERY:
            return
        self._progress.learned_at = as_of
        self._quantiles.clear()
        for key, errors in self._errors.items():
            for sums in (errors.counts, errors.sizes, errors.skill):
                sums *= 0.5 ** (elapsed / DAY / HALF_LIFE_DAYS)
            self._errors.touch(key)
        for lesson in self._lessons.take(as_of):
            for sun in np.unique(lesson.said["sun"][np.isfinite(lesson.output_mw)]).tolist():
                self._learn(lesson, int(sun))

    def quantiles(
        self,
        layout: Layout,
        sites: Integers,
        columns: Integers,
        steps: Integers,
        leads: Integers,
        table: Floats,
        chosen: Mask,
        as_of: int,
    ) -> None:
        """Turn the `chosen` rows of a table (sources, steps, GRID) from lines into quantiles.

        `sites` are the sources' positions in the layout, and `columns` their own.
        """
        capacity = layout.capacity[sites, None]
        point = np.maximum(table[:, :, GRID_MEDIAN], 0) / capacity
        solar, seen = (values[sites] for values in self._clear_sky(layout, steps, as_of))
        ceiling = np.where(solar[:, None], np.fmax(seen, point), 1)
        dark = ceiling <= DARK_SHARE
        ceiling = np.maximum(ceiling, LEAST_CEILING)
        sun = solar[:, None] * (1 + SUN_EDGES.searchsorted(ceiling))
        centre = points.to_angle(point / ceiling)
        deviation = (table[:, :, -1] - table[:, :, 0]) / capacity
        spread = points.spread_angle(point / ceiling, deviation / ceiling)
        ceiling_mw = ceiling * capacity
        noted = np.where(chosen & ~dark, centre, np.nan)
        self._lessons.note(
            steps,
            leads,
            columns,
            centre=noted,
            spread=spread,
            ceiling_mw=ceiling_mw,
            sun=sun.astype(float),
        )
        table[chosen & dark] = 0
        classes = np.broadcast_to(lead_class(leads), sun.shape)
        chosen = chosen & ~dark
        for key in sorted({*zip(classes[chosen].tolist(), sun[chosen].tolist(), strict=True)}):
            rows = chosen & (classes == key[0]) & (sun == key[1])
            source = columns[np.nonzero(rows)[0]]
            knot, towards = points.between_knots(centre[rows])
            known = self._error_quantiles(*key)
            errors = known[source, knot]
            errors += towards[:, None].astype(np.float32) * (known[source, knot + 1] - errors)
            errors *= self._stretch(self._held(*key), source, centre[rows], spread[rows])[:, None]
            errors += centre[rows][:, None]
            top = np.maximum(np.broadcast_to(capacity, rows.shape)[rows], table[rows, GRID_MEDIAN])
            table[rows] = np.minimum(
                points.to_share(errors) * ceiling_mw[rows][:, None], top[:, None]
            )

    def _clear_sky(self, layout: Layout, steps: Integers, as_of: int) -> tuple[Mask, Floats]:
        """Which sites are solar, and the greatest share (sites, steps) lately seen at each time."""
        grid = self._state.grid
        unstated = np.array([site.technology is None for site in layout.sites])
        if not (layout.solar | unstated).any():
            return layout.solar, np.full((len(layout.sites), len(steps)), np.nan)
        end = grid.step_at(as_of)
        first = end - grid.days(CEILING_DAYS)
        outputs = site_outputs(self._registry).read(first, end)[:, layout.columns]
        outputs[~self._meters.known_by(first, end, as_of)] = np.nan
        days = outputs.reshape(CEILING_DAYS, grid.per_day, -1) / layout.capacity
        greatest = np.fmax.reduce(days, axis=0)
        nights = (greatest <= DARK_SHARE) & (np.isfinite(days).sum(axis=0) >= 2)
        solar = layout.solar | (unstated & (nights.mean(axis=0) >= NIGHT_PART))
        return solar, greatest[(steps - first) % grid.per_day].T

    def _learn(self, lesson: Lesson, sun: int) -> None:
        errors, said = self._held(lesson.lead, sun), lesson.said
        rows = said["sun"] == sun
        step, source = np.nonzero(rows)
        centre, spread = said["centre"][rows], said["spread"][rows]
        error = points.to_angle(lesson.output_mw[rows] / said["ceiling_mw"][rows]) - centre
        hours = 0.5 ** (lesson.age_days[step] / HALF_LIFE_DAYS) / self._state.grid.per_hour
        bins = points.bin_of(error / self._stretch(errors, source, centre, spread))
        knot, towards = points.between_knots(centre)
        for at, weight in ((knot, hours * (1 - towards)), (knot + 1, hours * towards)):
            np.add.at(errors.counts, (source, at, bins), weight)
            np.add.at(errors.sizes, (source, at), weight[:, None] * np.c_[spread, np.abs(error)])
        x, y = (np.c_[spread, np.abs(error)] / self._usual_sizes(errors, source, centre) - 1).T
        x = np.clip(x, -1, 2) * (spread > 0)
        np.add.at(errors.skill, source, hours[:, None] * np.c_[x * y, x * x])
        self._errors[lesson.lead, sun] = errors

    def _usual_sizes(self, errors: Errors, source: Integers, centre: Floats) -> Floats:
        """The mean spread and absolute error (n, 2) at these levels."""
        knot, towards = points.between_knots(centre)
        sums = np.concatenate([errors.sizes, errors.counts.sum(axis=2, keepdims=True)], axis=2)
        near = (
            sums[source, knot] * (1 - towards[:, None]) + sums[source, knot + 1] * towards[:, None]
        )
        usual: Floats = (near[:, :2] + 1e-9) / (near[:, 2:] + 1e-9)
        return usual

    def _stretch(self, errors: Errors, source: Integers, centre: Floats, spread: Floats) -> Floats:
        """How much larger than usual an ensemble's spread says the error will be."""
        if not spread.any():
            return np.ones(len(source), np.float32)
        together, apart = errors.skill.mean(axis=0)
        skill = (together + SPREAD_SKILL_HOURS * PRIOR_SPREAD_SKILL) / (apart + SPREAD_SKILL_HOURS)
        learned = errors.counts[source].any(axis=(1, 2)) & (spread > 0)
        relative = np.clip(spread / self._usual_sizes(errors, source, centre)[:, 0], *SPREAD_LIMITS)
        stretch: Floats = 1 + learned * np.clip(skill, 0, 1) * (relative - 1)
        return stretch

    def _held(self, lead: int, sun: int) -> Errors:
        """With a row for every source."""
        width, knots = len(self._sources.all), len(points.KNOTS)
        held = self._errors.get((lead, sun))
        if held and len(held.counts) == width:
            return held
        shapes = (knots, points.BINS), (knots, 2), (2,)
        fresh = [np.zeros((width, *shape), np.float32) for shape in shapes]
        for new, old in zip(
            fresh, (held.counts, held.sizes, held.skill) if held else (), strict=False
        ):
            new[: len(old)] = old
        return Errors(*fresh)

    def _error_quantiles(self, lead: int, sun: int) -> Floats:
        """(sources, KNOTS, GRID)."""
        key = lead, sun, len(self._sources.all)
        if key not in self._quantiles:
            own = self._held(lead, sun).counts
            all_leads = (
                sum(self._held(*k).counts for k in sorted(self._errors) if k[1] == sun) + 0 * own
            )
            found = np.empty((*own.shape[:2], len(GRID)), np.float32)
            providers: dict[str, list[int]] = {}
            for (_, provider), source in self._sources.all.items():
                providers.setdefault(provider, []).append(source.column)
            for columns in map(sorted, providers.values()):
                # Like sources err at the same times, so together they are worth only two.
                worth = 2 / max(int(all_leads[columns].any(axis=(1, 2)).sum()), 2)
                like = points.lean_on(
                    worth * all_leads[columns].sum(axis=0), points.PRIOR, PRIOR_HOURS
                )
                like = points.lean_on(worth * own[columns].sum(axis=0), like, OTHER_LEADS_HOURS)
                found[columns] = points.error_quantiles(
                    points.lean_on(own[columns], like, LIKE_SOURCES_HOURS)
                )
            doubt = BIAS_HOURS / (BIAS_HOURS + own.sum(axis=2, keepdims=True))
            self._quantiles[key] = found - doubt * found[:, :, GRID_MEDIAN, None]
        return self._quantiles[key]
