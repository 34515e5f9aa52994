"""What a reading's flags say: nothing, `curtailed`, `outage`, or anything else for suspect."""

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
_BAD = r".*(bad|suspect|invalid|uncertain|questionable|doubtful|estimat|substitut|interpol|fail).*"
_LEAST_ROWS = 24


def read_flags(rows: Rows) -> Texts:
    """A code that we do not know is suspect, unless most readings have it."""
    if not any(role in rows for role in FLAG_ROLES):
        return Texts(np.zeros(len(rows), np.int8), pd.Series([""], dtype=str))
    rows.supply("flag", "")
    (codes, texts), key = rows.texts("flag"), rows.roles["flag"].key
    words = texts.str.lower().str.replace("_", " ")
    yes, no = (words.str.fullmatch(pattern).to_numpy(bool) for pattern in (YES, _NO))
    bad = words.str.fullmatch(_BAD).to_numpy(bool)
    fine = words.isin(MISSING).to_numpy() | (words.str.fullmatch(_FINE).to_numpy(bool) & ~bad)
    fine |= yes if "valid" in key else no & (key == "flag")
    for name, pattern in (("curtailed", "curtail"), ("outage", "outage")):
        named = words.str.contains(pattern) & ~words.str.match(r"(no|not|un)\b|uncurtail")
        texts, bad = texts.mask(named, name), bad | named.to_numpy(bool)
    if key == "status":  # which mostly tells of the plant, whose stops are real output
        fine = ~bad
    counts = np.bincount(codes, minlength=len(texts))
    usual = ~fine & ~bad & (2 * counts > len(codes)) & (len(codes) >= _LEAST_ROWS)
    if usual.any() and "valid" not in key and not counts[fine & (words != "")].any():
        rows.note(usual[codes], "flag", "is what most readings have, and counts as no flag")
        fine |= usual
    flags = [*texts.mask(fine, ""), *FLAG_ROLES[1:]]
    for code, role in enumerate(FLAG_ROLES[1:], len(texts)):
        if role in rows:
            marked = rows.matches(role, YES) | (rows.values(role)[0] > 0)
            codes = np.where(marked, np.int32(code), codes)
    return Texts(codes, pd.Series(flags, dtype=str))
