"""One run's Monte Carlo sum, against the plainer ways of doing it."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.special import ndtr

from benchmarks.large_fleet import FIRST_HOUR, HORIZONS, USUAL_SITES, LargeFleet
from benchmarks.measuring import Row, seconds
from stream_app.methods.arrays import Floats
from stream_app.methods.copula import Sampler, empirical_curves
from stream_app.methods.correlation import correlated_normals, standardise
from stream_app.methods.levels import LEVELS, quantiles_at
from stream_app.methods.marginals import GRID, on_grid

SAMPLES = 4096
TAILS = [0.05, 0.95]


class Problem:
    def __init__(self) -> None:
        fleet, rng = LargeFleet(USUAL_SITES), np.random.default_rng(0)
        runs = list(fleet.runs(FIRST_HOUR))
        self.capacity = np.array([site.capacity_mw for site in fleet.sites.sites])
        pairs = zip(runs, self.capacity, strict=True)
        self.table = np.stack(
            [on_grid(np.array(r.levels), r.quantiles, np.full(HORIZONS, c)) for r, c in pairs]
        )
        regions = rng.standard_normal((8, 4000))[rng.integers(8, size=USUAL_SITES)]
        self.scores = 0.5 * rng.standard_normal(4000) + 0.5 * regions
        self.scores += 0.7 * rng.standard_normal(self.scores.shape)
        self.correlation = np.corrcoef(self.scores)
        self.cholesky = np.linalg.cholesky(self.correlation)

    def normals(self, seed: int) -> Floats:
        return correlated_normals(standardise(self.scores), self.capacity, SAMPLES, seed)

    def totals(self, uniforms: Floats, hour: int) -> Floats:
        return sum(
            np.interp(u, GRID, q) for u, q in zip(uniforms, self.table[:, hour], strict=True)
        )

    def plain_uniforms(self, rng: np.random.Generator, samples: int = SAMPLES) -> Floats:
        return ndtr(self.cholesky @ rng.standard_normal((USUAL_SITES, samples)))

    def plain(self, hours: int = HORIZONS) -> None:
        rng = np.random.default_rng(0)
        for hour in range(hours):
            np.quantile(self.totals(self.plain_uniforms(rng), hour), LEVELS)


problem = cache(Problem)


def rows() -> Iterator[Row]:
    from statsmodels.distributions.copula.api import GaussianCopula

    task, every_hour = problem(), np.ones(HORIZONS, bool)
    normals = task.normals(seed=0)
    sampler = Sampler(normals, task.capacity)
    position = ndtr(normals) * np.float32(len(GRID) - 1)
    left = np.minimum(position.astype(np.intp), len(GRID) - 2)
    fraction = (position - left).astype(np.float32)[:, :, None]

    def ours() -> Floats:
        return empirical_curves(sampler.totals(task.table, every_hour))

    def gathered() -> Floats:
        totals = np.zeros((SAMPLES, HORIZONS), np.float32)
        for site, table in enumerate(task.table):
            knots = np.ascontiguousarray(table.T)
            steps = np.diff(knots, axis=0)
            totals += knots[left[site]] + fraction[site] * steps[left[site]]
        return empirical_curves(totals)

    def with_statsmodels() -> None:
        copula = GaussianCopula(task.correlation, k_dim=USUAL_SITES)
        for hour in range(HORIZONS):
            np.quantile(task.totals(copula.rvs(SAMPLES, rng=hour).T, hour), LEVELS)

    # They differ by the sampler's rounding to knots, which shows most at the outermost levels.
    np.testing.assert_allclose(ours(), gathered(), atol=1e-3 * task.capacity.sum())
    fast = seconds(ours, 10)
    for name, other in (
        ("the plain loop", seconds(task.plain)),
        ("statsmodels", seconds(with_statsmodels)),
        ("cached draws gathered per site", seconds(gathered, 3)),
    ):
        measured = f"{other / fast:.1f} × ({1000 * fast:.0f} ms against {other:.2f} s)"
        yield Row(f"Aggregating one run, against {name}", measured)
    yield _monte_carlo_error(task)


def _monte_carlo_error(task: Problem, hours: tuple[int, ...] = (5, 23, 47)) -> Row:
    rng, chosen = np.random.default_rng(1), np.isin(np.arange(HORIZONS), hours)
    batches = (task.plain_uniforms(rng, 20_000) for _ in range(50))
    totals = np.hstack([[task.totals(uniforms, hour) for hour in hours] for uniforms in batches])
    truth = np.quantile(totals, TAILS, axis=1).T
    curves = (
        empirical_curves(Sampler(task.normals(s), task.capacity).totals(task.table, chosen))
        for s in range(10)
    )
    errors = np.abs([quantiles_at(curve, TAILS) - truth for curve in curves]) / task.capacity.sum()
    return Row(
        "Error of the 5% and 95% quantiles, against a million samples",
        f"worst {errors.max():.3%} of capacity, mean {errors.mean():.3%} (10 seeds, 3 hours)",
    )
