"""What the refresh gains at each lead, and what it costs.

python -m benchmarks.refresh [--step MINUTES] FLEET_FOLDER...
"""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.measuring import print_table
from stream_app.backtest import Backtest, backtest
from stream_app.engine.learning.scoring import judge
from stream_app.files.folder import read_fleet
from stream_app.messages.settings import FleetSettings
from stream_app.methods.levels import LEVELS

COVERAGES = np.array([0.6, 0.7, 0.8, 0.9])
SHOWN_LEADS = (0, 1, 2, 3, 6)


def timed(folder: Path, step: int, refresh: bool) -> tuple[Backtest, float]:
    """A whole backtest of `adaptive`, from files to files, and its CPU seconds."""
    settings, began = FleetSettings(step=step, refresh=refresh), time.process_time()
    with TemporaryDirectory() as out:
        result = backtest(
            read_fleet(folder), methods=["adaptive"], settings=settings, out=out, processes=1
        )
    return result, time.process_time() - began


def by_lead(standing: Backtest, refreshed: Backtest) -> pd.DataFrame:
    """The fleet's Winkler score over that of the interval that stood, and the coverage's error."""
    old, new = (result.runs.query("node == 'fleet' and scored") for result in (standing, refreshed))
    keys = (rows[["issued_at", "start"]].reset_index() for rows in (new, old))
    pairs = pd.merge_asof(*keys, on="issued_at", by="start").dropna()
    new, old = new.loc[pairs["index_x"]], old.loc[pairs["index_y"].astype(int)]
    (hits, _, scores), (_, _, before) = (
        judge(rows[list(LEVELS)].to_numpy(), rows["actual_mw"].to_numpy(), COVERAGES)
        for rows in (new, old)
    )
    found = {}
    for lead in range(12):
        if (rows := new["lead_hours"].to_numpy() == lead).any():
            ratios = scores[rows].mean(axis=0) / before[rows].mean(axis=0)
            found[lead] = ratios.mean(), ratios.max(), abs(hits[rows].mean(0) - COVERAGES).max()
    return pd.DataFrame(found, index=["ratio", "worst", "off"]).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--step", type=int, default=60)
    arguments, table = parser.parse_args(), {}
    for folder in arguments.folders:
        (standing, without), (refreshed, seconds) = (
            timed(folder, arguments.step, refresh) for refresh in (False, True)
        )
        leads = by_lead(standing, refreshed)
        table[folder.name] = {
            **{f"Lead {lead} h": f"{leads.ratio.get(lead, np.nan):.3f}" for lead in SHOWN_LEADS},
            "Worst": f"{leads.worst.max():.3f}",
            "Coverage off by": f"{100 * leads.off.max():.1f}",
            "CPU time": f"{seconds / without:.1f} × {without:.1f} s",
        }
    title = "Winkler score of the 60 to 90% intervals, over the one without refresh"
    print_table(title, pd.DataFrame(table).T)


if __name__ == "__main__":
    main()
