"""A fleet from pandas frames."""

import pandas as pd

from stream_app.files.fleet import Fleet
from stream_app.files.options import ReadOptions


def clean_sites(frame: pd.DataFrame, options: ReadOptions | None = None) -> pd.DataFrame:
    text = ["technology", "zone", "provider"]
    periods = ["effective_from", "effective_until"]
    sites = frame.reindex(
        columns=["site_id", "capacity_mw", "latitude", "longitude", *text, *periods]
    )
    for name in periods:
        sites[name] = pd.to_datetime(sites[name], utc=True)
    return sites.astype({"site_id": str, "capacity_mw": float})


def clean_forecasts(frame: pd.DataFrame, options: ReadOptions | None = None) -> pd.DataFrame:
    levels = {c: round(float(c[1:]) / 100, 6) for c in frame if str(c).startswith("q")}
    frame = frame.rename(columns=levels)
    for name in ("issued_at", "start"):
        frame[name] = pd.to_datetime(frame[name], utc=True)
    return frame.sort_values("issued_at", kind="stable", ignore_index=True)


def clean_actuals(frame: pd.DataFrame, options: ReadOptions | None = None) -> pd.DataFrame:
    frame = frame.assign(start=pd.to_datetime(frame["start"], utc=True))
    for name, default in {"minutes": 60, "revision": 0, "flag": ""}.items():
        frame[name] = frame[name].fillna(default) if name in frame else default
    end = frame["start"] + pd.to_timedelta(frame["minutes"], unit="min")
    frame["reported_at"] = pd.to_datetime(frame.get("reported_at", end), utc=True).fillna(end)
    return frame


def fleet_from_frames(
    sites: pd.DataFrame,
    forecasts: pd.DataFrame,
    actuals: pd.DataFrame,
    system_forecasts: pd.DataFrame | None = None,
    options: ReadOptions | None = None,
) -> Fleet:
    runs = clean_forecasts(forecasts, options)
    return Fleet(
        clean_sites(sites, options),
        lambda: iter([runs]),
        clean_actuals(actuals, options),
        pd.DatetimeIndex(runs["issued_at"].unique()),
        None if system_forecasts is None else clean_forecasts(system_forecasts, options),
    )
