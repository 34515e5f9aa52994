"""A backtest's spans and paths: their tables, and how the spans did."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stream_app.backtest.processes import Recording
from stream_app.backtest.tables import texts, times
from stream_app.engine.forecasting.picture import STATUSES
from stream_app.engine.learning.outcomes import OUTCOME, outcome_table
from stream_app.engine.learning.scoring import judge, true_output
from stream_app.engine.outlook.spans import ENERGY, KINDS, SpanPicture, kind_name, outcomes
from stream_app.engine.outlook.stage import Ahead
from stream_app.engine.outputs.spans import published
from stream_app.engine.state import State
from stream_app.errors import SettingError
from stream_app.files.results import parquet_writer
from stream_app.messages.binary import unpacker
from stream_app.messages.events import FLEET
from stream_app.messages.settings import FleetSettings
from stream_app.methods.arrays import Floats, Integers

SPAN_SCORES = ["method", "node", "kind", "hours", "coverage", "spans", "picp", "aiw", "winkler"]
_ROWS_A_TABLE = 500_000


def aheads(recording: Recording) -> Iterator[list[Ahead]]:
    """Each stretch of time in turn, in the order of issue."""
    decoder = unpacker(list[Ahead])
    for blocks in recording.blocks():
        found = [
            ahead for block in blocks if block.aheads for ahead in decoder.decode(block.aheads)
        ]
        yield sorted(found, key=lambda ahead: (ahead.outlook.as_of, ahead.outlook.method))


def write_spans_and_paths(recording: Recording, settings: FleetSettings, folder: Path) -> None:
    for name, tables in (("spans", span_tables), ("paths", path_tables)):
        path = folder / f"{name}.parquet"
        if not getattr(settings, name):  # an earlier backtest's would pass for this one's
            path.unlink(missing_ok=True)
            continue
        with parquet_writer(path) as append:
            for table in tables(recording, settings):
                append(table)


def span_tables(recording: Recording, settings: FleetSettings) -> Iterator[pa.Table]:
    """As `spans_frame` gives them for the messages."""
    if not settings.spans:
        raise SettingError("this backtest has no spans: give it FleetSettings(spans=True)")
    coverages = sorted(settings.coverages)
    for some in filter(None, aheads(recording)):
        parts = [(ahead, node, spans) for ahead in some for node, spans in ahead.spans.items()]
        spans = SpanPicture.joined([spans for _, _, spans in parts])
        rows = np.arange(len(spans.kinds)).repeat(len(coverages))
        part = np.repeat(np.arange(len(parts)), [len(own.kinds) for _, _, own in parts])[rows]
        lower, upper, median, _ = published(spans, coverages)
        yield pa.table(
            {
                "method": texts([ahead.outlook.method for ahead, _, _ in parts], part),
                "node": texts([node for _, node, _ in parts], part),
                "issued_at": times(np.array([ahead.outlook.as_of for ahead, _, _ in parts])[part]),
                "kind": texts(["ramp", "energy"], (spans.kinds == ENERGY).astype(int)[rows]),
                "start": times(spans.starts[rows]),
                "end": times(spans.ends[rows]),
                "coverage": np.tile(coverages, len(lower)),
                "lower": lower.ravel(),
                "upper": upper.ravel(),
                "median": median[rows],
                "status": texts(STATUSES, spans.status[rows]),
            }
        )


def path_tables(recording: Recording, settings: FleetSettings) -> Iterator[pa.Table]:
    """As `paths_frame` gives them for the messages."""
    if not settings.paths:
        raise SettingError("this backtest has no paths: give it FleetSettings(paths=100), say")
    tables: list[pa.Table] = []
    rows = 0
    for outlook in (ahead.outlook for some in aheads(recording) for ahead in some):
        for node, drawn in outlook.draw(settings.paths).items():
            if rows > _ROWS_A_TABLE:
                yield pa.concat_tables(tables)
                tables, rows = [], 0
            same, starts = np.zeros(drawn.size, int), outlook.grid.start(outlook.open(node).steps)
            columns = {
                "method": texts([outlook.method], same),
                "node": texts([node], same),
                "issued_at": times(same + outlook.as_of),
                "path": np.arange(len(drawn), dtype=np.int32).repeat(len(starts)),
                "start": times(np.tile(starts, len(drawn))),
                "power_mw": drawn.ravel(),
            }
            tables.append(pa.table(columns))
            rows += drawn.size
    yield pa.concat_tables(tables)


def metered_mw(state: State, node: str, first: int, end: int) -> Floats:
    """A node's output in a range of steps, where it may stand in a score."""
    happened = outcome_table(state, node).read(first, end)
    power: Floats = true_output(happened, state.settings)[0] * happened[:, OUTCOME["capacity_mw"]]
    return power


def span_outcomes(state: State, node: str, spans: SpanPicture) -> Floats:
    """As shares of each span's scale."""
    first, last = state.grid.step_at(spans.starts.min()), state.grid.step_at(spans.ends.max())
    return outcomes(spans, metered_mw(state, node, first, last + 1), first, state.grid)


def score_spans(recording: Recording, settings: FleetSettings, score_from: int) -> pd.DataFrame:
    """One row for each method, node, kind of span and coverage. `spans` counts distinct ones."""
    coverages = np.array(sorted(settings.coverages, reverse=True))
    sums: dict[tuple[str, str, int], Any] = defaultdict(float)
    starts: dict[tuple[str, str, int], list[Integers]] = defaultdict(list)
    for some in aheads(recording) if settings.spans else ():
        parts = defaultdict(list)
        for ahead in some:
            for node, spans in ahead.spans.items():
                parts[node, ahead.outlook.method].append(spans)
        for (node, method), own in parts.items():
            if not len((spans := SpanPicture.joined(own)).kinds):
                continue
            outcome = span_outcomes(recording.state, node, spans)
            counted = spans.counts(outcome) & (spans.starts >= score_from)
            for kind in KINDS:
                if (rows := counted & (spans.kinds == kind)).any():
                    scores = judge(spans.curves[rows].astype(np.float32), outcome[rows], coverages)
                    sums[node, method, kind] += np.sum([np.ones_like(scores[0]), *scores], axis=1)
                    starts[node, method, kind].append(np.unique(spans.starts[rows]))
    found = []
    for key in sorted(sums, key=lambda key: (key[0] != FLEET, *key[:2], KINDS.index(key[2]))):
        (node, method, kind), count = key, len(np.unique(np.concatenate(starts[key])))
        for coverage, means in zip(coverages, (sums[key][1:] / sums[key][0]).T, strict=True):
            found.append((method, node, kind_name(kind), kind, coverage, count, *means))
    return pd.DataFrame(found, columns=SPAN_SCORES)
