"""A block of forecast rows from long form to wide, and from parts of an hour to hours."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stream_app.files.dates import Times
from stream_app.files.scratch import Columns
from stream_app.methods.arrays import Floats, Integers


class Block(NamedTuple):
    keys: Columns  # `site`, `issued_at`, `start`, `minutes`, and maybe `revision` and `level`
    values: Floats  # (rows, levels)

    def take(self, rows: Integers) -> "Block":
        return Block(self.keys_at(rows), self.values[rows])

    def keys_at(self, rows: Integers) -> Columns:
        return {name: column[rows] for name, column in self.keys.items()}

    def sites(self) -> Integers:
        return self.keys["site"]

    def times(self, name: str) -> Times:
        return self.keys[name]


def widened(block: Block, levels: list[float]) -> Block:
    """A level that is given again makes a further row, with the other levels as they were."""
    key = _numbered(block.sites(), block.times("issued_at"), block.times("start"))
    level = block.keys["level"]
    again = pd.Series(key).groupby([key, level]).cumcount().to_numpy()
    row = _numbered(key, again)
    firsts = np.unique(row, return_index=True)[1]
    values = np.full((len(firsts), len(levels)), np.nan, np.float32)
    wanted = np.isin(level, levels)
    values[row[wanted], np.searchsorted(levels, level[wanted])] = block.values[wanted, 0]
    if again.any():
        values = pd.DataFrame(values).groupby(key[firsts]).ffill().to_numpy(np.float32)
    return Block(block.keys_at(firsts), values)


def hourly(block: Block) -> Block:
    """Each level's mean over the hour. Of a repeated interval the last row counts."""
    short = block.keys["minutes"] < 60
    if not short.any():
        return block
    sites, issued, starts = block.sites(), block.times("issued_at"), block.times("start")
    repeated = pd.Series(_numbered(sites, issued, starts)).duplicated(keep="last").to_numpy()
    minutes = block.keys["minutes"].astype(np.int64)
    on_grid = starts.view(np.int64) % (minutes * 60_000_000) == 0
    at = np.flatnonzero(~short | (on_grid & ~repeated))
    starts = np.where(short, starts.astype("datetime64[h]"), starts)[at]
    hour = _numbered(sites[at], issued[at], starts, np.where(short[at], -1, at))
    order = np.argsort(hour, kind="stable")
    firsts = np.flatnonzero(np.diff(hour[order], prepend=-1))
    if not len(firsts):
        return block.take(firsts)
    with np.errstate(invalid="ignore"):
        sums = np.add.reduceat(block.values[at[order]] * minutes[at[order], None], firsts)
    full = np.add.reduceat(minutes[at[order]], firsts) == 60
    kept = order[firsts[full]]
    keys = block.keys_at(at[kept]) | {"start": starts[kept]}
    return Block(keys, (sums[full] / 60).astype(np.float32))


def _numbered(*keys: np.ndarray) -> Integers:
    """A number for each distinct combination, in order of first appearance."""
    number = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        codes, distinct = pd.factorize(key)
        number = pd.factorize(number * len(distinct) + codes)[0]
    return number
