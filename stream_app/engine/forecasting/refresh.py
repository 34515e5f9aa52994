"""The refresh: the standing pictures, conditioned on the latest readings.

The standing pictures stay as they are, so nothing is sampled or calibrated again. Only calibrated
methods are refreshed. Power is a share of capacity, and arrays begin with (leads, tracks).
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from stream_app.engine.forecasting.picture import Picture, Standing, rounded
from stream_app.engine.inputs.meters import Meters
from stream_app.engine.inputs.readings import Verdict
from stream_app.engine.inputs.sites import Registry
from stream_app.engine.learning.outcomes import OUTCOME, outcome_table
from stream_app.engine.learning.refreshes import Model, Refreshes, Track
from stream_app.engine.state import State
from stream_app.methods import refresh
from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.catalog import Method
from stream_app.methods.levels import LEVELS, MEDIAN
from stream_app.methods.refresh import HIGH, LAGS, LOW
from stream_app.methods.scores import is_active

_JUDGED = np.array([LOW, MEDIAN, HIGH])
_SAME = 1e-6
_LEARNED = [OUTCOME["learnable"], OUTCOME["unsound_share"]]


class _Entered(Struct):
    """The issue that the ledger has for the newest step."""

    as_of: int = 0
    origin: int = 0


class _Group(NamedTuple):
    """The tracks whose latest known step is the same."""

    nodes: list[str]
    places: Integers  # in the ledger
    models: list[Model]
    origin: int
    delay: int  # steps between the origin and the one under way
    outcomes: Floats  # of all tracks, up to the origin
    columns: slice | list[int]  # the group's, among all tracks


class Refresh:
    """For one scope."""

    def __init__(
        self, state: State, scope: str, registry: Registry, meters: Meters, ledger: Refreshes
    ) -> None:
        self._state, self._registry, self._meters, self._ledger = state, registry, meters, ledger
        self._entered = state.single(f"{scope}/refresh", _Entered)
        day, refreshed_steps = state.grid.per_day, ledger.refreshed_steps
        self._same_time = np.arange(refreshed_steps + 1)[:, None] - day * np.arange(
            1, refresh.CLEAR_DAYS + 1
        )
        """From an origin: the earlier days' steps at its time of day, and at each target's."""

    def apply(
        self, pictures: dict[Track, Picture], methods: Mapping[str, Method], as_of: int
    ) -> dict[Track, Picture]:
        ledger, step = self._ledger, self._state.grid.step_at(as_of)
        tracks = [
            track
            for track, picture in pictures.items()
            if picture.steps[0] < step + ledger.refreshed_steps
            and track[1] in methods
            and methods[track[1]].calibrator
        ]
        if not tracks:
            return pictures
        near = _Near([pictures[track] for track in tracks], step, ledger.refreshed_steps + 1)
        places = np.array([ledger.place(track) for track in tracks])
        outcomes = self._outcomes(tracks, step, as_of)
        # Steps since the latest known one. With none, that is too many to refresh from.
        known = np.isfinite(outcomes[: -ledger.refreshed_steps - 1 : -1, :, 0])
        delays = np.where(known.any(axis=0), known.argmax(axis=0), ledger.refreshed_steps).tolist()
        if entering := self._is_to_enter(as_of, step - 1 - min(delays)):
            ledger.points.write(step, places, near.points.T)
            stood = near.curves[..., _JUDGED]
            stood[near.warming_up, ::2] = np.nan  # wide on purpose, so they teach a wrong scale
            ledger.stood.write(step, places, stood[ledger.leads].swapaxes(0, 1))

        models = [ledger.model(track, as_of) for track in tracks]
        curves, stretches = near.curves.copy(), np.full(near.points.shape, np.nan)
        for delay in sorted(set(delays) - {ledger.refreshed_steps}):
            some = [k for k, own in enumerate(delays) if own == delay]
            group = _Group(
                [tracks[k][0] for k in some],
                places[some],
                [models[k] for k in some],
                origin=step - 1 - delay,
                delay=delay,
                outcomes=outcomes[: len(outcomes) - delay],
                columns=slice(None) if len(some) == len(tracks) else some,
            )
            self._refresh(group, near, curves, stretches, as_of)
        if entering:
            said = np.concatenate([curves, stretches[..., None]], axis=2)
            said[~near.calibrated] = np.nan
            ledger.said.write(step, places, said[ledger.leads].swapaxes(0, 1))
        return pictures | dict(zip(tracks, near.pictures(curves, as_of), strict=True))

    def _refresh(
        self, group: _Group, near: "_Near", curves: Floats, stretches: Floats, as_of: int
    ) -> None:
        """Change the group's `curves` in place, and note the stretch of those that moved."""
        ledger, origin, delay, some = self._ledger, group.origin, group.delay, group.columns
        earlier = ledger.points.read(origin + 1 - LAGS, origin + 2, group.places)
        outcomes, unmetered = group.outcomes[:, some, 0], group.outcomes[-1, some, 1]
        if not is_active(outcomes[-1], earlier[-2, :, 0]).any():
            return
        ledger.sites.write(origin, group.places, self._describe(group.nodes, origin, as_of))
        lags = origin + 1 - LAGS, origin + 1, group.places
        sites, began = ledger.sites.read(*lags), ledger.stood.read(*lags)[:, :, 0]
        began = np.where(np.isnan(began[..., :1]), np.nan, began)  # a warm-up's median is no guide
        recent = np.concatenate([outcomes[-LAGS:, :, None], sites, earlier[:-1, :, :1], began], 2)

        count, points = ledger.refreshed_steps - delay, near.points
        point, before = points[:count, some], np.ascontiguousarray(curves[:count, some])
        standing = refresh.StandingForecast(
            point,
            points[1 : count + 1, some],
            point - earlier[-2, :, delay + 1 :].T,
            *before[..., _JUDGED].transpose(2, 0, 1),
        )
        both = np.array([model.rows[:, delay:] for model in group.models]).transpose(1, 2, 0, 3)
        rows, stretch = both[0], np.array([model.stretch[:count] for model in group.models]).T
        # A run that came after the origin ended may know it, so it has a model of its own.
        if (revised := np.abs(point - earlier[-1, :, delay:-1].T) > _SAME).any():
            entered = np.where(revised & ~near.warming_up[:count, some], standing, np.nan)
            ledger.enter_revised(origin, delay, group.places, entered)
            rows, stretch = np.where(revised[..., None], both[1], rows), stretch * ~revised
        sky = np.fmax.reduce(outcomes[self._same_time - 1], axis=1, initial=0)
        observed, clear = refresh.Observed(*recent[::-1].T), (sky[0], sky[delay + 1 :])
        after = refresh.refresh(rows, stretch, observed, standing, clear, before, unmetered)
        stretches[:count, some] = np.where((after != before).any(axis=2), stretch, np.nan)
        curves[:count, some] = after

    def _outcomes(self, tracks: list[Track], step: int, as_of: int) -> Floats:
        """(steps, tracks, 2): the outcomes known before `step`, and the share of each estimated."""
        first = step - self._state.grid.days(refresh.CLEAR_DAYS + 1)
        nodes = dict.fromkeys(node for node, _ in tracks)
        read = {n: outcome_table(self._state, n).read(first, step, _LEARNED) for n in nodes}
        outcomes = np.array([read[node] for node, _ in tracks]).swapaxes(0, 1)
        outcomes[~self._meters.known_by(first, step, as_of)] = np.nan
        return outcomes

    def _is_to_enter(self, as_of: int, origin: int) -> bool:
        entered, step_at = self._entered, self._state.grid.step_at
        later = as_of > entered.as_of and step_at(as_of) == step_at(entered.as_of)
        if later and origin <= entered.origin:
            return False
        entered.as_of, entered.origin = as_of, origin
        return True

    def _describe(self, nodes: list[str], origin: int, as_of: int) -> Floats:
        """The closing, exposure and churn (nodes, 3) at the origin."""
        layout, meters = self._registry.at(origin), self._meters
        sound = meters.verdicts.read(origin - 1, origin + 1, layout.columns) == Verdict.SOUND
        power = meters.power.read(origin - 1, origin + 1, layout.columns)
        before, power = np.where(sound, power, np.nan)
        held = layout.nodes()
        parts = [held[node].part if node in held else slice(0) for node in nodes]
        described = np.zeros((len(nodes), 3))
        described[:, 1:] = refresh.describe_sites(power, before, layout.capacity, parts)
        of_sites, of_nodes = meters.closing(origin, as_of)
        if of_sites or of_nodes:
            closing = np.array([of_sites.get(site.site_id, 0) for site in layout.sites]) * sound[1]
            for row, node in enumerate(nodes):
                if node in held:
                    mw = of_nodes.get(node, closing[parts[row]].sum())
                    described[row, 0] = mw / held[node].capacity_mw
        return described


