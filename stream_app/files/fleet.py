"""A fleet's tables in their one clean form, whatever they were read from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Fleet:
    """Times are UTC and label the start of the interval; power is mean MW. Public.

    Values are as the source gave them: NaNs, crossing quantiles, duplicates, revisions and unknown
    sites are left for the engine, which treats them the same way live and in a backtest.

    Attributes:
        sites: `site_id`, `capacity_mw`, and always `technology`, `latitude`, `longitude`, `zone`,
            `provider`, `effective_from`, `effective_until` (null where not given). A site has one
            row for each period.
        forecasts: Yields frames of `site_id`, `issued_at`, `start` and one float column per level,
            labelled by the level as a float (0.1), ascending. NaN means not given. Frames come in
            order of `issued_at`, and one hour of issue times never spans two frames. Rows that
            repeat a key keep the source's order. Can be called again.
        actuals: `site_id`, `start`, `minutes` (5, 15, 30 or 60), `power_mw`, `reported_at` (the
            interval's end where not given), `revision` (0 where not given) and `flag` ("" where
            not given), in the source's order.
        issues: Every distinct `issued_at` of `forecasts`, ascending.
        system_forecasts: As a frame of `forecasts`, without `site_id`.
        notes: What the reader repaired, set aside or finds suspicious, one sentence each.
    """

    sites: pd.DataFrame
    forecasts: Callable[[], Iterator[pd.DataFrame]]
    actuals: pd.DataFrame
    issues: pd.DatetimeIndex
    system_forecasts: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)
