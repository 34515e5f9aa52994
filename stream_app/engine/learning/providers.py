"""Learns the skill of the providers that forecast the same site: their weights, and their rank."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from stream_app.engine.inputs.meters import Meters
from stream_app.engine.inputs.sites import Registry
from stream_app.engine.inputs.sources import Sources
from stream_app.engine.learning.lessons import LEAD_STARTS, Lesson, Lessons, lead_class
from stream_app.engine.state import Cells, State
from stream_app.methods.arrays import Floats, Integers
from stream_app.methods.combining import provider_weights
from stream_app.methods.grid import DAY
from stream_app.methods.marginals import GRID
from stream_app.methods.scores import DARK_SHARE, pinball

HALF_LIFE_DAYS = 3
"""Of the errors behind the weights: a provider that breaks or mends shows within days."""
RANKING_HALF_LIFE_DAYS = 14
JUDGED = np.array([0.1, 0.5, 0.9])
_OWN = ("median", "low", "high")
_COMBINED = tuple(f"combined_{name}" for name in _OWN)
_AT = GRID.searchsorted(JUDGED[[1, 0, 2]])


class Skill(Struct):
    """Of the providers of one site, by name."""

    providers: list[str]
    products: np.ndarray  # (leads, P, P) decayed sums of the products of their errors, as shares
    hours: np.ndarray  # (leads, P, P) behind those
    losses: np.ndarray  # (2, P, 3) lately and ever: hours, own pinball MW, the combination's
    weights: np.ndarray  # (leads, P)


class _Progress(Struct):
    learned_at: int = 0


@dataclass(frozen=True)
class Ranked:
    """One provider. Losses are the mean pinball loss of P10, P50 and P90, in MW for each site."""

    provider: str
    hours: float  # site-hours
    loss_mw: float
    combined_loss_mw: float  # of the combination, in the same hours
    weight: float  # the mean over the leads in use

    @property
    def gain(self) -> float:
        """The share of this provider's loss that the combination saves."""
        return 1 - self.combined_loss_mw / self.loss_mw


def skills(state: State) -> Cells[str, Skill]:
    return state.cells("provider_skill", str, Skill)


def ranking(sites: list[Skill], lately: bool) -> list[Ranked]:
    """The providers of these sites, the best first. Each is judged against the combination."""
    sums: dict[str, Floats] = defaultdict(lambda: np.zeros(5))
    for skill in sites:
        in_use = skill.hours.any(axis=(1, 2))
        weights = skill.weights[in_use if in_use.any() else slice(None)].mean(axis=0)
        for provider, losses, weight in zip(
            skill.providers, skill.losses[int(not lately)], weights, strict=True
        ):
            sums[provider] += [*losses, weight, 1]
    ranked = [
        Ranked(provider, hours, own / hours, combined / hours, weight / count)
        for provider, (hours, own, combined, weight, count) in (
            (p, s.tolist()) for p, s in sums.items()
        )
        if hours >= 1 and min(own, combined) > 0
    ]
    return sorted(ranked, key=lambda one: (one.loss_mw / one.combined_loss_mw, one.provider))


class Providers:
    def __init__(self, state: State, registry: Registry, sources: Sources, meters: Meters) -> None:
        self._state, self._registry, self._sources = state, registry, sources
        self._lessons = Lessons(state, "providers", _OWN + _COMBINED, registry, sources, meters)
        self._skills = skills(state)
        self._progress = state.single("providers", _Progress)

    def learn(self, as_of: int) -> None:
        if not (lessons := list(self._lessons.take(as_of))):
            return
        days, self._progress.learned_at = (as_of - self._progress.learned_at) / DAY, as_of
        alike: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for site_id, keys in sorted(self._sources.of_site.items()):
            if len(keys) > 1:
                alike[tuple(sorted(provider for _, provider in keys))].append(site_id)
        for providers, site_ids in alike.items():
            self._learn(providers, site_ids, lessons, days)

    def weights(self, site_id: str, leads: Integers) -> Floats:
        """(providers, targets), in the order in which the site's providers first sent."""
        providers = [provider for _, provider in self._sources.of_site[site_id]]
        weights = np.full((len(LEAD_STARTS), len(providers)), 1 / len(providers))
        if skill := self._skills.get(site_id):
            for known, provider in enumerate(skill.providers):
                weights[:, providers.index(provider)] = skill.weights[:, known]
        return weights[lead_class(leads)].T

    def note(
        self, steps: Integers, leads: Integers, columns: Integers, own: Floats, combined: Floats
    ) -> None:
        """Keep what some sources said, and their sites' combinations, as `judged` gave them."""
        values = np.concatenate([own, combined], axis=2).transpose(2, 0, 1)
        self._lessons.note(
            steps, leads, columns, **dict(zip(_OWN + _COMBINED, values, strict=True))
        )

    @staticmethod
    def judged(table: Floats) -> Floats:
        """The quantiles of a table (..., GRID) by which providers are judged."""
        return table[..., _AT]

    def _learn(
        self, providers: tuple[str, ...], site_ids: list[str], lessons: list[Lesson], days: float
    ) -> None:
        """For the sites that have the same providers. They share half of what they learn."""
        held = [self._held(site_id, providers) for site_id in site_ids]
        products, hours, losses = (np.stack(part) for part in zip(*held, strict=True))
        for sums in (products, hours):
            sums *= 0.5 ** (days / HALF_LIFE_DAYS)
        losses[:, 0] *= 0.5 ** (days / RANKING_HALF_LIFE_DAYS)
        columns = np.array([[self._sources.all[s, p].column for p in providers] for s in site_ids])
        capacity = (
            np.array([self._registry.peak_mw[site_id] for site_id in site_ids])[:, None] + 1e-9
        )
        per_hour = self._state.grid.per_hour
        for lesson in lessons:
            output = lesson.output_mw[:, columns]
            said = {name: values[:, columns] for name, values in lesson.said.items()}
            counts = np.maximum(output, said["combined_median"]) > DARK_SHARE * capacity
            errors = np.where(counts, (said["median"] - output) / capacity, 0)
            weight = 0.5 ** (lesson.age_days / HALF_LIFE_DAYS) / per_hour
            for sums, values in ((products, errors), (hours, counts.astype(float))):
                sums[:, lesson.lead] += np.einsum("t,tsp,tsq->spq", weight, values, values)
            added = [counts.astype(float)]
            for names in (_OWN, _COMBINED):
                quantiles = np.stack([said[name] for name in names], axis=-1)
                loss = pinball(output[..., None], quantiles, GRID[_AT]).mean(axis=-1)
                added.append(np.where(counts, loss, 0))
            losses += np.stack(added, axis=-1).sum(axis=0)[:, None] / per_hour
        weights = provider_weights(products + products.mean(axis=0), hours + hours.mean(axis=0))
        for k, site_id in enumerate(site_ids):
            self._skills[site_id] = Skill(
                list(providers), products[k], hours[k], losses[k], weights[k]
            )

    def _held(self, site_id: str, providers: tuple[str, ...]) -> tuple[Floats, Floats, Floats]:
        """The site's products, hours and losses, with room for providers that are new."""
        count = len(providers)
        products, hours = np.zeros((2, len(LEAD_STARTS), count, count))
        losses = np.zeros((2, count, 3))
        if skill := self._skills.get(site_id):
            places = np.array([providers.index(provider) for provider in skill.providers])
            products[:, places[:, None], places] = skill.products
            hours[:, places[:, None], places] = skill.hours
            losses[:, places] = skill.losses
        return products, hours, losses
