"""A backtest from start to finish."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from msgspec.structs import replace

from stream_app.backtest.result import Backtest
from stream_app.backtest.run import play
from stream_app.backtest.scoring import warm_up_end, with_outcomes
from stream_app.engine.composition import CURVE_LEVELS
from stream_app.errors import InputError, SettingError
from stream_app.files.fleet import Fleet
from stream_app.files.folder import read_fleet
from stream_app.files.results import parquet_writer, result_folder
from stream_app.files.timeline import timeline
from stream_app.messages.events import Event
from stream_app.messages.frames import hours_frame, intervals_frame
from stream_app.messages.outputs import Intervals
from stream_app.messages.settings import FleetSettings
from stream_app.messages.times import parse_time
from stream_app.methods.catalog import METHODS


def backtest(
    fleet: Fleet | str | Path,
    *,
    methods: Sequence[str] | None = None,
    settings: FleetSettings | None = None,
    score_from: str | datetime | None = None,
    out: str | Path | None = None,
    fleet_id: str = "fleet",
    progress: Callable[[int], None] | None = None,
) -> Backtest:
    """Run a fleet's history through the engine that runs live, and score the result. Public.

    Args:
        fleet: A fleet folder, or what `read_fleet` or `fleet_from_frames` returned.
        methods: By default, all that apply. `settings.methods` is not used.
        settings: Coverages, the calibration window and so on, as a worker takes them.
        score_from: The first target hour to score. By default, the first that was calibrated.
        out: A folder for intervals.parquet, the metrics and report.html.
        fleet_id: Names the report. It does not change the result.
        progress: Called with the event time reached, in epoch seconds.
    """
    fleet = fleet if isinstance(fleet, Fleet) else read_fleet(fleet)
    chosen = choose_methods(methods, has_system=fleet.system_forecasts is not None)
    settings = replace(settings or FleetSettings(), methods=chosen)
    return backtest_events(
        fleet_id, timeline(fleet), settings, score_from, out, fleet.notes, progress
    )


def choose_methods(methods: Sequence[str] | None, has_system: bool) -> tuple[str, ...]:
    apply = [name for name, method in METHODS.items() if has_system or method.source != "system"]
    chosen = tuple(dict.fromkeys([methods] if isinstance(methods, str) else methods or apply))
    for name in FleetSettings(methods=chosen).methods:
        if name not in apply:
            raise SettingError(f"the method {name} needs system_forecasts, and there are none")
    return chosen


def backtest_events(
    fleet_id: str,
    events: Iterable[tuple[int, Event]],
    settings: FleetSettings,
    score_from: str | datetime | None,
    out: str | Path | None,
    notes: list[str],
    progress: Callable[[int], None] | None,
) -> Backtest:
    first = None if score_from is None else pd.Timestamp(parse_time(score_from, "score_from"))
    folder = None if out is None else result_folder(out)
    frames: list[pd.DataFrame] = []
    with ExitStack() as files:
        keep: Callable[[pd.DataFrame], None] = frames.append
        keep_curves = None
        if folder:
            keep = files.enter_context(parquet_writer(folder / "intervals.parquet"))
            if settings.curve:
                keep_curves = files.enter_context(parquet_writer(folder / "quantiles.parquet"))

        def sink(messages: list[Intervals]) -> None:
            keep(intervals_frame(messages))
            if keep_curves:
                keep_curves(_curves_frame(messages))

        played = play(fleet_id, events, settings, sink, progress)
        if played.runs.empty:
            why = f": {played.rejected[0].reason}" if played.rejected else ""
            raise InputError(f"no forecast of a known site could be used{why}")

    def load_intervals() -> pd.DataFrame:
        if folder:
            return pd.read_parquet(folder / "intervals.parquet")
        return pd.concat(frames, ignore_index=True)

    first = warm_up_end(played.runs) if first is None else first
    runs = with_outcomes(played, first)
    notes = [*notes, *_notes(runs, settings)]
    result = Backtest(fleet_id, settings, first, notes, runs, played, load_intervals)
    if folder:
        if not settings.curve:  # an earlier backtest's would pass for this one's
            (folder / "quantiles.parquet").unlink(missing_ok=True)
        result.write_metrics(folder)
        result.write_report(folder / "report.html")
    return result


def _curves_frame(messages: list[Intervals]) -> pd.DataFrame:
    names = [f"q{100 * level:g}" for level in CURVE_LEVELS]
    curves = [hour.quantiles_mw for message in messages for hour in message.hours]
    table = pd.DataFrame(np.array(curves, float).reshape(-1, len(names)), columns=names)
    return pd.concat([hours_frame(messages), table], axis=1)


def _notes(runs: pd.DataFrame, settings: FleetSettings) -> list[str]:
    scored = runs.loc[runs["scored"], "status"]
    if scored.empty:
        return ["No hour was scored: none from score_from on is lit and has enough readings."]
    if warming := (scored == "warming_up").sum():
        return [
            f"{warming:,} of {len(scored):,} scored intervals were still warming up, and so wide: "
            f"calibration needs {settings.min_history} lit hours."
        ]
    return []
