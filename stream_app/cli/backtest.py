"""`fleetband backtest`."""

import asyncio
import math
from pathlib import Path

import click
import pandas as pd
from msgspec.structs import replace
from rich.table import Table
from rich.text import Text

from stream_app.backtest.api import backtest, backtest_events, choose_methods
from stream_app.backtest.playing import prepare_process
from stream_app.backtest.processes import cores
from stream_app.backtest.result import Backtest
from stream_app.bus.history import read_history
from stream_app.cli.options import FLEET_SETTINGS, SERVERS, configured, fleet_name
from stream_app.cli.reading import read_options
from stream_app.cli.terminal import console, printable, progress_bar, share_of
from stream_app.config import Config
from stream_app.engine.counters import REPAIRED, SET_ASIDE
from stream_app.files.folder import read_fleet
from stream_app.files.options import ReadOptions
from stream_app.messages.events import FLEET
from stream_app.messages.times import parse_time, to_seconds
from stream_app.methods.catalog import METHODS

_SHOWN = (0.9, 0.8, 0.7, 0.6)


@click.command("backtest")
@click.argument("folder", required=False, type=click.Path(path_type=Path))
@click.option("--out", required=True, metavar="DIR", help="For the intervals, metrics and report.")
@click.option("--score-from", metavar="TIME", help="[default: the first calibrated hour]")
@click.option(
    "--method",
    "chosen",
    multiple=True,
    metavar="NAME",
    help=f"May be repeated. Of {', '.join(METHODS)}. [default: all that apply]",
)
@click.option("--from-topics", is_flag=True, help="Read the input topics, not a folder.")
@click.option("--since", metavar="TIME", help="With --from-topics: the first event time to use.")
@click.option("--until", metavar="TIME", help="With --from-topics: the event time to stop at.")
@click.option("--fleet-id", help="[default: the folder's name, or the topics' only fleet]")
@read_options
@configured(FLEET_SETTINGS, SERVERS)
def command(
    config: Config,
    folder: Path | None,
    out: str,
    score_from: str | None,
    chosen: tuple[str, ...],
    from_topics: bool,
    since: str | None,
    until: str | None,
    fleet_id: str | None,
    reading: ReadOptions,
) -> None:
    """Run the history in FOLDER through the engine that runs live, and score it.

    \b
    Examples:
      fleetband backtest my-fleet --out results
      fleetband backtest my-fleet --out results --score-from 2025-07-01 --method copula+cacp
      fleetband backtest --from-topics --since 2026-01-01 --until 2026-04-01 --out results
    """
    if from_topics == bool(folder):
        raise click.UsageError("give either a FOLDER or --from-topics")
    if folder and (since or until):
        raise click.UsageError("--since and --until go with --from-topics; try --score-from")
    first = parse_time(score_from, "--score-from") if score_from else None
    choose_methods(chosen, has_system=True)
    prepare_process()
    bar = progress_bar()
    task = bar.add_task("Backtesting", total=1)

    def progress(known_at: int) -> None:
        bar.update(task, completed=share_of(issues, known_at))

    if folder:
        name, fleet = fleet_name(fleet_id, folder), read_fleet(folder, reading)
        issues = fleet.issues
        with bar:
            result = backtest(
                fleet,
                methods=chosen,
                settings=config.settings_for(name),
                score_from=first,
                out=out,
                fleet_id=name,
                progress=progress,
            )
            bar.update(task, completed=1)
    else:
        begin = to_seconds(parse_time(since, "--since")) if since else -math.inf
        end = to_seconds(parse_time(until, "--until")) if until else math.inf
        name, spool = asyncio.run(read_history(config, fleet_id, begin, end))
        issues = pd.to_datetime(spool.issues(), unit="s", utc=True)
        methods = choose_methods(chosen, spool.has_system)
        settings = replace(config.settings_for(name), methods=methods)
        notes = [f"{spool.invalid} messages were invalid, in whole or part."] * bool(spool.invalid)
        with bar:
            result = backtest_events(
                name, spool.events(), settings, first, out, notes, progress, processes=cores()
            )
            bar.update(task, completed=1)
    _print(result, Path(out))


def _print(result: Backtest, out: Path) -> None:
    terminal = console()
    metrics = result.metrics[result.metrics["node"] == FLEET]
    if len(metrics):
        since = f"{result.score_from:%Y-%m-%d %H:%M} UTC"
        terminal.print(
            f"{printable(result.fleet_id)}: {metrics['hours'].max()} hours scored from {since}, "
            "as shares of capacity"
        )
        terminal.print(_table(metrics), soft_wrap=False)
    if verdict := result.gain_from_combining:
        terminal.print(printable(verdict))
        terminal.print(_ranking(result.providers), soft_wrap=False)
    for name, count in result.counters.items():
        if name in REPAIRED | SET_ASIDE:
            terminal.print(f"{count} {(REPAIRED | SET_ASIDE)[name]}")
    for note in result.notes:
        terminal.print(f"Note: {printable(note)}")
    more = "".join(
        f"{name}.parquet, " for name in ("spans", "paths") if getattr(result.settings, name)
    )
    terminal.print(f"Wrote intervals.parquet, {more}metrics.csv and report.html to {out}")


def _ranking(providers: pd.DataFrame) -> Table:
    table = Table("provider", box=None, pad_edge=False)
    for heading in ("site-hours", "loss MW", "combining saves", "last weight"):
        table.add_column(heading, justify="right")
    for one in providers[providers["site_id"].isna()].to_dict("records"):
        figures = f"{one['hours']:,} {one['loss_mw']:.3g} {one['gain']:.1%} {one['weight']:.0%}"
        table.add_row(Text(printable(one["provider"] or "(not stated)")), *figures.split())
    return table


def _table(metrics: pd.DataFrame) -> Table:
    table = Table("method", box=None, pad_edge=False)
    coverages = [c for c in _SHOWN if c in set(metrics["coverage"])]
    coverages = coverages or sorted(set(metrics["coverage"]), reverse=True)[:4]
    table.add_column("score")
    for coverage in coverages:
        table.add_column(f"{100 * coverage:g}%", justify="right")
    for method, rows in metrics.groupby("method", sort=False):
        chosen = rows.set_index("coverage").loc[coverages]
        for name, label, form in (
            ("picp", "PICP", ".1%"),
            ("aiw", "AIW", ".4f"),
            ("winkler", "Winkler", ".4f"),
        ):
            first = Text(str(method) if name == "picp" else "", style="bold")
            table.add_row(first, label, *(format(value, form) for value in chosen[name]))
    return table
