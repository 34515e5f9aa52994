"""`fleetband convert`."""

from pathlib import Path

import click

from stream_app.cli.reading import read_options
from stream_app.files.folder import read_fleet
from stream_app.files.options import ReadOptions
from stream_app.files.results import parquet_writer, result_folder


@click.command("convert")
@click.argument("source", type=click.Path(path_type=Path))
@click.option("--out", required=True, metavar="DIR", help="The fleet folder to write.")
@read_options
def command(source: Path, out: str, reading: ReadOptions) -> None:
    """Write the tables in SOURCE as a clean fleet folder."""
    fleet, folder = read_fleet(source, reading), result_folder(out)
    fleet.sites.to_parquet(folder / "sites.parquet")
    fleet.actuals.to_parquet(folder / "actuals.parquet")
    with parquet_writer(folder / "forecasts.parquet") as append:
        for frame in fleet.forecasts():
            append(frame.rename(columns=lambda c: c if isinstance(c, str) else f"q{100 * c:g}"))
