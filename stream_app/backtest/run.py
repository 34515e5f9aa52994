"""Plays events through the engine in event time, and keeps what scoring needs."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from msgspec.structs import replace

from stream_app.engine.composition import CURVE_LEVELS
from stream_app.engine.engine import Engine
from stream_app.engine.state import State
from stream_app.messages.events import Configure, Event, Record
from stream_app.messages.frames import hours_frame, standing
from stream_app.messages.outputs import Intervals, Rejected
from stream_app.messages.settings import FleetSettings
from stream_app.methods.levels import LEVELS

MOST_REJECTED = 200
"""Kept as examples. The counters have the totals."""
_FLUSH_HOURS = 5000
_KEPT_LEVELS = np.searchsorted(CURVE_LEVELS, LEVELS).tolist()


@dataclass
class Played:
    """What a run of the engine left behind."""

    runs: pd.DataFrame = field(default_factory=pd.DataFrame)
    """`hours_frame`, with `site_medians_mw` and a column of MW for each of `LEVELS`."""
    archive: State = field(default_factory=State)
    """The sites, outcomes and normal scores of all hours, also those the engine has forgotten."""
    rejected: list[Rejected] = field(default_factory=list)


def play(
    fleet_id: str,
    events: Iterable[tuple[int, Event]],
    settings: FleetSettings,
    sink: Callable[[list[Intervals]], None],
    progress: Callable[[int], None] | None = None,
) -> Played:
    """Hand `sink` the intervals a few cycles at a time, so that a long run needs little memory."""
    engine, played = Engine(fleet_id, monitor=False), Played()
    engine.apply(Record(0, Configure(replace(settings, curve=True))))
    waiting: list[Intervals] = []
    runs, hours, now = [], 0, time.time()
    for known_at, event in events:
        # Live, an event dated in the future arrives now and is refused. So too here.
        outputs = engine.apply(Record(min(known_at, now), event))
        for output in outputs:
            if isinstance(output, Rejected) and len(played.rejected) < MOST_REJECTED:
                played.rejected.append(output)
            elif isinstance(output, Intervals):
                if hours >= _FLUSH_HOURS and output.cycle > waiting[-1].cycle:
                    runs.append(_flush(waiting, sink))
                    waiting, hours = [], 0
                waiting.append(output)
                hours += len(output.hours)
        if outputs:
            _archive(engine.state, played.archive)
            if progress:
                progress(known_at)
    engine.settle_all()
    _archive(engine.state, played.archive)
    played.runs = pd.concat([*runs, _flush(waiting, sink)], ignore_index=True)
    played.archive.sites, played.archive.core = engine.state.sites, engine.state.core
    return played


def _flush(messages: list[Intervals], sink: Callable[[list[Intervals]], None]) -> pd.DataFrame:
    messages = standing(messages)
    sink(messages)
    hours = [hour for message in messages for hour in message.hours]
    curves = [[(hour.quantiles_mw or [])[k] for k in _KEPT_LEVELS] for hour in hours]
    frame = hours_frame(messages)
    frame["site_medians_mw"] = np.array([hour.site_medians_mw for hour in hours], float)
    levels = pd.DataFrame(np.array(curves, np.float32).reshape(-1, len(LEVELS)), columns=LEVELS)
    return pd.concat([frame, levels], axis=1)


def _archive(state: State, archive: State) -> None:
    for key in state.tables.changed:
        if key in state.tables and key[0].startswith(("outcomes/", "scores")):
            archive.tables[key] = state.tables[key]
    state.forget_changes()
