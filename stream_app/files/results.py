"""Result files. Later releases may add columns, and keep these."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from stream_app.errors import InputError

RESULT_VERSION = 1
_FORMULA = r"^(?=\s*[=+\-@]|[\t\r])"


class Append(Protocol):
    def __call__(self, frame: pd.DataFrame, /) -> None: ...


def result_folder(path: str | Path) -> Path:
    """Create the folder now, so that a wrong path shows before the work and not after it."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write results to {path}: {error.strerror}") from error
    return Path(path)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = frame.copy()
    for name in frame.select_dtypes(exclude=["number", "datetimetz", "bool"]):
        safe[name] = frame[name].astype(object).str.replace(_FORMULA, "'", regex=True)
    safe.to_csv(path, index=False)


@contextmanager
def parquet_writer(path: Path) -> Iterator[Append]:
    """Yields a function that appends a frame. The file appears only once it is whole."""
    partial = path.with_name(path.name + ".partial")
    writers: list[pq.ParquetWriter] = []

    def append(frame: pd.DataFrame) -> None:
        table = pa.Table.from_pandas(frame, preserve_index=False)
        if not writers:
            version = {b"fleetband_result_version": str(RESULT_VERSION).encode()}
            try:
                schema = table.schema.with_metadata(table.schema.metadata | version)
                writers.append(pq.ParquetWriter(partial, schema))
            except OSError as error:
                raise InputError(f"cannot write {path}: {error}") from error
        if len(frame):
            writers[0].write_table(table)

    try:
        yield append
        for writer in writers:
            writer.close()
            partial.replace(path)
    finally:
        for writer in writers:
            writer.close()
        partial.unlink(missing_ok=True)
