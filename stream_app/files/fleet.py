"""A fleet's tables in their one clean form, whatever they were read from."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from stream_app.errors import SettingError

STEPS = (15, 30, 60)
"""The minutes that a forecast's row may be brought to."""


class Unaveraged(NamedTuple):
    """What the reader knows beyond a fleet's hourly tables."""

    hours: pd.DataFrame | None = None  # the actuals, which for some providers are hourly means
    readings: pd.DataFrame | None = None  # of these
    system_hours: pd.DataFrame | None = None
    system_runs: Callable[[int], pd.DataFrame] | None = None  # of these, at a step
    targets: pd.DataFrame | None = None  # `site_id` and `start` of some forecasts


@dataclass(frozen=True)
class Fleet:
    """Times are UTC and label the start of the interval; power is mean MW. Public.

    Values are as the source gave them: NaNs, crossing quantiles, duplicates, revisions and unknown
    sites are left for the engine, which treats them the same way live and in a backtest.

    Attributes:
        sites: `site_id`, `capacity_mw`, and always `technology`, `latitude`, `longitude`, `zone`,
            `provider`, `effective_from`, `effective_until` and `availability`, from 0 to 1 (null
            where not given). A site has one row for each period.
        forecasts: `forecasts(step=60)` yields frames of `site_id`, `issued_at`, `start` and one
            float column per level, labelled by the level as a float (0.1), ascending. NaN means
            not given. Only where the source has them, there are also `available_at`, `provider`
            ("" for none), `member` (-1 for none) and `point_mw`. A row has quantiles or a point.
            Rows of less than `step` minutes are averaged to it, and longer ones are kept; below
            60, a column `minutes` says which is which. Rows come in order of `available_at`, by
            default `issued_at`, and one hour of those times never spans two frames. Rows that
            repeat a key keep the source's order. Can be called again.
        actuals: `site_id`, `start`, `minutes` (5, 15, 30 or 60), `power_mw`, `reported_at` (the
            interval's end where not given), `revision` (0 where not given) and `flag` ("" where
            not given), in the source's order.
        issues: Every distinct `available_at` of `forecasts`, by default `issued_at`, ascending.
        system_forecasts: As an hourly frame of `forecasts`, without `site_id`; or None.
        notes: What the reader repaired, set aside or finds suspicious, one sentence each.
        system_actuals: As `actuals`, with `zone` ("" for the whole fleet) for `site_id`; or None.
    """

    sites: pd.DataFrame
    forecasts: Callable[..., Iterator[pd.DataFrame]]
    actuals: pd.DataFrame
    issues: pd.DatetimeIndex
    system_forecasts: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)
    system_actuals: pd.DataFrame | None = None
    _read: Unaveraged = field(default=Unaveraged(), repr=False)

    def __post_init__(self) -> None:
        """A caller's own `forecasts` need not take a step. Its rows are hours."""
        if not inspect.signature(hourly := self.forecasts).parameters:
            object.__setattr__(
                self, "forecasts", lambda step=60: (_as_hours(frame, step) for frame in hourly())
            )

    def readings(self, step: int = 60) -> pd.DataFrame:
        """`actuals`; below 60, as a provider's files had them before they became hours. Public."""
        finer = checked_step(step) < 60 and self._read.hours is self.actuals
        return self._read.readings if finer and self._read.readings is not None else self.actuals

    def system_runs(self, step: int = 60) -> pd.DataFrame | None:
        """`system_forecasts` as one frame of `forecasts(step)`. Public."""
        if self.system_forecasts is None:
            return None
        ours = self._read.system_hours is self.system_forecasts  # unless a caller replaced it
        if ours and self._read.system_runs and step != 60:
            return self._read.system_runs(step)
        return _as_hours(self.system_forecasts, step)


def checked_step(step: int) -> int:
    if step not in STEPS:
        raise SettingError(f"the step is {step!r}, not 15, 30 or 60 minutes")
    return step


def _as_hours(frame: pd.DataFrame, step: int) -> pd.DataFrame:
    return frame if checked_step(step) == 60 or "minutes" in frame else frame.assign(minutes=60)
