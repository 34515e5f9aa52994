"""AEMO's MMS files: rooftop PV forecasts and actuals by region, and forecasts by unit."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from stream_app.files import grid
from stream_app.files.bytes import line_blocks
from stream_app.files.grid import SUFFIXES, Batch, Header, Table, Tables
from stream_app.files.notes import Notes
from stream_app.files.options import ReadOptions
from stream_app.files.providers.adapting import Files, hourly_actuals, pass_over, under
from stream_app.files.times import parse_dates

CONVENTIONS = ReadOptions(timezone="+10:00", interval_ending=True, unit="MW", day_first=True)
PRODUCTS = ()

_KEYS = {"site_id": "duid regionid areaid", "end": "intervaldatetime"}
_ISSUE = {"issued_at": "versiondatetime forecastrundatetime rundatetime"}
# POWERPOELOW is the lower MW value: the one exceeded nine times in ten.
_WIDE = _KEYS | _ISSUE | {"POE90": "powerpoelow", "POE50": "powerpoe50", "POE10": "powerpoehigh"}
_LONG = _KEYS | _ISSUE | {"level": "forecasttype", "value": "forecastvalue"}
_OFFER = {"revision": "forecastpriority", "available_at": "offerdatetime"}
_ACTUALS = _KEYS | {"power": "power"}
_TYPE = {"type": "type"}
_DELIMITER = re.compile("[,;\t]")
_REGIONS = r"(?:NSW|QLD|SA|TAS|VIC)1"


def read(files: Files, options: ReadOptions, notes: Notes) -> Tables:
    options = under(CONVENTIONS, options)
    tables = Tables(tidy_actuals=hourly_actuals)
    for path, name in files.items():
        for table in _sections(path, name, options, notes) if SUFFIXES.search(name) else ():
            for target, needed, optional, constants in (
                (tables.forecasts, _WIDE, _OFFER, {"minutes": "30"}),
                (tables.forecasts, _LONG, _OFFER, {}),
                (tables.actuals, _ACTUALS, {"reported_at": "lastchanged"}, {"minutes": "30"}),
            ):
                if len(table.positions(needed)) == len(needed):
                    part = _part(table, table.positions(needed | optional))
                    target.append(replace(part, constants=constants))
                    break
            else:
                pass_over(table, "AEMO table of forecasts or rooftop actuals")
    return tables


def _sections(path: Path, name: str, options: ReadOptions, notes: Notes) -> Iterator[Table]:
    """An `I` line names the columns of the `D` lines that have the same next three fields."""
    headers, strays, row, delimiter = {}, [], 0, ","
    for block in line_blocks(path, name, options.encoding, Notes()):
        for line in block:
            row, (kind, *section) = row + 1, _start(line)
            if kind == "i" and section:
                delimiter = max(",;\t", key=line.count)  # as a spreadsheet may have saved it
                headers[tuple(section)] = grid.split(line, delimiter) or []
            elif kind not in ("c", "") and not (kind == "d" and tuple(section) in headers):
                strays.append(row)
    if not headers:
        yield grid.open_table(path, name, options, notes)
    elif strays:
        notes.add(name, "the row belongs to no section and was left out", strays)
    for key, names in headers.items():
        wanted = partial(lambda start, line: _start(line) == start, ["d", *key])
        yield grid.text_table(path, name, options, notes, Header(names), delimiter, wanted)


def _start(line: str) -> list[str]:
    return [field.strip(' "\n').lower() for field in _DELIMITER.split(line, 4)[:4]]


def _part(table: Table, positions: dict[str, int]) -> Table:
    """These columns. Their rows are chosen each time that they are read, and not kept in memory."""
    needed = positions | table.positions(_TYPE)
    table.note_unused([*range(4 * (table.columns[0] == "I")), *needed.values()])
    offered = {"revision": positions["available_at"]} if "available_at" in positions else {}
    part = table.view(offered | positions)

    def read(positions: Sequence[int]) -> Iterator[Batch]:
        return grid.frame_batches(_rows(table.frame(needed), table)[part.columns], positions)

    return replace(part, read=read, numeric=frozenset())


def _rows(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Without the parts of regions that are there as a whole, or second estimates of an actual."""
    site = frame["site_id"].astype(str).str.strip()
    regions = {name[:-1] for name in site[site.str.fullmatch(_REGIONS)].unique()}
    frame = frame[~site.str.fullmatch(f"(?:{'|'.join(regions) or '$^'})[NCS]")]
    if "type" in frame:
        frame = frame[frame["type"].astype(str).str.strip().str.upper() != "SATELLITE"]
    return _by_offer(frame, table) if "available_at" in frame else frame


def _by_offer(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Of one run the highest priority stands, and of those the latest offer."""
    times, day_first = {}, table.options.day_first is not False
    for role in ("issued_at", "available_at"):
        codes, texts = pd.factorize(frame[role].fillna("").astype(str).str.strip())
        times[role] = parse_dates(pd.Series(texts), day_first, None).clock[codes]
    after = np.nan_to_num((times["available_at"] - times["issued_at"]) / np.timedelta64(1, "s"))
    priority = np.nan_to_num(pd.to_numeric(frame.get("revision", 0), errors="coerce"))
    return frame.assign(
        revision=np.clip(priority, 0, 2000) * 10**6 + np.clip(after + 500_000, 0, 999_999),
        available_at=frame["available_at"].where(after > 0, frame["issued_at"]),
    )
