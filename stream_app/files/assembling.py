"""A fleet from its tables, wherever they came from."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd
import pyarrow as pa

from stream_app.files.actuals import read_actuals, read_system_actuals
from stream_app.files.checks import scale_warnings, shift_warnings
from stream_app.files.fleet import STEPS, Fleet
from stream_app.files.forecasts import Forecasts
from stream_app.files.notes import Notes
from stream_app.files.sites import read_sites
from stream_app.files.table import Table

KINDS = ("sites", "forecasts", "actuals", "system_forecasts", "system_actuals")


@dataclass
class Tables:
    """Each kind of table may come in several parts, or none."""

    sites: list[Table] = field(default_factory=list)
    forecasts: list[Table] = field(default_factory=list)
    actuals: list[Table] = field(default_factory=list)
    system_forecasts: list[Table] = field(default_factory=list)
    system_actuals: list[Table] = field(default_factory=list)
    tidy_actuals: Callable[[pd.DataFrame], pd.DataFrame] | None = None


def assemble(tables: Tables, notes: Notes) -> Fleet:
    sites = read_sites(tables.sites)
    forecasts = Forecasts(tables.forecasts, sites) if tables.forecasts else None
    actuals = read_actuals(tables.actuals, sites)
    if tables.tidy_actuals:
        actuals = tables.tidy_actuals(actuals)
    by_step = {}
    if tables.system_forecasts:
        runs = Forecasts(tables.system_forecasts, sites, system=True)
        by_step = {step: runs.whole(step) for step in STEPS} if len(runs.issues) else {}
    system, totals = by_step.get(60), read_system_actuals(tables.system_actuals, sites)
    sample = forecasts.sample if forecasts else pd.DataFrame(columns=["site_id", "median"])
    warnings = scale_warnings(sites, sample, actuals)
    if forecasts:
        warnings += shift_warnings(forecasts.followed, actuals)
    if system is not None and len(system) and len(sites):
        warnings += _system_warnings(system, sites)
    pa.default_memory_pool().release_unused()
    return Fleet(
        sites,
        forecasts.frames if forecasts else lambda step=60: iter(()),
        actuals,
        forecasts.issues if forecasts else pd.DatetimeIndex([], dtype="datetime64[us, UTC]"),
        system,
        notes.sentences() + warnings,
        totals if len(totals) else None,
        by_step,
    )


def _system_warnings(system: pd.DataFrame, sites: pd.DataFrame) -> list[str]:
    capacity = sites.groupby("site_id")["capacity_mw"].max().sum()
    high = system.select_dtypes("float32").median(axis=1).quantile(0.95)
    if not capacity or not (high > 1.5 * capacity or 0 < high < 0.002 * capacity):
        return []
    return [
        f"The system forecasts reach {high:,.4g} MW, which does not fit the sites' capacity of "
        f"{capacity:,.4g} MW. Check their unit, and that they are of these sites alone."
    ]
