"""What each method would have meant for upward reserve."""

from typing import Any

import numpy as np
import pandas as pd

from stream_app.files.timeline import seconds
from stream_app.methods.grid import MINUTES_AN_HOUR
from stream_app.methods.levels import LEVELS
from stream_app.methods.reserves import reserves

RELIABILITIES = np.array([0.9, 0.95, 0.975, 0.99])
COLUMNS = ["method", "node", "reliability", "held_mw", "short_share", "short_mwh", "worst_mw"]


def reserve_table(runs: pd.DataFrame, step_minutes: int) -> pd.DataFrame:
    """One row for each method, node and reliability, over the scored targets."""
    scored, starts = runs["scored"].to_numpy(bool), seconds(runs["start"])
    actual = runs["actual_mw"].to_numpy(np.float32)  # as the curves are
    levels, found = [runs[level].to_numpy() for level in LEVELS], []
    groups: dict[Any, Any] = runs.groupby(["method", "node"], observed=True).indices
    for label, rows in sorted(groups.items()):
        if len(rows := rows[scored[rows]]):
            curves = np.stack([level[rows] for level in levels], axis=1)
            hours = step_minutes / MINUTES_AN_HOUR
            own = reserves(curves, actual[rows], starts[rows], RELIABILITIES, hours)
            found += [
                (*label, *row) for row in zip(RELIABILITIES, *vars(own).values(), strict=True)
            ]
    return pd.DataFrame(found, columns=COLUMNS)
