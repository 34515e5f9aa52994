"""Intervals messages as a table."""

from collections.abc import Iterable
from datetime import datetime

import numpy as np
import pandas as pd

from stream_app.messages.outputs import Intervals


def utc_column(times: Iterable[datetime]) -> pd.DatetimeIndex:
    seconds = np.array([time.timestamp() for time in times], np.int64)
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC").as_unit("us")


def standing(messages: Iterable[Intervals]) -> list[Intervals]:
    """Without duplicates, and without those replaced by a revision of the same issue time."""
    latest: dict[tuple[str, str, str, datetime], Intervals] = {}
    for message in messages:
        key = message.fleet_id, message.method, message.node, message.issued_at
        if key not in latest or latest[key].revision < message.revision:
            latest[key] = message
    return list(latest.values())


def hours_frame(messages: list[Intervals]) -> pd.DataFrame:
    """One row for each message and target hour, without the bounds."""
    counts = [len(message.hours) for message in messages]
    hours = [hour for message in messages for hour in message.hours]
    return pd.DataFrame(
        {
            "method": pd.array([m.method for m in messages], "str").repeat(counts),
            "node": pd.array([m.node for m in messages], "str").repeat(counts),
            "issued_at": utc_column(m.issued_at for m in messages).repeat(counts),
            "start": utc_column(hour.start for hour in hours),
            "median_mw": np.array([hour.median_mw for hour in hours], float),
            "capacity_mw": np.array([hour.capacity_mw for hour in hours], float),
            "lead_hours": np.array([hour.lead_hours for hour in hours], np.int16),
            "status": pd.array([hour.status for hour in hours], "str"),
            "repeat": np.array([hour.repeat for hour in hours], bool),
        }
    )


def intervals_frame(messages: Iterable[Intervals]) -> pd.DataFrame:
    """One row for each method, node, issue time, target hour and coverage. Public.

    The columns are `method`, `node`, `issued_at`, `start`, `coverage`, `lower_mw`, `upper_mw`,
    `median_mw`, `capacity_mw`, `lead_hours`, `status` and `repeat`. A revision replaces what it
    revises.
    """
    kept = standing(messages)
    fleets = {message.fleet_id for message in kept}
    if len(fleets) > 1:
        raise ValueError(f"one table holds one fleet, but these are of {sorted(fleets)}")
    intervals = [hour.intervals for message in kept for hour in message.hours]
    frame = hours_frame(kept)
    frame = frame.take(np.repeat(np.arange(len(frame)), np.array(list(map(len, intervals)), int)))
    for position, name in enumerate(("coverage", "lower_mw", "upper_mw"), start=4):
        values = [getattr(interval, name) for some in intervals for interval in some]
        frame.insert(position, name, np.array(values, float))
    return frame.reset_index(drop=True)
