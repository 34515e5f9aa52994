"""When each forecast was issued, and which interval it is for."""

import re
from datetime import UTC

import numpy as np
import pandas as pd

from stream_app.files.columns import LABELS, Rows
from stream_app.files.times.cells import read_stamps
from stream_app.files.times.clock_changes import always, in_runs, to_utc
from stream_app.files.times.intervals import read_intervals
from stream_app.files.times.labels import Labels, read_labels
from stream_app.files.times.spellings import TIME, Stamps, Times
from stream_app.files.times.zones import HOUR, MINUTE, instants
from stream_app.files.vocabulary import words_of
from stream_app.methods.arrays import Integers

_RULE = re.compile(r"D-(\d\d?)\s+([01]?\d|2[0-3]):([0-5]\d)|H-(\d{1,3})", re.IGNORECASE)


def read_runs(rows: Rows, series: list[np.ndarray]) -> tuple[Times, Times, Integers]:
    """Issue times, starts and minutes. `series` are as for `read_intervals`."""
    given = rows.options.issued_at
    rule = None if "issued_at" in rows else _RULE.fullmatch((given or "").strip())
    rows.supply("issued_at", None if rule else given)
    if "issued_at" not in rows and "available_at" in rows and not rule:
        rows.reassign("available_at", "issued_at")
    if not any(role in rows for role in LABELS):
        issued = to_utc(rows, "issued_at", read_stamps(rows, "issued_at"), always(True), own=False)
        labels = Labels("lead", Stamps.in_utc(issued + _leads(rows)), rows.options.interval_ending)
        return issued, *read_intervals(rows, [*series, issued.view(np.int64)], labels)
    labels = read_labels(rows)
    if "issued_at" in rows:
        order = in_runs(rows, series, labels.stamps.clock)
        issued = to_utc(rows, "issued_at", read_stamps(rows, "issued_at"), order, own=False)
        starts, minutes = read_intervals(rows, [*series, issued.view(np.int64)], labels)
        if rows.roles["issued_at"].key == "cutoff" and not labels.ending:
            issued = issued + minutes * MINUTE  # the model saw the interval that starts then
        return issued, starts, minutes
    if rule:
        starts, minutes = read_intervals(rows, series, labels)
        return _by_rule(rows, starts, rule), starts, minutes
    # Beside a lead, a plain `time` could be the issue time; a constant `step` is the resolution.
    vague = rows.roles[labels.role].key in ("time", "timestamp", "datetime", "date")
    if "lead" not in rows or vague or len(rows.texts("lead").values) < 2:
        remedy = "; else pass --issued-at TIME, or a rule such as --issued-at 'D-1 11:00'"
        raise rows.table.lacking("issued_at", remedy)
    leads = _leads(rows)
    run = (labels.stamps.clock - leads).view(np.int64)
    starts, minutes = read_intervals(rows, [*series, run], labels)
    return starts + labels.ending * minutes * MINUTE - leads, starts, minutes


def _leads(rows: Rows) -> np.ndarray:
    codes, texts = rows.texts("lead")
    column, bare = rows.roles["lead"], texts.str.fullmatch(r"[-+\d.]+")
    words = set(words_of(column.text))
    unit = "min" if words & {"min", "minutes"} else "h" if words & {"h", "hour", "hours"} else ""
    if bare.any() and not unit:
        cause = f"has no unit: pass --column '{column.text}=lead_hours' or lead_minutes"
        raise rows.error(bare.to_numpy(bool)[codes], "lead", cause)
    leads = pd.to_timedelta(texts.mask(bare, texts + unit), errors="coerce").to_numpy("m8[us]")
    rows.drop(np.isnat(leads)[codes], "lead", "is no length of time, such as 6h or PT15M")
    return leads[codes]


def _by_rule(rows: Rows, starts: Times, rule: re.Match[str]) -> Times:
    """`D-1 11:00` is that local time on the day before; `H-2` is two hours before the hour."""
    if rule[4]:
        return (starts.astype("datetime64[h]") - int(rule[4]) * HOUR).astype(TIME)
    days, hour, minute = map(int, rule.groups()[:3])
    if not (zone := rows.options.zone):
        raise rows.table.error(f"--issued-at {rows.options.issued_at!r} needs --timezone")
    day = pd.DatetimeIndex(starts).tz_localize(UTC).tz_convert(zone).tz_localize(None).normalize()
    wall = (day + pd.Timedelta(days=-days, hours=hour, minutes=minute)).to_numpy(TIME)
    issued = instants(wall, zone).first
    return np.where(np.isnat(issued), instants(wall + HOUR, zone).first, issued)


def known_times(rows: Rows, role: str, default: Times) -> Times:
    """When each row became known. Of a repeated hour the later, so that none is used too early."""
    if role not in rows:
        return default
    stamps = read_stamps(rows, role, optional=True)
    times = to_utc(rows, role, stamps, always(True), np.ones(len(rows), bool), own=False)
    return np.where(np.isnat(times), default, times).astype(TIME)
