"""What a reading's flags say: nothing, `curtailed`, `outage`, or anything else for suspect."""

import re

import numpy as np
import pandas as pd

from stream_app.files.columns.numbers import MISSING
from stream_app.files.columns.rows import Rows, Texts

FLAG_ROLES = ("flag", "curtailed", "outage")
YES = r"y|yes|true|t|-?1(\.0)?|x|ja|j|wahr|oui|vrai"
_NO = r"n|no|false|f|0(\.0)?|nein|falsch|non|faux"
_FINE = (
    r"(good|ok|okay|valid|validated|verified|normal|fine|pass|passed|final|actual|measured|metered|"
    r"gut|192)\b.*"
)
_BAD = r"bad|suspect|invalid|uncertain|questionable|doubtful|estimat|substitut|interpol|fail"
_LEAST_ROWS = 24


def read_flags(rows: Rows) -> Texts:
    """A code that we do not know is suspect, unless most readings have it."""
    if not any(role in rows for role in FLAG_ROLES):
        return Texts(np.zeros(len(rows), np.int8), pd.Series([""], dtype=str))
    rows.supply("flag", "")
    (codes, texts), key = rows.texts("flag"), rows.roles["flag"].key
    meant, counts = [_meaning(text, key) for text in texts], np.bincount(codes, minlength=1)
    fine = any(m == "" != text and n for m, text, n in zip(meant, texts, counts, strict=False))
    usual = int(counts.argmax())
    if 2 * counts[usual] > len(codes) >= _LEAST_ROWS and meant[usual] is None and not fine:
        rows.note(codes == usual, "flag", "is what most readings have, and counts as no flag")
        meant[usual] = ""
    flags = [text if flag is None else flag for flag, text in zip(meant, texts, strict=True)]
    for role in (role for role in FLAG_ROLES[1:] if role in rows):
        marked = rows.matches(role, YES) | (rows.values(role)[0] > 0)
        codes, flags = np.where(marked, np.int32(len(flags)), codes), [*flags, role]
    return Texts(codes, pd.Series(flags, dtype=str))


def _meaning(text: str, column: str) -> str | None:
    """The flag that a cell stands for, or None for a code that we do not know."""
    words = text.lower().replace("_", " ")
    if re.search("curtail|outage", words) and not re.match(r"(no|not|un)\b|uncurtail", words):
        return "outage" if "outage" in words else "curtailed"
    if re.search(_BAD, words):
        return text
    plain = YES if "valid" in column else _NO if column == "flag" else ""
    # A status mostly tells of the plant, whose stops are real output.
    if column == "status" or words in MISSING or re.fullmatch(f"{_FINE}|{plain}", words):
        return ""
    return text if "valid" in column else None
