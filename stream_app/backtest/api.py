"""A backtest from start to finish."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

import pandas as pd
from msgspec.structs import replace

from stream_app.backtest.outlooks import write_spans_and_paths
from stream_app.backtest.processes import Recording, cores, record
from stream_app.backtest.result import Backtest
from stream_app.backtest.scoring import warm_up_end, with_outcomes
from stream_app.backtest.tables import Promises, intervals_table, quantiles_table, rows_of
from stream_app.errors import InputError, SettingError
from stream_app.files.checks import require_matching_actuals
from stream_app.files.fleet import Fleet
from stream_app.files.folder import read_fleet
from stream_app.files.results import as_frame, parquet_writer, result_folder
from stream_app.files.timeline import site_events, timeline
from stream_app.messages.events import FLEET, Event
from stream_app.messages.settings import FleetSettings
from stream_app.messages.times import parse_time
from stream_app.methods.catalog import METHODS, find_method, own_method

LEAST_SHARED_ISSUES = 100
MOST_SHARED_SITES = 200
"""A shorter backtest is over before a process has started. In a larger one, what every process
would do again outweighs the methods."""
NOTABLE_SHARE = 0.05


def backtest(
    fleet: Fleet | str | Path,
    *,
    methods: Sequence[str] | None = None,
    settings: FleetSettings | None = None,
    score_from: str | datetime | None = None,
    out: str | Path | None = None,
    fleet_id: str = "fleet",
    progress: Callable[[int], None] | None = None,
    calibrators: Mapping[str, object] | None = None,
    processes: int | None = None,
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
        calibrators: Your own, by name. Each runs on the copula, beside `methods`.
        processes: How many share the work. By default, one for each core where that pays. It
            does not change the result.
    """
    fleet = fleet if isinstance(fleet, Fleet) else read_fleet(fleet)
    require_matching_actuals(fleet)
    chosen = choose_methods(methods, has_system=fleet.system_forecasts is not None)
    settings = replace(settings or FleetSettings(), methods=chosen)
    if processes is None:
        pays = len(fleet.issues) >= LEAST_SHARED_ISSUES and len(fleet.sites) <= MOST_SHARED_SITES
        processes = cores() if pays else 1
    return backtest_events(
        fleet_id,
        timeline(fleet),
        settings,
        score_from,
        out,
        fleet.notes,
        progress,
        calibrators,
        processes,
        sorted({site.zone for site in site_events(fleet.sites).sites if site.zone}),
    )


def choose_methods(methods: Sequence[str] | None, has_system: bool) -> tuple[str, ...]:
    apply = [name for name, method in METHODS.items() if has_system or method.source != "system"]
    chosen = tuple(dict.fromkeys([methods] if isinstance(methods, str) else methods or apply))
    for name in FleetSettings(methods=chosen).methods:
        if not has_system and find_method(name).source == "system":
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
    calibrators: Mapping[str, object] | None = None,
    processes: int = 1,
    zones: Sequence[str] = (),
) -> Backtest:
    first = None if score_from is None else pd.Timestamp(parse_time(score_from, "score_from"))
    methods = {name: find_method(name) for name in settings.methods}
    for name, calibrator in (calibrators or {}).items():
        if name in METHODS:
            raise SettingError(f"{name!r} is a built-in method: give your calibrator another name")
        methods[name] = own_method(name, calibrator)
    folder = None if out is None else result_folder(out)
    recording = record(events, settings, methods, zones, max(processes, 1), progress)
    if not any(summary.blocks for _, summary in recording.spools):
        why = f": {recording.rejected[0].reason}" if recording.rejected else ""
        raise InputError(f"no forecast of a known site could be used{why}")
    runs = _write_intervals(recording, settings, folder)
    first = warm_up_end(runs) if first is None else first
    runs = with_outcomes(runs, recording.state, first)

    def load_intervals() -> pd.DataFrame:
        coverages = sorted(settings.coverages)
        return as_frame(
            intervals_table(rows, coverages) for rows in rows_of(recording, "intervals")
        )

    notes = [*notes, *_notes(runs, settings)]
    result = Backtest(fleet_id, settings, first, notes, runs, recording, load_intervals)
    if folder:
        write_spans_and_paths(recording, settings, folder)
        result.write_metrics(folder)
        result.write_report(folder / "report.html")
    return result


def _write_intervals(
    recording: Recording, settings: FleetSettings, folder: Path | None
) -> pd.DataFrame:
    """Returns the rows to score."""
    promises, coverages = Promises(), sorted(settings.coverages)
    with ExitStack() as files:
        intervals = quantiles = None
        if folder:
            intervals = files.enter_context(parquet_writer(folder / "intervals.parquet"))
            if settings.curve:
                quantiles = files.enter_context(parquet_writer(folder / "quantiles.parquet"))
            else:  # an earlier backtest's would pass for this one's
                (folder / "quantiles.parquet").unlink(missing_ok=True)
        for rows in rows_of(recording, "intervals"):
            promises.add(rows)
            if intervals:
                intervals(intervals_table(rows, coverages))
            if quantiles:
                quantiles(quantiles_table(rows))
    return promises.frame()


def _notes(runs: pd.DataFrame, settings: FleetSettings) -> list[str]:
    notes, scored = [], runs.loc[runs["scored"], "status"]
    if scored.empty:
        notes.append("No hour was scored: from score_from on, all are dark or lack readings.")
    elif warming := (scored == "warming_up").sum():
        notes.append(
            f"{warming:,} of {len(scored):,} scored intervals were still warming up, and so wide: "
            f"calibration needs {settings.min_history} past hours that are not dark."
        )
    if settings.refresh:
        notes.append(
            "Refresh is on, so the calibrated methods' overall scores are mostly of leads under 12 "
            "hours. Compare methods by lead."
        )
    if (share := runs.loc[runs["node"] == FLEET, "estimated"].mean()) >= NOTABLE_SHARE:
        notes.append(
            f"{share:.0%} of the targets were not scored, because a few meters were missing and an "
            "estimate is no outcome. --scored-missing-share admits them."
        )
    return notes
