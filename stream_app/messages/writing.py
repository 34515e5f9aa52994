"""Events to public JSON: the inverse of `parsing`."""

import hashlib
from typing import Any, NamedTuple

import msgspec
import numpy as np
import orjson

from stream_app.messages.events import (
    FLEET,
    SYSTEM,
    Actuals,
    Event,
    Forecast,
    Reading,
    Site,
    Sites,
    SystemActuals,
    Tick,
)
from stream_app.messages.times import to_text


class Outgoing(NamedTuple):
    kind: str
    key: bytes
    value: bytes


def write(fleet_id: str, event: Event) -> Outgoing:
    """Keyed by fleet, so that one fleet's messages keep their order on a topic."""
    key = fleet_id.encode()
    body: dict[str, Any]
    match event:
        case Sites(sites):
            kind, body = "sites", {"sites": [_site(site) for site in sites]}
            # The topic is compacted: only a message about the same periods may replace this one.
            periods = orjson.dumps([(site.site_id, site.effective_from) for site in sites])
            key += b"/" + hashlib.sha256(periods).hexdigest()[:16].encode()
        case Forecast():
            kind, body = "forecasts", _forecast(event)
        case Actuals(readings):
            kind, body = "actuals", {"readings": list(map(_reading, readings))}
        case SystemActuals(readings):
            rows = list(map(_reading, readings))
            for row in rows:
                if (node := row.pop("site_id")) != FLEET:
                    row["zone"] = node
            kind, body = "system_actuals", {"readings": rows}
        case Tick(int(through)):
            kind, body = "tick", {"through": to_text(through)}
        case _:
            raise TypeError(f"{event!r} has no public form")
    document = {"schema_version": 1, "fleet_id": fleet_id, **body}
    return Outgoing(kind, key, orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY))


def _site(site: Site) -> dict[str, Any]:
    return {
        name: to_text(value) if name.startswith("effective_") else value
        for name, value in msgspec.structs.asdict(site).items()
        if value is not None
    }


def _reading(reading: Reading) -> dict[str, Any]:
    times = {"start": to_text(reading.start), "reported_at": to_text(reading.reported_at)}
    return msgspec.structs.asdict(reading) | times


def _forecast(forecast: Forecast) -> dict[str, Any]:
    starts = np.datetime_as_string(forecast.starts.astype("datetime64[s]"), timezone="UTC")
    body: dict[str, Any] = {
        **({"scope": "system"} if forecast.site_id == SYSTEM else {"site_id": forecast.site_id}),
        "issued_at": to_text(forecast.issued_at),
        "revision": forecast.revision,
        "minutes": forecast.minutes,
        "starts": starts.tolist(),
    }
    if forecast.available_at is not None:
        body["available_at"] = to_text(forecast.available_at)
    if forecast.provider:
        body["provider"] = forecast.provider
    if forecast.levels or forecast.points is None:
        body["levels"] = forecast.levels
        body["quantiles_mw"] = np.ascontiguousarray(forecast.quantiles)
    if forecast.points is not None:
        body["point_mw"] = np.ascontiguousarray(forecast.points)
    if forecast.members is not None:
        body["member"] = [None if one < 0 else one for one in forecast.members.tolist()]
    return body
