"""What a backtest gives, and how it is saved."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import pandas as pd

from stream_app.backtest.findings import Findings
from stream_app.backtest.outlooks import path_tables, span_tables
from stream_app.backtest.report.page import render
from stream_app.errors import InputError
from stream_app.files.results import as_frame, write_csv


class Backtest(Findings):
    """What `backtest` returns. Public.

    Its DataFrames are `intervals`, `metrics`, `metrics_by_hour`, `metrics_by_lead`,
    `site_coverage`, `providers`, `reserves`, `spans`, `paths` and `span_metrics`, with the columns
    in docs/reference/results.md.

    Attributes:
        counters: How much was taken in, repaired and set aside, by name.
        rejected: The first 200 rejections, each with a `code` and a `reason`.
        notes: What the reader or the scoring found worth a warning.
        score_from: The first target that could be scored.
    """

    @cached_property
    def intervals(self) -> pd.DataFrame:
        return self.load_intervals()

    @cached_property
    def spans(self) -> pd.DataFrame:
        return as_frame(span_tables(self.played, self.settings))

    @cached_property
    def paths(self) -> pd.DataFrame:
        return as_frame(path_tables(self.played, self.settings))

    def write_metrics(self, folder: Path) -> None:
        for name in (
            "metrics",
            "metrics_by_hour",
            "metrics_by_lead",
            "providers",
            "span_metrics",
            "reserves",
        ):
            path = folder / f"{name}.csv"
            with _writing(path):
                if not name.startswith("metrics") and getattr(self, name).empty:
                    path.unlink(missing_ok=True)
                else:
                    write_csv(getattr(self, name).round(6), path)

    def write_report(self, path: str | Path) -> None:
        """Write the report as one HTML file that needs no other. Public."""
        page = render(self)
        with _writing(path):
            Path(path).write_text(page, encoding="utf-8", errors="replace", newline="")


@contextmanager
def _writing(path: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
