"""A fleet from its tables, wherever they came from."""

import numpy as np
import pandas as pd
import pyarrow as pa

from stream_app.errors import InputError
from stream_app.files.checks import implausible, shift_warnings, stranger_warnings
from stream_app.files.fleet import Fleet, Unaveraged
from stream_app.files.grid import Tables
from stream_app.files.notes import Notes
from stream_app.files.options import ReadOptions
from stream_app.files.tables.actuals import read_actuals, read_system_actuals
from stream_app.files.tables.forecasts import NO_SAMPLE, Forecasts
from stream_app.files.tables.sites import read_sites, sites_named, totals_of


def assemble(tables: Tables, options: ReadOptions, notes: Notes, partial: bool = False) -> Fleet:
    """Unless it is `partial`, a fleet without a sites table gets one from its other tables."""
    sites = read_sites(tables.sites)
    forecasts = Forecasts(tables.forecasts, sites) if tables.forecasts else None
    sample = forecasts.sample if forecasts else NO_SAMPLE
    named = sites
    if forecasts and not tables.sites:
        named = sites_named(pd.Series(np.nan, forecasts.ids))
    readings = read_actuals(tables.actuals, named)
    actuals = tables.tidy_actuals(readings) if tables.tidy_actuals else readings
    totals = read_system_actuals(tables.system_actuals, named)
    runs = Forecasts(tables.system_forecasts, sites, True) if tables.system_forecasts else None
    system = runs.whole() if runs and len(runs.issues) else None
    doubts = implausible(sites, sample, actuals)
    if runs or len(totals):
        whole = totals.rename(columns={"zone": "site_id"})
        medians = runs.sample if runs else NO_SAMPLE
        doubts += implausible(totals_of(sites), medians, whole, "system ")
    if doubts and not options.keep_implausible:
        raise InputError(f"{doubts[0]} If they are right as they are, pass --keep-implausible.")
    if forecasts:
        doubts += shift_warnings(forecasts.followed, actuals)
        if not tables.sites and not partial:
            sites = _sites_from(forecasts, actuals, notes)
    pa.default_memory_pool().release_unused()
    return Fleet(
        sites,
        forecasts.frames if forecasts else lambda step=60: iter(()),
        actuals,
        forecasts.issues if forecasts else pd.DatetimeIndex([], dtype="datetime64[us, UTC]"),
        system,
        notes.sentences() + doubts + stranger_warnings(sites, actuals),
        totals if len(totals) else None,
        Unaveraged(actuals, readings, system, runs.whole if runs else None, sample),
    )


def _sites_from(forecasts: Forecasts, actuals: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Each site's capacity is about the highest value seen, but for a few wild ones."""
    peaks = []
    for frame in (forecasts.sample, actuals):
        power = frame["power_mw"].where(np.isfinite(frame["power_mw"]) & (frame["power_mw"] > 0))
        by_site = power.astype(float).groupby(frame["site_id"])
        peaks.append(np.minimum(by_site.max(), 1.5 * by_site.quantile(0.99)))
    cause = "there is no sites table, so each site's capacity is the highest value in the whole "
    cause += "history, which live use cannot know: add sites.csv with site_id and capacity_mw"
    notes.add("", cause)
    highest = pd.concat(peaks, axis=1).max(axis=1)
    return sites_named(highest.reindex(forecasts.ids).fillna(0).round(3))