class _Near:
    """The first steps of some pictures, side by side. NaN where one lacks a target."""

    def __init__(self, pictures: list[Picture], step: int, count: int) -> None:
        self._pictures, self._rows = pictures, list[tuple[int, Integers | slice]]()
        power = np.full((count, len(pictures), len(LEVELS) + 3), np.nan)
        for track, picture in enumerate(pictures):
            rows = int(picture.steps.searchsorted(step + count))
            whole = picture.steps[rows - 1] == step + rows - 1
            leads = slice(rows) if whole else picture.steps[:rows] - step
            power[leads, track, :-3] = picture.curves_mw[:rows]
            power[leads, track, -3] = picture.site_medians_mw[:rows]
            power[leads, track, -2] = picture.capacity_mw[:rows]
            power[leads, track, -1] = picture.standing[:rows]
            self._rows.append((rows, leads))
        self._curves_mw, self._capacity = power[..., :-3], power[..., -2:-1]
        self.curves, self.points = self._curves_mw / self._capacity, power[..., -3] / power[..., -2]
        status = power[..., -1]
        self.warming_up = status == Standing.WARMING_UP.value
        self.calibrated = (status == Standing.CALIBRATED.value) | (
            status == Standing.DEGRADED.value
        )
        self.calibrated[-1] = False  # the last is only the neighbour of a target

    def pictures(self, curves: Floats, as_of: int) -> list[Picture]:
        """With these curves in place of the calibrated ones, each a new promise."""
        power = (curves * self._capacity).reshape(-1, len(LEVELS))
        power = rounded(power, self._capacity.ravel()).reshape(curves.shape)
        power, found = np.where(self.calibrated[..., None], power, self._curves_mw), []
        for track, (picture, (rows, leads)) in enumerate(
            zip(self._pictures, self._rows, strict=True)
        ):
            curves_mw, new_at = picture.curves_mw.copy(), picture.new_at.copy()
            curves_mw[:rows] = power[leads, track]
            new_at[:rows][self.calibrated[leads, track]] = as_of
            found.append(replace(picture, curves_mw=curves_mw, new_at=new_at))
        return found
