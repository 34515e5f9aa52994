"""Stored state of format 1, as the cells of format 2.

It works on plain values, so that it holds whatever becomes of the stages' structs. The ledger, the
readings and the correlation stay as they are: their new columns and fields read as unknown.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np

from stream_app.messages.binary import pack, unpacker
from stream_app.methods.grid import DAY, HOUR, HOURS_A_DAY
from stream_app.methods.marginals import is_sure

_PLAIN = unpacker(Any)
_UNCHANGED = (b"tables", b"readings", b"correlation")

Groups = dict[bytes, dict[Any, Any]]


def from_format_1(stored: Mapping[bytes, bytes]) -> dict[bytes, bytes]:
    kept, old = {}, defaultdict[bytes, dict[Any, Any]](dict)
    for name, value in stored.items():
        group, _, key = name.partition(b":")
        if group in _UNCHANGED and not key.startswith(b'["recent/declared"'):
            kept[name] = value
        elif group != b"tables" and key:
            decoded = msgspec.json.decode(key)
            old[group][tuple(decoded) if isinstance(decoded, list) else decoded] = _PLAIN.decode(
                value
            )
    core = _PLAIN.decode(stored[b"core"])
    # Every hour that can still be revised is judged again: zeros are no stuck meter any more.
    hours = sorted(int(name.partition(b":")[2]) for name in kept if name.startswith(b"readings:"))
    new: dict[bytes, Any] = {
        b"core": _core(core, old),
        b"meters": {"waiting": {h: h * HOUR for h in hours}, "first_hour": core["frozen_before"]},
        b"sites_seen": {"digests": core["sites_seen"]},
    }
    for site_id, site in old[b"sites"].items():
        periods = [{"site": period} for period in site["periods"]]
        new[_name("sites", site_id)] = {"column": site["column"], "periods": periods}
    new |= _site_forecasts(old)
    for scope in ("sites", "system"):
        new |= _runs(scope, old) | {f"{scope}/timing".encode(): _timing(scope, old)}
    return kept | {name: pack(value) for name, value in new.items()}


def _name(group: str, key: object) -> bytes:
    return group.encode() + b":" + msgspec.json.encode(key)


def _published(scope: str, old: Groups) -> list[tuple[int, dict[str, Any]]]:
    cycles = old[b"cycles"]
    return [
        (k[1], cycles[k]) for k in sorted(cycles) if k[0] == scope and cycles[k]["publications"]
    ]


def _core(core: dict[str, Any], old: Groups) -> dict[str, Any]:
    published = {s: cycles for s in ("sites", "system") if (cycles := _published(s, old))}
    latest = {s: (cycles[-1][0], cycles[-1][1]["publications"]) for s, cycles in published.items()}
    same = ("settings", "counters", "serial", "first_cycle", "latest_cycle", "latest_reading")
    return {name: core[name] for name in same} | {
        "version": 2,
        "numbering": core.get("numbering", {}) | {"latest": latest},
        "run_cycles": {s: [hour for hour, _ in cycles] for s, cycles in published.items()},
    }


def _site_forecasts(old: Groups) -> dict[bytes, Any]:
    sites = sorted(old[b"sites"].values(), key=lambda site: site["column"])
    capacity = np.array([max(p["capacity_mw"] for p in site["periods"]) for site in sites])
    new: dict[bytes, Any] = {}
    for hour, held in old[b"marginals"].items():
        table = np.full((len(sites), held["table"].shape[1]), np.nan, np.float32)
        table[held["columns"]] = held["table"]
        available = np.ones(len(sites), np.float32)
        new[_name("site_forecasts", hour)] = {
            "lead": held["lead"],
            "table": table,
            "availability": available,
        }
        blank = np.full((HOURS_A_DAY, len(sites)), np.nan, np.float32)
        sure = new.setdefault(_name("tables", ("recent/sure", hour // HOURS_A_DAY)), blank)
        sure[hour % HOURS_A_DAY] = is_sure(table, capacity)
    return new


def _runs(scope: str, old: Groups) -> dict[bytes, Any]:
    """Every run that was held goes into the book at the next issue."""
    new: dict[bytes, Any] = {}
    by_site, counts = defaultdict(list), {"runs": 0, "waiting": 0}
    for (_, site_id), run in sorted(old[b"runs"].items()):
        if (site_id == "") == (scope == "system"):
            known = site_id in old[b"sites"] or (site_id == "" and bool(old[b"sites"]))
            group, forecast = "runs" if known else "waiting", run["forecast"]
            cell = {
                "forecast": forecast,
                "known_at": forecast["issued_at"],
                "origin": run["origin"],
            }
            new[_name(f"{scope}/{group}", counts[group])] = cell
            counts[group] += 1
            if known:
                by_site[site_id].append(run)
    for column, (site_id, runs) in enumerate(by_site.items()):
        times, newest = [run["forecast"]["issued_at"] for run in runs], runs[-1]["forecast"]
        gaps = [later - earlier for earlier, later in pairwise(times)]
        new[_name(f"{scope}/sources", (site_id, ""))] = {
            "column": column,
            "known_at": times[-1],
            "issued_at": times[-1],
            "revision": newest["revision"],
            "first_start": int(newest["starts"][0]),
            "last_end": int(newest["starts"][-1]) + HOUR,
            "gaps": gaps,
            "longest_gaps": {times[-1] // DAY: max(gaps)} if gaps else {},
            "digests": [digest for run in runs for digest in run["digests"]],
        }
    return new


def _timing(scope: str, old: Groups) -> dict[str, Any]:
    """A cycle that was still waiting becomes the open wave."""
    as_of = max((cycle["issued_at"] for _, cycle in _published(scope, old)), default=0)
    cycles = old[b"cycles"]
    waiting = [
        cycles[k] for k in sorted(cycles) if k[0] == scope and cycles[k]["due_at"] is not None
    ]
    if not waiting:
        return {"as_of": as_of}
    cycle = waiting[-1]
    expected = set(cycle["absent"] or old[b"sites"]) if scope == "sites" else {""}
    return {
        "as_of": as_of,
        "wave": {
            "opened_at": cycle["issued_at"],
            "delay": float(cycle["due_at"] - cycle["due_through"]),
            "as_of": max(cycle["issued_at"], as_of),
            "awaited": [(site_id, "") for site_id in sorted(expected - set(cycle["fresh"]))],
            "kinds": ["punctual"],
            "history": False,
        },
    }
