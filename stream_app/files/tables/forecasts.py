"""Forecast tables as a stream of clean frames."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from stream_app.files.fleet import checked_step
from stream_app.files.grid import Table
from stream_app.files.notes import listed
from stream_app.files.tables.forecast_keys import read_part
from stream_app.files.tables.ordering import Ordered
from stream_app.files.tables.reshaping import Block, at_step, known_at, widened
from stream_app.files.tables.sites import utc
from stream_app.files.tables.temporary import Scratch
from stream_app.files.vocabulary import POINT, role_named
from stream_app.methods.arrays import Floats, Integers, Mask

NO_SAMPLE = pd.DataFrame(columns=["site_id", "start", "power_mw"])
_SURVEYED = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
_THROUGHOUT = 0.95
_LEAST_ROWS = 12
"""It takes this many falling rows for one site to differ from its table's convention."""
_SAMPLED_ROWS = 200_000
_FOLLOWED_SITES = 32
_FOLLOWED_BLOCKS = 100
"""Runs overlap, so the followed hours of this many blocks are merged."""


class Forecasts:
    """Reads all keys and a few levels at once, so that every error and note comes up front.

    Attributes:
        ids: The sites.
        issues: Every distinct time at which forecasts became available, ascending.
        sample: `site_id`, `start` and the median, `power_mw`, of rows spread over the table.
        followed: The same for every hour of a few sites, from its latest run.
    """

    def __init__(self, tables: Sequence[Table], sites: pd.DataFrame, system: bool = False) -> None:
        scratch = Scratch()
        parts = [read_part(table, sites, system, scratch) for table in tables]
        self._ordered, self._system = Ordered(parts), system
        self.ids, self._columns = self._ordered.names["site"], self._ordered.levels
        self._levels = [level for level in self._columns if level != POINT]
        self._table, self._first_value = parts[0].table, min(parts[0].columns.values())
        self._flipped = np.zeros(len(self.ids), bool)
        name = tables[0].name + " and others" * (len(tables) > 1)
        self._note = partial(tables[0].notes.add, name)
        falling, rising = self._survey()
        declared = any(part.declared for part in parts)
        self._settle_direction(None if declared else tables[0].options.exceedance, falling, rising)
        self._note_unusable()

    def frames(self, step: int = 60) -> Iterator[pd.DataFrame]:
        """As `Fleet.forecasts`."""
        checked_step(step)
        blocks = (at_step(block, step) for block in self._blocks(self._columns))
        return (self._frame(block, step) for block in blocks if len(block.values))

    def whole(self, step: int = 60) -> pd.DataFrame:
        frames = list(self.frames(step)) or [self._frame(self._ordered.empty(), step)]
        return pd.concat(frames, ignore_index=True)

    def _blocks(self, levels: list[float]) -> Iterator[Block]:
        long = self._ordered.long
        columns = [0] if long else [self._columns.index(level) for level in levels]
        for block in self._ordered.blocks(columns):
            if "revision" in block.keys:
                block = block.take(np.argsort(block.keys["revision"], kind="stable"))
            yield widened(block, levels) if long else block

    def _frame(self, block: Block, step: int) -> pd.DataFrame:
        known = known_at(block.keys)
        if (known[1:] < known[:-1]).any():
            block = block.take(np.argsort(known, kind="stable"))
        keys, levels, values = block.keys, self._levels, block.values[:, : len(self._levels)]
        columns: dict[str, Any] = {} if self._system else {"site_id": self.ids.take(keys["site"])}
        for name in ("issued_at", "available_at", "start"):
            if name in keys:
                columns[name] = utc(keys[name])
        if step < 60:
            columns["minutes"] = keys["minutes"].astype(np.int32)
        if "provider" in keys:
            columns["provider"] = self._ordered.names["provider"].take(keys["provider"])
        if "member" in keys:
            columns["member"] = _member_numbers(self._ordered.names["member"])[keys["member"]]
        if POINT in self._columns:
            values, columns["point_mw"] = _one_or_the_other(values, block.values[:, -1])
        if self._flipped.any() and levels:
            levels, values = self._turned(values, self._flipped[block.keys["site"]])
        frame = pd.DataFrame(values, columns=pd.Index(levels, dtype=object), copy=False)
        for place, (name, column) in enumerate(columns.items()):
            frame.insert(place, name, column)
        return frame

    def _turned(self, values: Floats, flipped: Mask) -> tuple[list[float], Floats]:
        """With the flipped rows' values under the complementary levels."""
        opposite = [round(1 - level, 6) for level in self._levels]
        if self._flipped.all():
            return opposite[::-1], values[:, ::-1]
        levels = sorted({*self._levels, *opposite})
        turned = np.full((len(values), len(levels)), np.nan, np.float32)
        for rows, own in ((flipped, opposite), (~flipped, self._levels)):
            turned[np.ix_(rows, np.searchsorted(levels, own))] = values[rows]
        return levels, turned

    def _survey(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns, for each site, how many rows fall as the level rises, and how many rise."""
        levels, point = self._levels, self._columns[len(self._levels) :]
        if len(levels) > 2 * len(_SURVEYED):
            levels = sorted({min(levels, key=lambda x: abs(x - aim)) for aim in _SURVEYED})
        central = np.argsort(np.abs(np.array(levels) - 0.5), kind="stable")
        counts, rng = np.zeros((2, len(self.ids))), np.random.default_rng(0)
        chosen = np.arange(len(self.ids)) % -(-max(len(self.ids), 1) // _FOLLOWED_SITES) == 0
        share = _SAMPLED_ROWS / max(len(self._ordered), 1)
        issues, sample, followed = [np.empty(0, "datetime64[us]")], [], []
        crossings = np.zeros(2)
        for block in self._blocks([*levels, *point]):
            issues.append(pd.unique(known_at(block.keys)))
            block = at_step(block, 60)
            sites, columns = block.keys["site"], list(block.values.T)
            quantiles = columns[: len(levels)] or columns
            low, high = _first_given(quantiles), _first_given(quantiles[::-1])
            for count, rows in zip(counts, (low > high, low < high), strict=True):
                count += np.bincount(sites[rows], minlength=len(count))
            median = _first_given([*(columns[i] for i in central), *columns[len(levels) :]])
            frame = pd.DataFrame({"site": sites, "start": block.keys["start"], "power_mw": median})
            sample.append(frame[rng.random(len(frame)) < share])
            at = np.flatnonzero(chosen[sites])
            at = at[np.argsort(known_at(block.keys)[at], kind="stable")]
            followed.append(frame.take(at).drop_duplicates(["site", "start"], keep="last"))
            steps = np.diff(block.values[:2000, : len(levels)], axis=1)
            crossings += [(steps < 0).sum(), (steps > 0).sum()]
            if len(followed) > _FOLLOWED_BLOCKS:
                followed = [pd.concat(followed).drop_duplicates(["site", "start"], keep="last")]
        self._refuse_members(len(levels) >= 5 and crossings.min() > max(0.6 * crossings.max(), 20))
        self.issues = utc(np.sort(np.concatenate(issues)))
        self.sample = self._named(sample)
        self.followed = self._named(followed).drop_duplicates(["site_id", "start"], keep="last")
        return counts[0], counts[1]

    def _refuse_members(self, disordered: bool) -> None:
        """An ensemble's members are numbered like percentiles, but stop early or cross."""
        percents = np.round(100 * np.array(self._levels), 4)
        counted = len(percents) >= 5 and percents[0] <= 1 and (np.diff(percents) == 1).all()
        stop_early = counted and percents[-1] < 90
        if (disordered or stop_early) and not self._table.options.keep_implausible:
            first = self._table.columns[self._first_value]
            level = next((c for c in self._table.columns if role_named(c, ["level"])), "NAME")
            name = level if self._ordered.long else re.sub(r"\d.*", "[0-9]*", first)
            raise self._table.error(
                f"{percents[0]:g} to {percents[-1]:g} could be percentiles, but look like the "
                f"members of an ensemble: for members pass --column '{name}=member', and for "
                "percentiles --keep-implausible"
            )

    def _named(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        if not frames:
            return NO_SAMPLE
        frame = pd.concat(frames, ignore_index=True)
        site_ids = self.ids.array.take(frame.pop("site").to_numpy())
        return frame.assign(site_id=site_ids, start=utc(frame["start"].to_numpy()))

    def _settle_direction(self, given: bool | None, falling: Floats, rising: Floats) -> None:
        telling = falling + rising
        falls = (falling >= _THROUGHOUT * telling) & (telling >= _LEAST_ROWS)
        rises = (rising >= _THROUGHOUT * telling) & (telling >= _LEAST_ROWS)
        if falling.sum() >= max(_THROUGHOUT * telling.sum(), 1):
            falls = ~rises
        if given is not None:
            self._flipped[:] = given
            if (contrary := rises if given else falls).any():
                flag, way = ("--exceedance", "rise") if given else ("--no-exceedance", "fall")
                self._note(f"despite {flag}, values{self._whose(contrary)} {way} with the level")
        elif falls.any():
            self._flipped = falls
            self._note(
                f"P90 lies below P10 throughout{self._whose(falls)}: that is the exceedance "
                "convention, so P90 was read as the 0.1 quantile (--no-exceedance prevents it)",
            )

    def _whose(self, sites: Mask) -> str:
        return "" if sites.all() else f" for {listed(self.ids[sites])}"

    def _note_unusable(self) -> None:
        levels = self._levels
        if self._ordered.short and levels:
            self._note(
                "for hourly targets, quantiles of less than an hour are averaged, which "
                "approximates the hour's; hours that are not covered in full are left out",
            )
        if levels and not (len(levels) >= 3 and levels[0] < 0.5 < levels[-1]):
            self._note(
                f"the levels {', '.join(f'{level:g}' for level in levels)} are too few to be used: "
                "a forecast needs three, with some on either side of the median. To use the median "
                "alone, pass --column NAME=ignore for the others",
            )


def _member_numbers(labels: pd.Index) -> Integers:
    """Whole numbers stay as they are. Other labels are numbered in sorted order."""
    none = labels.isin(["", "-1", "-1.0"])
    if labels[~none].str.fullmatch(r"\d{1,9}(\.0)?").all():
        return np.where(none, "-1", labels).astype(float).astype(np.int32)
    return pd.factorize(labels.where(~none), sort=True)[0].astype(np.int32)


def _one_or_the_other(quantiles: Floats, point: Floats) -> tuple[Floats, Floats]:
    """A row with both keeps its quantiles if it has the three that a forecast needs."""
    point = np.where((~np.isnan(quantiles)).sum(axis=1) >= 3, np.nan, point)
    return np.where(np.isnan(point)[:, None], quantiles, np.nan), point


def _first_given(columns: list[Floats]) -> Floats:
    result = columns[0]
    for column in columns[1:]:
        if not (missing := np.isnan(result)).any():
            break
        result = np.where(missing, column, result)
    return result
