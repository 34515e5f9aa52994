"""Whether the actuals are of the forecasts' sites and times."""

from collections.abc import Collection
from itertools import chain

import pandas as pd

from stream_app.errors import InputError
from stream_app.files.fleet import Fleet
from stream_app.files.notes import listed


def stranger_warnings(sites: pd.DataFrame, actuals: pd.DataFrame) -> list[str]:
    strangers = sorted(set(actuals["site_id"].unique()) - set(sites["site_id"]))
    if not strangers or sites.empty:
        return []
    return [
        f"The actuals of {listed(strangers)} match no site. "
        f"If they are other names for sites, pass --alias {strangers[0] + '=SITE'!r} for each."
    ]


def require_matching_actuals(fleet: Fleet) -> None:
    """Refuse a fleet that has actuals, none of which could be scored, and say why."""
    totals = fleet.system_actuals
    actuals = fleet.actuals if totals is None or len(fleet.actuals) else totals
    if not len(actuals := actuals[actuals["power_mw"].notna()]) or not len(fleet.issues):
        return
    if "zone" in actuals and not actuals["zone"].isin(["", *fleet.sites["zone"].dropna()]).any():
        zones = listed(actuals["zone"].unique())
        raise InputError(f"the system actuals of {zones} match no site's zone")
    if totals is None and (strangers := stranger_warnings(fleet.sites, actuals)):
        capacity = fleet.sites.groupby("site_id")["capacity_mw"].max()
        if 2 * capacity[capacity.index.isin(actuals["site_id"].unique())].sum() <= capacity.sum():
            raise InputError(f"nothing can be scored. {strangers[0]}")
    on_step = actuals["start"].dt.minute % actuals["minutes"] == 0
    times = pd.DatetimeIndex(actuals["start"][on_step].unique())
    hours, spans, forecast = times[times.second == 0].floor("h"), [], set()
    for frame in chain([fleet._read.targets], fleet.forecasts()):
        if frame is not None and len(frame):
            forecast |= set(frame["site_id"].unique())
            spans += [frame["start"].min(), frame["start"].max()]
            metered = totals is not None or not forecast.isdisjoint(actuals["site_id"].unique())
            if metered and frame["start"].dt.floor("h").isin(hours).any():
                return
    if not spans:
        return
    if not metered:
        cause = f"the forecasts are of {listed(sorted(forecast))}, and no actuals are: pass --alias"
    elif not len(hours):
        cause = f"no reading starts on the clock's steps, as {actuals['start'].iloc[0]} shows"
    else:
        cause = f"the actuals ({_span(hours)} UTC) do not overlap the forecasts ({_span(spans)})"
    raise InputError(f"nothing can be scored: {cause}")


def _span(times: Collection[pd.Timestamp]) -> str:
    return f"{min(times):%Y-%m-%d %H:%M} to {max(times):%Y-%m-%d %H:%M}"
