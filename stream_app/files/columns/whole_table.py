"""What holds for a whole table, put together from its chunks.

A rule that looks beyond one row asks here. Each chunk gives its share, and is answered from the
latest shares of all chunks. If an answer changes during a pass over the table, earlier chunks were
misinformed and the pass must be repeated. So the last pass decides as if it saw all rows at once.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from stream_app.methods.arrays import Mask

_Share = TypeVar("_Share")
_Question = tuple[str, int]  # its name, and how often the chunk has asked it


class ChunkedError(Exception):
    """A rule needs all rows in memory."""


class Tally:
    """Each question has a name, by which the chunks' shares find each other."""

    def __init__(self) -> None:
        self._shares: dict[_Question, dict[int, Any]] = {}
        self._sizes: dict[int, int] = {}
        self._passes = 0
        self.begin_pass()

    def begin_pass(self) -> None:
        self._answers: dict[_Question, Any] = {}
        self._passes, self._chunk, self._changed = self._passes + 1, -1, False

    def begin_chunk(self, rows: int) -> None:
        self._asked: Counter[str] = Counter()
        self._chunk += 1
        self._sizes[self._chunk] = rows

    def settled(self) -> bool:
        """Whether all answers of this pass were the whole table's."""
        return len(self._sizes) == 1 or not self._changed

    def step(self) -> int:
        """How far the rules have come. In a settled pass, all chunks take the same steps."""
        return self._asked.total()

    def need_all_rows(self) -> None:
        """Raises `ChunkedError` once the table is known to have several chunks."""
        if len(self._sizes) > 1:
            raise ChunkedError

    def rows(self) -> int:
        """The table's length. Asking costs a second pass."""
        self._changed |= self._passes == 1
        return sum(self._sizes.values())

    def any(self, name: str, rows: Mask) -> bool:
        return self._ask(name, bool(rows.any()), any)

    def count(self, name: str, rows: Mask) -> int:
        return self._ask(name, int(np.count_nonzero(rows)), sum)

    def distinct(self, name: str, values: np.ndarray) -> np.ndarray:
        """Ascending."""
        return self._ask(name, pd.unique(values), lambda shares: np.unique(np.concatenate(shares)))

    def spellings(self, name: str, texts: "pd.Series[str]") -> "pd.Series[str]":
        """Each once, in order of first appearance."""
        return self._ask(
            name, texts, lambda shares: pd.concat(shares).drop_duplicates(ignore_index=True)
        )

    def pooled(self, name: str, few: pd.DataFrame) -> tuple[pd.DataFrame, slice]:
        """A few rows of every chunk in the table's order, and where this chunk's are among them."""
        every = self._ask(name, few, lambda shares: pd.concat(shares, ignore_index=True))
        shares = self._shares[name, self._asked[name]]
        first = sum(len(share) for chunk, share in shares.items() if chunk < self._chunk)
        return every, slice(first, first + len(few))

    def _ask(self, name: str, share: _Share, combine: Callable[[list[_Share]], _Share]) -> _Share:
        self._asked[name] += 1
        question = (name, self._asked[name])
        shares = self._shares.setdefault(question, {})
        shares[self._chunk] = share
        answer = combine([shares[chunk] for chunk in sorted(shares)])
        if question in self._answers and not _same(answer, self._answers[question]):
            self._changed = True
        self._answers[question] = answer
        return answer


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, pd.Series | pd.DataFrame):
        return one.equals(other)
    return np.array_equal(one, other, equal_nan=True)
