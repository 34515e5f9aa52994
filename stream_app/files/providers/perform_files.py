"""The inside of PERFORM's HDF5 files. Each is opened when it is read, and none is kept."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stream_app.errors import InputError
from stream_app.files.bytes import reading
from stream_app.files.grid import Batch, Table, frame_batches
from stream_app.files.notes import Notes
from stream_app.files.options import ReadOptions
from stream_app.files.providers.adapting import LEAST_MINUTES
from stream_app.files.tables import utc
from stream_app.files.times import TIME, Times
from stream_app.files.vocabulary import key_of

CONVENTIONS = ReadOptions(timezone="UTC", unit="MW", exceedance=False)
_COLUMNS = ["issued_at", "start", *(f"q{percent:02}" for percent in range(1, 100))]
_META = {
    "capacity_mw": ("accapacitymw", "capacity", "capacitymw"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
}


@contextmanager
def _opened(path: Path, label: str) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise InputError(f"{label} needs h5py: pip install 'fleetband[formats]'") from None
    with reading(label, KeyError, ValueError, TypeError, IndexError), h5py.File(path) as file:
        yield file


def site_details(files: Sequence[tuple[Path, str]]) -> dict[str, float]:
    """Capacity and coordinates, from the first of a site's files that has them."""
    details: dict[str, float] = {}
    for path, label in files:
        with _opened(path, label) as file:
            if "meta" in file and file["meta"].dtype.names:
                row = file["meta"][0]
                fields = {key_of(name): row[name] for name in row.dtype.names}
                for ours, theirs in _META.items():
                    for name in (name for name in theirs if name in fields):
                        details.setdefault(ours, round(float(fields[name]), 5))
        if len(details) == len(_META):
            break
    if "capacity_mw" not in details:
        raise InputError(f"{files[0][1]}: meta has no AC_capacity_MW or Capacity")
    return details


def _times(dataset: Any) -> Times:
    texts = pa.array(dataset[:].ravel()).cast(pa.string())
    zoned = pc.any(pc.match_substring_regex(texts[:1], r"(Z|:\d\d[+-]\d\d:?\d\d)$")).as_py()
    times: Times = texts.cast(pa.timestamp("us", "UTC" if zoned else None)).to_numpy(False)
    return times.astype(TIME)


def forecasts_table(path: Path, label: str, notes: Notes, site: str = "") -> Table:
    def read(positions: Sequence[int]) -> Iterator[Batch]:
        columns: dict[int, pa.Array] = {}
        with _opened(path, label) as file:
            count = len(file["forecast_time"])
            if min(positions) < 2:
                starts = _times(file["forecast_time"])
                issued = _issue_times(_times(file["issue_time"]), starts, label, notes)
                columns = {0: pa.array(utc(issued)), 1: pa.array(utc(starts))}
            if max(positions) >= 2:
                values = _percentiles(file["forecasts"][:], count, label)
                columns |= {2 + i: pa.array(column) for i, column in enumerate(values)}
        yield Batch(np.arange(count), [columns[position] for position in positions])

    constants = {"site_id": site} if site else {}
    return Table(label, _COLUMNS, read, CONVENTIONS, notes, constants=constants)


def _percentiles(values: np.ndarray, count: int, label: str) -> np.ndarray:
    """As (99, times). Some files hold them that way round, and some as text."""
    if values.shape not in ((count, 99), (99, count)):
        expected = f"{count} times by 99 percentiles"
        raise InputError(f"{label}: forecasts is {values.shape}, not {expected}")
    return np.ascontiguousarray(values.T if values.shape == (count, 99) else values, float)


def _issue_times(issued: Times, starts: Times, label: str, notes: Notes) -> Times:
    """An overlong `issue_time` begins right, but runs into a repeat of itself before the end."""
    if len(issued) == len(starts):
        return issued
    if len(issued) < len(starts) or len(np.unique(starts)) < len(starts):
        raise InputError(f"{label}: {len(issued)} issue times do not fit {len(starts)} forecasts")
    cause = "issue_time is longer than forecast_time, so each hour of the day got its usual lead"
    notes.add("PERFORM", cause)
    leads = pd.Series(starts - issued[: len(starts)])
    time_of_day = starts - starts.astype("datetime64[D]")
    usual = leads.groupby(time_of_day).transform("quantile", 0.5, "lower")
    return starts - usual.to_numpy()


def hourly_power(path: Path, label: str, total: bool = False) -> "pd.Series[float]":
    """The mean of each hour's 5-minute values. An area's file has its total in column 0."""
    with _opened(path, label) as file:
        times, power = _times(file["time_index"]), file["actuals"][:]
        if names := power.dtype.names:
            power = power["df_power" if "df_power" in names else names[0]]
        if power.ndim == 2 and len(power) != len(times):
            power = power.T
        if len(power) != len(times) or not (total or power.size == len(times)):
            raise InputError(f"{label}: actuals is {power.shape}, for a site's {len(times)} times")
        power = power.reshape(len(times), -1)[:, 0].astype(float)
    step = np.median(np.diff(times)) / np.timedelta64(1, "m") if len(times) > 1 else 5
    hour = times.astype("datetime64[h]").astype(np.int64)
    hours = pd.Series(power).groupby(hour).agg(["mean", "count"])
    hours = hours[hours["count"] * step >= LEAST_MINUTES]
    return hours["mean"].set_axis(utc(hours.index.to_numpy().astype("datetime64[h]")))


def actuals_table(path: Path, label: str, notes: Notes, site: str = "") -> Table:
    held: list[pd.DataFrame] = []

    def read(positions: Sequence[int]) -> Iterator[Batch]:
        # The times are read first and the power next, so one reading of the file serves both.
        frame = held.pop() if held else hourly_power(path, label).reset_index()
        if 1 not in positions:
            held.append(frame)
        return frame_batches(frame, positions)

    columns, constants = ["start", "power_mw"], {"site_id": site}
    return Table(label, columns, read, CONVENTIONS, notes, frozenset([1]), constants=constants)
