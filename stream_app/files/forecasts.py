"""Forecast tables as a stream of clean frames."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from stream_app.files.forecast_keys import read_part
from stream_app.files.notes import listed
from stream_app.files.ordering import Ordered
from stream_app.files.reshaping import Block, hourly, widened
from stream_app.files.scratch import Scratch
from stream_app.files.sites import utc
from stream_app.files.table import Table
from stream_app.methods.arrays import Floats, Mask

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
        issues: Every distinct issue time, ascending.
        sample: `site_id`, `start` and `median` of rows spread over the table.
        followed: The same for every hour of a few sites, from its earliest run.
    """

    def __init__(self, tables: Sequence[Table], sites: pd.DataFrame, system: bool = False) -> None:
        scratch = Scratch()
        parts = [read_part(table, sites, system, scratch) for table in tables]
        self._ordered, self._system = Ordered(parts), system
        self._ids, self._levels = self._ordered.ids, self._ordered.levels
        self._flipped = np.zeros(len(self._ids), bool)
        self._name, self._notes = (
            tables[0].name + " and others" * (len(tables) > 1),
            tables[0].notes,
        )
        falling, rising = self._survey()
        declared = any(part.declared for part in parts)
        self._settle_direction(None if declared else tables[0].options.exceedance, falling, rising)
        self._note_unusable()

    def frames(self) -> Iterator[pd.DataFrame]:
        for block in self._blocks(self._levels):
            if len(block.values):
                yield self._frame(block)

    def whole(self) -> pd.DataFrame:
        none = self._ordered.empty()
        return pd.concat(list(self.frames()) or [self._frame(none)], ignore_index=True)

    def _blocks(self, levels: list[float]) -> Iterator[Block]:
        long = self._ordered.long
        columns = [0] if long else [self._levels.index(level) for level in levels]
        for block in self._ordered.blocks(columns):
            if "revision" in block.keys:
                block = block.take(np.argsort(block.keys["revision"], kind="stable"))
            block = hourly(widened(block, levels) if long else block)
            issued = block.times("issued_at")
            in_order = (issued[1:] >= issued[:-1]).all()
            yield block if in_order else block.take(np.argsort(issued, kind="stable"))

    def _frame(self, block: Block) -> pd.DataFrame:
        levels, values = self._levels, block.values
        if self._flipped.any():
            levels, values = self._turned(values, self._flipped[block.sites()])
        frame = pd.DataFrame(values, columns=pd.Index(levels, dtype=object), copy=False)
        for name in ("start", "issued_at"):
            frame.insert(0, name, utc(block.times(name)))
        if not self._system:
            frame.insert(0, "site_id", self._ids.take(block.sites()))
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
        levels = self._levels
        if len(levels) > 2 * len(_SURVEYED):
            levels = sorted({min(levels, key=lambda x: abs(x - aim)) for aim in _SURVEYED})
        central = np.argsort(np.abs(np.array(levels) - 0.5), kind="stable")
        counts, rng = np.zeros((2, len(self._ids))), np.random.default_rng(0)
        chosen = np.arange(len(self._ids)) % -(-max(len(self._ids), 1) // _FOLLOWED_SITES) == 0
        share = _SAMPLED_ROWS / max(len(self._ordered), 1)
        issues, sample, followed = [np.empty(0, "datetime64[us]")], [], []
        for block in self._blocks(levels):
            sites, columns = block.sites(), list(block.values.T)
            low, high = _first_given(columns), _first_given(columns[::-1])
            for count, rows in zip(counts, (low > high, low < high), strict=True):
                count += np.bincount(sites[rows], minlength=len(count))
            issues.append(pd.unique(block.times("issued_at")))
            median = _first_given([columns[i] for i in central])
            frame = pd.DataFrame({"site": sites, "start": block.times("start"), "median": median})
            sample.append(frame[rng.random(len(frame)) < share])
            followed.append(frame[chosen[sites]].drop_duplicates(["site", "start"]))
            if len(followed) > _FOLLOWED_BLOCKS:
                followed = [pd.concat(followed).drop_duplicates(["site", "start"])]
        self.issues = utc(np.concatenate(issues))
        self.sample = self._named(sample)
        self.followed = self._named(followed).drop_duplicates(["site_id", "start"])
        return counts[0], counts[1]

    def _named(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        if not frames:
            return pd.DataFrame(columns=["site_id", "start", "median"])
        frame = pd.concat(frames, ignore_index=True)
        site_ids = self._ids.array.take(frame.pop("site").to_numpy())
        return frame.assign(site_id=site_ids, start=utc(frame["start"].to_numpy()))

    def _settle_direction(
        self, given: bool | None, falling: np.ndarray, rising: np.ndarray
    ) -> None:
        telling = falling + rising
        falls = (falling >= _THROUGHOUT * telling) & (telling >= _LEAST_ROWS)
        rises = (rising >= _THROUGHOUT * telling) & (telling >= _LEAST_ROWS)
        if falling.sum() >= max(_THROUGHOUT * telling.sum(), 1):
            falls = ~rises
        if given is not None:
            self._flipped[:] = given
            if (contrary := rises if given else falls).any():
                flag, way = ("--exceedance", "rise") if given else ("--no-exceedance", "fall")
                whose = self._whose(contrary)
                self._notes.add(self._name, f"despite {flag}, values{whose} {way} with the level")
        elif falls.any():
            self._flipped = falls
            self._notes.add(
                self._name,
                f"P90 lies below P10 throughout{self._whose(falls)}: that is the exceedance "
                "convention, so P90 was read as the 0.1 quantile (--no-exceedance prevents it)",
            )

    def _whose(self, sites: Mask) -> str:
        return "" if sites.all() else f" for {listed(self._ids[sites])}"

    def _note_unusable(self) -> None:
        levels = self._levels
        if self._ordered.short:
            self._notes.add(
                self._name,
                "quantiles of less than an hour were averaged, which approximates the hour's "
                "quantiles; hours that are not covered in full were left out",
            )
        if len(self._ordered) and not (len(levels) >= 3 and levels[0] < 0.5 < levels[-1]):
            self._notes.add(
                self._name,
                f"the levels {', '.join(f'{level:g}' for level in levels)} are too few to be used: "
                "a forecast needs three, with some on either side of the median",
            )


def _first_given(columns: list[Floats]) -> Floats:
    result = columns[0]
    for column in columns[1:]:
        if not (missing := np.isnan(result)).any():
            break
        result = np.where(missing, column, result)
    return result
