"""Result files. Later releases may add columns, and keep these."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from stream_app.errors import InputError

Append = Callable[[pa.Table], None]
RESULT_VERSION = 1
_FORMULA = r"^(?=\s*[=+\-@]|[\t\r])"
_MEASURED = re.compile(r"(lower|upper|power)(_mw)?|q[\d.]+")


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


def as_frame(tables: Iterable[pa.Table]) -> pd.DataFrame:
    """As pandas would read them from a result file."""
    table = pa.concat_tables(tables)
    kinds = [pa.string() if pa.types.is_dictionary(kind) else kind for kind in table.schema.types]
    return table.cast(pa.schema(zip(table.column_names, kinds, strict=True))).to_pandas()


@contextmanager
def parquet_writer(path: Path) -> Iterator[Append]:
    """Yields a function that appends a table. The file appears only once it is whole."""
    partial = path.with_name(path.name + ".partial")
    writers: list[pq.ParquetWriter] = []

    def append(table: pa.Table) -> None:
        if not writers:
            # Measured values hardly repeat. Without Arrow's schema, coded text reads back as text.
            names, schema = table.column_names, table.schema
            coded = [name for name in names if not _MEASURED.fullmatch(name)]
            try:
                writer = pq.ParquetWriter(partial, schema, use_dictionary=coded, store_schema=False)
                writers.append(writer)
                writers[0].add_key_value_metadata({"fleetband_result_version": str(RESULT_VERSION)})
            except OSError as error:
                raise InputError(f"cannot write {path}: {error}") from error
        if len(table):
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
