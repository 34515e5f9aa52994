"""A block of forecast rows from long form to wide, and from short intervals to the step."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stream_app.files.tables.temporary import Columns
from stream_app.files.times import Times
from stream_app.methods.arrays import Floats, Integers, Mask

_MINUTE = 60_000_000


class Block(NamedTuple):
    keys: Columns  # `site`, `issued_at`, `start`, `minutes`, and any optional ones
    values: Floats  # (rows, levels)

    def take(self, rows: Integers) -> "Block":
        return Block(self.keys_at(rows), self.values[rows])

    def keys_at(self, rows: Integers) -> Columns:
        return {name: column[rows] for name, column in self.keys.items()}

    def runs(self) -> list[np.ndarray]:
        """The keys that set runs apart. A run's rows may arrive some seconds after each other."""
        keys = [self.keys[k] for k in ("site", "issued_at", "provider", "member") if k in self.keys]
        if "available_at" in self.keys:
            keys.append(self.keys["available_at"].astype("datetime64[h]").view(np.int64))
        return keys

    def merged(self, rows: Integers, group: Integers) -> Columns:
        """The keys of `rows`, each available when the last row of its group is."""
        keys = self.keys_at(rows)
        if "available_at" in keys:
            latest = pd.Series(self.keys["available_at"]).groupby(group).transform("max")
            keys["available_at"] = latest.to_numpy()[rows]
        return keys


def known_at(keys: Columns) -> Times:
    return keys.get("available_at", keys["issued_at"])


def widened(block: Block, levels: list[float]) -> Block:
    """A level that is given again makes a further row, with the other levels as they were."""
    key = _numbered(*block.runs(), block.keys["start"], block.keys["minutes"])
    level = block.keys["level"]
    again = pd.Series(key).groupby([key, level]).cumcount().to_numpy()
    row = _numbered(key, again)
    firsts = np.unique(row, return_index=True)[1]
    values = np.full((len(firsts), len(levels)), np.nan, np.float32)
    wanted = np.isin(level, levels)
    values[row[wanted], np.searchsorted(levels, level[wanted])] = block.values[wanted, 0]
    if again.any():
        values = pd.DataFrame(values).groupby(key[firsts]).ffill().to_numpy(np.float32)
    return Block(block.merged(firsts, row), values)


def at_step(block: Block, step: int) -> Block:
    """Rows shorter than `step` minutes as each level's mean over a step that they cover in full.

    Of a repeated interval the last row counts.
    """
    if ((minutes := block.keys["minutes"]) == 60).all():
        return block
    if (minutes != minutes[0]).any():  # a run may give an hour at two resolutions
        block = block.take(finest(_numbered(*block.runs()), block.keys["start"], minutes))
    block = _divided(block, step)
    minutes, starts = block.keys["minutes"].astype(np.int64), block.keys["start"]
    if not (short := minutes < step).any():
        return block
    run = _numbered(*block.runs())
    repeated = pd.Series(_numbered(run, starts)).duplicated(keep="last").to_numpy()
    on_grid = starts.view(np.int64) % (minutes * _MINUTE) == 0
    at = np.flatnonzero(~short | (on_grid & ~repeated))
    block, short, minutes = block.take(at), short[at], minutes[at]
    starts = starts[at] - short * (starts[at].view(np.int64) % (step * _MINUTE)).astype("m8[us]")
    target = _numbered(run[at], starts, np.where(short, -1, at))
    order = np.argsort(target, kind="stable")
    firsts = np.flatnonzero(np.diff(target[order], prepend=-1))
    if not len(firsts):
        return block
    with np.errstate(invalid="ignore"):
        sums = np.add.reduceat(block.values[order] * minutes[order, None], firsts)
    covered = np.add.reduceat(minutes[order], firsts)
    full = (covered == step) | ~short[order[firsts]]
    kept = order[firsts[full]]
    keys = block.merged(kept, target) | {"start": starts[kept], "minutes": covered[full]}
    return Block(keys, (sums[full] / covered[full, None]).astype(np.float32))


def finest(series: Integers, starts: Times, minutes: Integers) -> Integers:
    """The rows to keep, so that no series has intervals of different lengths that overlap."""
    ticks = starts.view(np.int64) // _MINUTE
    rows = pd.DataFrame({"hour": _numbered(series, ticks // 60), "at": ticks, "long": minutes})
    distinct = rows.drop_duplicates().sort_values(["hour", "at"])
    ends = (distinct["at"] + distinct["long"]).groupby(distinct["hour"]).shift()
    clashing = distinct[distinct["hour"].isin(distinct["hour"][distinct["at"] < ends])]
    covered = clashing.groupby(["hour", "long"]).size().reset_index(name="rows")
    covered["gap"] = 60 - covered["long"].astype(int) * covered["rows"]
    best = covered.sort_values(["gap", "long"]).drop_duplicates("hour").set_index("hour")["long"]
    wanted = rows["hour"].map(best)
    return np.flatnonzero(wanted.isna() | (wanted == rows["long"]))


def _divided(block: Block, step: int) -> Block:
    """Rows of 10 or 20 minutes as rows of 5, where they would lie across two steps."""
    minutes = block.keys["minutes"]
    odd = ((minutes == 10) | (minutes == 20)) & (step % np.maximum(minutes, 1) != 0)
    if not odd.any():
        return block
    rows, later, minutes = in_fives(minutes, odd)
    keys, values = block.take(rows)
    return Block(keys | {"start": keys["start"] + later, "minutes": minutes}, values)


def in_fives(minutes: Integers, split: Mask) -> tuple[Integers, np.ndarray, Integers]:
    """Cut intervals into pieces of 5 minutes: each piece's row, its delay and its length."""
    rows = np.repeat(np.arange(len(split)), np.where(split, minutes // 5, 1))
    place = np.arange(len(rows)) - np.searchsorted(rows, rows)
    return rows, place * np.timedelta64(5 * _MINUTE, "us"), np.where(split, 5, minutes)[rows]


def _numbered(*keys: np.ndarray) -> Integers:
    """A number for each distinct combination, in order of first appearance."""
    number = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        codes, distinct = pd.factorize(key)
        number = pd.factorize(number * len(distinct) + codes)[0]
    return number
