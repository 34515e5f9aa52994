"""Sorting that also tells where each value came from.

NumPy sorts values several times faster than it finds their order. So each value's position is
written into its lowest bits, and travels with it. No two values are then equal, which also makes
the order the same on every processor. Values that differ only in those bits count as ties.
"""

import numpy as np

from stream_app.methods.arrays import Floats, Integers


def sort_rows(values: Floats) -> tuple[Floats, Integers]:
    """Each row of finite `values` (m, n) in ascending order, and the positions they had."""
    tagged, mask = _tag(values)
    tagged.view(values.dtype).sort(axis=1)
    return (tagged & ~mask).view(values.dtype), (tagged & mask).astype(np.intp, copy=False)


def least_in_rows(values: Floats, count: int) -> Integers:
    """The positions (m, count) of the least values in each row, least first. None is negative."""
    tagged, mask = _tag(values)
    tagged.partition(count - 1, axis=1)
    return (np.sort(tagged[:, :count], axis=1) & mask).astype(np.intp, copy=False)


def take_in_rows(values: Floats, positions: Integers) -> Floats:
    """`np.take_along_axis` along the rows of (m, n), at a third of its cost."""
    return values.take(positions + np.arange(len(values))[:, None] * values.shape[1])


def _tag(values: Floats) -> tuple[Integers, int]:
    mask = (1 << (values.shape[1] - 1).bit_length()) - 1
    tagged: Integers = np.ascontiguousarray(values).view(f"i{values.itemsize}") & ~mask
    tagged |= np.arange(values.shape[1], dtype=tagged.dtype)
    return tagged, mask
