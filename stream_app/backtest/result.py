"""What a backtest gives, and how it is saved."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from stream_app.backtest.report.page import render
from stream_app.backtest.run import Played
from stream_app.backtest.scoring import score, site_coverage
from stream_app.errors import InputError
from stream_app.files.results import write_csv
from stream_app.messages.outputs import Rejected
from stream_app.messages.settings import FleetSettings


@dataclass(frozen=True)
class Backtest:
    """Public: `intervals`, the three `metrics` tables, `site_coverage`, `counters`, `rejected`,
    `notes`, `score_from` and `write_report`. docs/backtesting.md lists their columns.
    """

    fleet_id: str
    settings: FleetSettings
    score_from: pd.Timestamp
    notes: list[str]
    runs: pd.DataFrame  # see `scoring.with_outcomes`
    played: Played
    load_intervals: Callable[[], pd.DataFrame]

    @cached_property
    def intervals(self) -> pd.DataFrame:
        return self.load_intervals()

    @cached_property
    def metrics(self) -> pd.DataFrame:
        return score(self.runs, self.settings.coverages)

    @cached_property
    def metrics_by_hour(self) -> pd.DataFrame:
        return score(self.runs, self.settings.coverages, ["hour_of_day"])

    @cached_property
    def metrics_by_lead(self) -> pd.DataFrame:
        return score(self.runs, self.settings.coverages, ["lead"])

    @cached_property
    def site_coverage(self) -> pd.DataFrame:
        return site_coverage(self.played, self.runs, self.settings.coverages)

    @property
    def counters(self) -> dict[str, int]:
        return {k: v for k, v in sorted(self.played.archive.core.counters.items()) if v}

    @property
    def rejected(self) -> list[Rejected]:
        return self.played.rejected

    def write_metrics(self, folder: Path) -> None:
        for name in ("metrics", "metrics_by_hour", "metrics_by_lead"):
            path = folder / f"{name}.csv"
            with _writing(path):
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
