"""`fleetband convert`."""

from pathlib import Path

import click

from stream_app.cli.reading import read_options
from stream_app.cli.terminal import printable
from stream_app.errors import InputError
from stream_app.files.fleet import STEPS
from stream_app.files.folder import read_sources
from stream_app.files.options import ReadOptions
from stream_app.files.results import result_folder
from stream_app.files.writing import write_fleet


@click.command("convert")
@click.argument(
    "sources",
    metavar="SOURCE...",
    nargs=-1,
    required=True,
    type=click.Path(path_type=Path, readable=False),
)
@click.option("--out", required=True, metavar="DIR", help="The fleet folder to write.")
@click.option("--replace", is_flag=True, help="Even if DIR holds converted tables already.")
@click.option(
    "--step",
    type=click.Choice(list(map(str, STEPS))),
    default="60",
    help="Average shorter forecast rows to this many minutes. [default: 60]",
)
@read_options
def command(
    sources: tuple[Path, ...], out: str, replace: bool, step: str, reading: ReadOptions
) -> None:
    """Write the files or folders SOURCE as a clean fleet folder: UTC, MW, Parquet.

    `backtest` and `publish` take the same flags, so this step can be left out.

    \b
    Examples:
      fleetband convert --format elia downloads --out belgium
      fleetband convert --format perform MISO/2019/Solar --out miso
      fleetband convert exports --timezone Europe/Berlin --unit kW --out north
    """
    fleet = read_sources(sources, reading, partial=True)
    for note in fleet.notes:
        click.echo(f"Note: {printable(note)}", err=True)
    counts = write_fleet(fleet, result_folder(out), replace, int(step))
    if not counts:
        raise InputError(f"{sources[0]} has no rows that can be used")
    tables = ", ".join(f"{kind}.parquet ({rows:,} rows)" for kind, rows in counts.items())
    click.echo(f"Wrote {tables} to {out}")
    needed = ("sites", "forecasts", "system_actuals" if "system_actuals" in counts else "actuals")
    if absent := [kind for kind in needed if kind not in counts]:
        click.echo(
            f"The source has no {' or '.join(absent)}, which a backtest needs too.", err=True
        )
