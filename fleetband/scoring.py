"""Reads intervals from quantiles, and scores them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fleetband.inputs import Levels, Values, actuals_for, at_levels, read_curves
from stream_app.errors import InputError, SettingError
from stream_app.methods.arrays import Floats
from stream_app.methods.scores import covered, crps, pinball, winkler


def interval(forecast: Values, coverage: float = 0.9, *, levels: Levels = None) -> pd.DataFrame:
    """The columns `lower`, `median` and `upper` of the central interval with this coverage."""
    given, quantiles = read_curves(forecast, levels)
    return pd.DataFrame(
        at_levels(given, quantiles, _levels_of(coverage, given)),
        forecast.index if isinstance(forecast, pd.DataFrame) else None,
        ["lower", "median", "upper"],
    )


def score(
    forecast: Values,
    actual: Values,
    coverages: Sequence[float] = (0.6, 0.7, 0.8, 0.9),
    *,
    levels: Levels = None,
) -> pd.DataFrame:
    """Scores of all hours that have both a forecast and an actual, with a row for each coverage.

    `picp` is the share of hours that the interval held, and `aiw` its mean width. All but `hours`
    and `picp` are in the unit of the input. `pinball` and `crps` judge all the quantiles given.
    """
    given, quantiles = read_curves(forecast, levels)
    outcomes = actuals_for(forecast, actual, len(quantiles))
    both = np.isfinite(outcomes + quantiles[:, 0])
    if not both.any():
        raise InputError("no hour has both a forecast and an actual")
    quantiles, outcomes, rows = quantiles[both], outcomes[both], []
    for coverage in coverages:
        lower, _, upper = at_levels(given, quantiles, _levels_of(coverage, given)).T
        hits, scores = covered(outcomes, lower, upper), winkler(outcomes, lower, upper, coverage)
        rows.append((len(outcomes), hits.mean(), (upper - lower).mean(), scores.mean()))
    index = pd.Index(coverages, name="coverage")
    return pd.DataFrame(rows, index, ["hours", "picp", "aiw", "winkler"]).assign(
        pinball=pinball(outcomes[:, None], quantiles, given).mean(),
        crps=crps(outcomes, quantiles, given).mean(),
    )


def _levels_of(coverage: float, given: Floats) -> Floats:
    if not 0 < coverage < 1:
        raise SettingError(f"a coverage lies between 0 and 1, unlike {coverage}")
    wanted = np.round([(1 - coverage) / 2, 0.5, (1 + coverage) / 2], 9)
    if wanted[0] < given[0].round(9) or wanted[-1] > given[-1].round(9):
        raise SettingError(
            f"a coverage of {coverage:g} needs the levels {wanted[0]:g} and {wanted[-1]:g}, "
            f"and the quantiles reach from {given[0]:g} to {given[-1]:g}"
        )
    return wanted
