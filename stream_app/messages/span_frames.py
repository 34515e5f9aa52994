"""Spans and paths messages as tables."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from stream_app.messages.frames import utc_column
from stream_app.messages.spans import Paths, Spans

M = TypeVar("M", Spans, Paths)


def spans_frame(messages: Iterable[Spans]) -> pd.DataFrame:
    """One row for each method, node, issue time, span and coverage. Public.

    The columns are `method`, `node`, `issued_at`, `kind`, `start`, `end`, `coverage`, `lower`,
    `upper`, `median` and `status`. A revision replaces what it revises.
    """
    kept = _standing(messages)
    rows = [(span, i) for message in kept for span in message.spans for i in span.intervals]
    return pd.DataFrame(
        {
            **_keys(kept, [sum(len(span.intervals) for span in m.spans) for m in kept]),
            "kind": pd.array([span.kind for span, _ in rows], "str"),
            "start": utc_column(span.start for span, _ in rows),
            "end": utc_column(span.end for span, _ in rows),
            "coverage": np.array([interval.coverage for _, interval in rows], float),
            "lower": np.array([interval.lower for _, interval in rows], float),
            "upper": np.array([interval.upper for _, interval in rows], float),
            "median": np.array([span.median for span, _ in rows], float),
            "status": pd.array([span.status for span, _ in rows], "str"),
        }
    )


def paths_frame(messages: Iterable[Paths]) -> pd.DataFrame:
    """One row for each method, node, issue time, path and step. Public.

    The columns are `method`, `node`, `issued_at`, `path`, `start` and `power_mw`. A revision
    replaces what it revises.
    """
    kept = _standing(messages)

    def joined(parts: Iterable[Any], dtype: Any) -> np.ndarray:
        return np.concatenate([np.empty(0, dtype), *map(np.ravel, parts)], dtype=dtype)

    numbers = ((m.first_path + np.arange(len(m.power_mw))).repeat(len(m.starts)) for m in kept)
    starts = (
        np.tile(utc_column(m.starts).tz_convert(None).to_numpy(), len(m.power_mw)) for m in kept
    )
    return pd.DataFrame(
        {
            **_keys(kept, [len(m.power_mw) * len(m.starts) for m in kept]),
            "path": joined(numbers, np.int32),
            "start": pd.DatetimeIndex(joined(starts, "datetime64[us]"), tz="UTC"),
            "power_mw": joined((m.power_mw for m in kept), float),
        }
    )


def _standing(messages: Iterable[M]) -> list[M]:
    """Without duplicates, and without those replaced by a revision of the same issue time."""
    distinct = list({message.id: message for message in messages}.values())
    if len(fleets := {message.fleet_id for message in distinct}) > 1:
        raise ValueError(f"one table holds one fleet, but these are of {sorted(fleets)}")
    newest: dict[tuple[str, str, datetime], int] = {}
    for message in sorted(distinct, key=lambda message: message.revision):
        newest[message.method, message.node, message.issued_at] = message.revision
    return [m for m in distinct if m.revision == newest[m.method, m.node, m.issued_at]]


def _keys(messages: list[M], counts: list[int]) -> dict[str, Any]:
    repeats = np.array(counts, int)
    return {
        "method": pd.array([m.method for m in messages], "str").repeat(repeats),
        "node": pd.array([m.node for m in messages], "str").repeat(repeats),
        "issued_at": utc_column(m.issued_at for m in messages).repeat(repeats),
    }
