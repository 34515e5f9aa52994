"""What a backtest found. The report shows it, and `Backtest` offers it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from stream_app.backtest.outlooks import score_spans
from stream_app.backtest.processes import Recording
from stream_app.backtest.reserves import reserve_table
from stream_app.backtest.scoring import score, site_coverage
from stream_app.engine.learning.providers import ranking, skills
from stream_app.messages.outputs import Rejected
from stream_app.messages.settings import FleetSettings


@dataclass(frozen=True)
class Findings:
    fleet_id: str
    settings: FleetSettings
    score_from: pd.Timestamp
    notes: list[str]
    runs: pd.DataFrame  # see `tables.Promises` and `scoring.with_outcomes`
    played: Recording
    load_intervals: Callable[[], pd.DataFrame]

    @cached_property
    def _scores(self) -> dict[str | None, pd.DataFrame]:
        return score(self.runs, self.settings.coverages)

    @property
    def metrics(self) -> pd.DataFrame:
        return self._scores[None]

    @property
    def metrics_by_hour(self) -> pd.DataFrame:
        return self._scores["hour_of_day"]

    @property
    def metrics_by_lead(self) -> pd.DataFrame:
        return self._scores["lead"]

    @cached_property
    def span_metrics(self) -> pd.DataFrame:
        return score_spans(self.played, self.settings, int(self.score_from.timestamp()))

    @cached_property
    def reserves(self) -> pd.DataFrame:
        return reserve_table(self.runs, self.settings.step)

    @cached_property
    def site_coverage(self) -> pd.DataFrame:
        return site_coverage(self.played.state, self.runs, self.settings.coverages)

    @cached_property
    def providers(self) -> pd.DataFrame:
        """Their ranking for the fleet, with no `site_id`, and for each site that has several."""
        held = skills(self.played.state)
        groups = {None: list(held.values())} | {
            site_id: [held[site_id]] for site_id in sorted(held)
        }
        rows = [
            (
                site_id,
                rank,
                one.provider,
                round(one.hours),
                one.loss_mw,
                one.combined_loss_mw,
                one.gain,
                one.weight,
            )
            for site_id, some in groups.items()
            for rank, one in enumerate(ranking(some, lately=False), 1)
        ]
        names = [
            "site_id",
            "rank",
            "provider",
            "hours",
            "loss_mw",
            "combined_loss_mw",
            "gain",
            "weight",
        ]
        return pd.DataFrame(rows, columns=names)

    @property
    def gain_from_combining(self) -> str | None:
        """A sentence that sets the combination beside the best provider, if any was ranked."""
        if self.providers.empty:
            return None
        name, gain = self.providers.iloc[0][["provider", "gain"]]
        return (
            f"The combination's loss is {abs(gain):.1%} {'lower' if gain >= 0 else 'higher'} "
            f"than that of the best provider, {name or '(not stated)'}."
        )

    @property
    def counters(self) -> dict[str, int]:
        return {name: count for name, count in sorted(self.played.counters.items()) if count}

    @property
    def rejected(self) -> list[Rejected]:
        return self.played.rejected
