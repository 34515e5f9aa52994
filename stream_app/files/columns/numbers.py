"""Cells as numbers, with either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_app.files.grid import Batch, Table, is_number
from stream_app.files.notes import quoted
from stream_app.methods.arrays import Floats, Integers, Mask

MISSING = frozenset(
    r"|na|n/a|n.a.|n/e|#n/a|#na|<na>|nan|nat|null|none|missing|\n|-|--|---|–|—|.|?".split("|")  # noqa: SIM905
)
_PLAIN = r"^-?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_GROUPED = r"[1-9]\d{0,2}(%s\d{3})+"


def as_text(array: pa.Array) -> pa.Array:
    if pa.types.is_duration(array.type):
        seconds = array.cast(pa.duration("s"), safe=False).cast(pa.int64()).cast(pa.string())
        return pc.binary_join_element_wise(seconds, "s", "")
    try:
        return array.cast(pa.string())
    except pa.ArrowException:  # lists, or bytes that are not text
        return pa.array([None if c is None else str(c) for c in array.to_pylist()], pa.string())


def decimal_mark(table: Table, batches: Iterable[Batch]) -> str:
    """The mark that decides cells such as 1,234 and 1.234, from the cells that leave no doubt."""
    if table.options.decimal:
        return "," if table.options.decimal == "comma" else "."
    sure, doubtful = {".": 0, ",": 0}, {}
    for rows, columns in batches:
        for text in (as_text(column) for column in columns if not is_number(column.type)):
            for mark, other in (".,", ",."):
                if not pc.any(pc.match_substring(text, mark)).as_py():
                    continue
                either = pc.match_substring_regex(text, rf"^\W*[1-9]\d{{0,2}}\{mark}\d{{3}}\W*$")
                last = pc.match_substring_regex(text, rf"^[^\pL\{mark}]*\{mark}\d+([eE].*|\W*)$")
                twice = pc.match_substring_regex(text, rf"\d\{mark}\d{{3}}\{mark}\d{{3}}")
                sure[mark] += pc.sum(pc.and_not(last, either)).as_py() or 0
                sure[other] += pc.sum(twice).as_py() or 0
                if mark not in doubtful and (i := pc.index(either, True).as_py()) >= 0:
                    doubtful[mark] = (rows[i], text[i].as_py())
            if abs(sure["."] - sure[","]) >= 1000:
                return max(sure, key=sure.__getitem__)
    if sure["."] != sure[","]:
        return max(sure, key=sure.__getitem__)
    usual, unusual = ",." if table.delimiter == ";" else ".,"
    if unusual in doubtful:
        row, cell = doubtful[unusual]
        cause = "could have a decimal mark or a thousands mark: pass --decimal point or comma"
        raise table.error(f"{quoted(cell)} {cause}", row)
    return usual


def to_numbers(array: pa.Array, mark: str) -> tuple[Floats, Mask | None]:
    """The values, NaN where missing or unreadable, and which are unreadable if any may be."""
    if is_number(array.type):
        single = array.type == pa.float32()
        return (array if single else array.cast(pa.float64(), safe=False)).to_numpy(False), None
    plain = text = as_text(array)
    if mark == "," and not pa.types.is_decimal(array.type):
        plain = pc.replace_substring(pc.replace_substring(text, ".", "x"), ",", ".")
    try:
        return plain.cast(pa.float64()).to_numpy(False), None
    except pa.ArrowInvalid:
        plain = pc.utf8_trim_whitespace(plain)
    easy = pc.match_substring_regex(plain, _PLAIN)
    values = np.array(pc.if_else(easy, plain, None).cast(pa.float64()).to_numpy(False))
    hard = np.flatnonzero(~easy.fill_null(True).to_numpy(False))
    cells = text.take(hard).dictionary_encode()
    parsed = [_spelled(cell, mark) for cell in cells.dictionary.to_pylist()]
    codes, bad = cells.indices.to_numpy(), np.zeros(len(values), bool)
    values[hard] = np.array(parsed, float)[codes]
    bad[hard] = np.array([number is None for number in parsed], bool)[codes]
    return values, bad


def _spelled(cell: str, mark: str) -> float | None:
    """A number as people type it: −1 234,5 or (0.5)."""
    text = unicodedata.normalize("NFKC", cell).strip(" \t\x00'").replace("−", "-").lower()
    if text in MISSING:
        return math.nan
    if match := re.fullmatch(r"\((.+)\)|(.*\d)-", text):
        text = "-" + (match[1] or match[2])
    sign, text = (-1, text[1:]) if text.startswith("-") else (1, text.removeprefix("+"))
    if text in ("inf", "infinity", "∞"):
        return sign * math.inf
    for decimal, other in (",.", ".,") if mark == "," else (".,", ",."):
        whole, _, rest = text.partition(decimal)
        if re.fullmatch(_GROUPED % f"[{other} '’]", whole):
            whole = re.sub(r"\D", "", whole)
        if re.match(_PLAIN, number := f"{whole}.{rest}" if rest else whole):
            return sign * float(number)
    return None


def number_batches(
    table: Table, positions: Sequence[int]
) -> Iterator[tuple[Integers, list[Floats]]]:
    """These columns as numbers. An unreadable cell is noted and missing; most being so is fatal."""
    batches, texts = table.read(positions), [p for p in positions if p not in table.numeric]
    head = list(islice(batches, 2 * bool(texts)))  # most tables are one batch, and are parsed once
    mark = decimal_mark(table, head if len(head) < 2 else table.read(texts))
    readable, unreadable, first = 0, 0, (0, "")
    for rows, columns in chain(head, batches):
        arrays = []
        for position, column in zip(positions, columns, strict=True):
            values, bad = to_numbers(column, mark)
            arrays.append(values)
            readable += len(column) - column.null_count
            if bad is not None and bad.any():
                cell = column[int(bad.argmax())].as_py()
                subject = f"{quoted(cell)} in {table.label(table.columns[position])}"
                cause = "is no number and counts as missing"
                table.notes.add(table.name, cause, rows[bad], subject)
                first = first if unreadable else (rows[bad][0], subject)
                readable, unreadable = readable - bad.sum(), unreadable + bad.sum()
        yield rows, arrays
    if unreadable > max(readable, 1):
        raise table.error(f"{first[1]} is no number, nor are most values", first[0])
