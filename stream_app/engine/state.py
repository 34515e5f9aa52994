"""Everything the engine remembers about a fleet, as named cells that know when they changed.

Each stage claims its own cells and tables, and is the only one to change them. The structs in them
are the stored format: add fields only with a default. Any other change needs a new `STATE_VERSION`
and a step in `migration.py`.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np
from msgspec import Struct

from stream_app.engine import migration
from stream_app.engine.tables import Table
from stream_app.errors import StateError
from stream_app.messages.binary import pack, unpacker
from stream_app.messages.settings import FleetSettings
from stream_app.methods.grid import Grid

STATE_VERSION = 2
RECENT = "recent/"
"""Tables under this name are kept only a little longer than their readings can be revised."""

K = TypeVar("K")
V = TypeVar("V")


class Numbering(Struct, frozen=True):
    """How far a fleet's intervals have been numbered: by scope, a cycle and its next revision."""

    generation: int = 0  # how often its state was made anew
    latest: dict[str, tuple[int, int]] = {}
    inherited: dict[str, tuple[int, int]] = {}  # from the engine before


class Core(Struct):
    """What onlookers need to know of a fleet. Cycles and hours count from the epoch."""

    version: int = STATE_VERSION
    settings: FleetSettings | None = None
    counters: dict[str, int] = {}
    numbering: Numbering = Numbering()
    serial: int = 0  # numbers the coverage and rejected messages
    first_cycle: int | None = None
    latest_cycle: int | None = None
    run_cycles: dict[str, list[int]] = {}  # by scope, the last three in which runs came
    latest_reading: int | None = None  # its hour


class Cells(dict[K, V], Generic[K, V]):
    """A dict that notes its changed keys. After changing a value in place, call `touch`."""

    def __init__(self) -> None:
        self.changed: set[K] = set()

    def __setitem__(self, key: K, value: V) -> None:
        super().__setitem__(key, value)
        self.changed.add(key)

    def __delitem__(self, key: K) -> None:
        super().__delitem__(key)
        self.changed.add(key)

    def touch(self, key: K) -> None:
        self.changed.add(key)

    def clear(self) -> None:
        self.changed.update(self)
        super().clear()


class State:
    def __init__(self) -> None:
        self.core = Core()
        self.kept_whole: tuple[str, ...] = ()
        """Tables whose names begin so are never forgotten. A backtest scores from them."""
        self._groups: dict[str, Cells[Any, Any]] = {}
        self._singles: dict[str, Any] = {}
        self._tables: dict[str, Table] = {}
        self._stored: dict[str, dict[bytes, bytes]] = defaultdict(dict)  # until it is claimed
        self._stored_days: dict[str, dict[int, bytes]] = defaultdict(dict)
        self._unsaved: dict[bytes, bytes | None] = {}

    @property
    def settings(self) -> FleetSettings:
        return self.core.settings or _DEFAULTS

    @property
    def grid(self) -> Grid:
        return _GRIDS[self.settings.step]

    def count(self, counter: str, amount: float = 1) -> None:
        if amount:
            self.core.counters[counter] = self.core.counters.get(counter, 0) + int(amount)

    def cells(self, group: str, key: Any, value: Any) -> Cells[Any, Any]:
        """Claim a group of cells, with keys and values of these types."""
        if group not in self._groups:
            cells, decoder = Cells[Any, Any](), unpacker(value)
            with _undamaged():
                for name, packed in sorted(self._stored.pop(group, {}).items()):
                    cells[msgspec.json.decode(name, type=key)] = decoder.decode(packed)
            cells.changed.clear()
            self._groups[group] = cells
        return self._groups[group]

    def single(self, name: str, kind: type[V]) -> V:
        """Claim one small struct. It is stored with every change, so it needs no `touch`."""
        if name not in self._singles:
            packed = self._stored.pop(name, {}).get(b"")
            with _undamaged():
                self._singles[name] = unpacker(kind).decode(packed) if packed else kind()
        found: V = self._singles[name]
        return found

    def table(self, name: str, width: int, dtype: Any = np.float32, page_days: int = 64) -> Table:
        """Claim a table on the fleet's grid. It grows to the greatest width asked for."""
        name = table_name(name, self.grid)
        table = self._tables.get(name)
        if table is None:
            table = self._tables[name] = Table(self.grid.per_day, width, dtype, page_days)
            with _undamaged():
                for day, packed in self._stored_days.pop(name, {}).items():
                    table.load(day, _ARRAYS.decode(packed))
        elif width > table.width:
            table.widen(width)
        return table

    def has_table(self, name: str) -> bool:
        name = table_name(name, self.grid)
        return name in self._tables or name in self._stored_days

    def forget_days(self, before: int, recent_before: int) -> None:
        """Drop the old days of every table."""
        for name in {*self._tables, *self._stored_days}:
            bare = name.lstrip("0123456789/")
            limit = recent_before if bare.startswith(RECENT) else before
            if name in self._stored_days:
                for day in [day for day in self._stored_days[name] if day < limit]:
                    del self._stored_days[name][day]
                    self._unsaved[cell_name("tables", (name, day))] = None
            elif not bare.startswith(self.kept_whole):
                self._tables[name].forget(limit)

    def take_changes(self) -> dict[bytes, bytes | None]:
        """The cells changed since the last call, by name. None means deleted."""
        changes = self._unsaved | {b"core": pack(self.core)}
        changes |= {name.encode(): pack(_in_order(value)) for name, value in self._singles.items()}
        for group, cells in self._groups.items():
            for key in cells.changed:
                changes[cell_name(group, key)] = pack(cells[key]) if key in cells else None
        for name, table in self._tables.items():
            for day in table.changed:
                packed = pack(table.day(day)) if day in table.days else None
                changes[cell_name("tables", (name, day))] = packed
        self.forget_changes()
        return changes

    def dump(self) -> dict[bytes, bytes]:
        """All cells, as `load` takes them. It leaves no changes to take."""
        for cells in self._groups.values():
            cells.changed.update(cells)
        for table in self._tables.values():
            table.changed.update(table.days)
        found = {name: value for name, value in self.take_changes().items() if value}
        for group, stored in self._stored.items():
            found |= {
                b":".join(filter(None, [group.encode(), key])): v for key, v in stored.items()
            }
        for name, days in self._stored_days.items():
            found |= {cell_name("tables", (name, day)): value for day, value in days.items()}
        return found

    def forget_changes(self) -> None:
        self._unsaved = {}
        for cells in self._groups.values():
            cells.changed.clear()
        for table in self._tables.values():
            table.changed.clear()

    @classmethod
    def load(cls, stored: Mapping[bytes, bytes]) -> "State":
        """The state whose changes add up to `stored`. A migration is among its next changes."""
        state = cls()
        with _undamaged():
            if version_of(stored) < STATE_VERSION:
                migrated = migration.from_format_1(stored)
                state._unsaved = dict.fromkeys(stored.keys() - migrated.keys())
                state._unsaved |= {k: v for k, v in migrated.items() if v is not stored.get(k)}
                stored = migrated
            state.core = unpacker(Core).decode(stored[b"core"])
            for name, value in stored.items():
                group, _, key = name.partition(b":")
                if group == b"tables":
                    table, day = msgspec.json.decode(key, type=tuple[str, int])
                    state._stored_days[table][day] = value
                elif group != b"core":
                    state._stored[group.decode()][key] = value
        return state


def _in_order(value: object) -> object:
    """With its sets sorted, so that equal states are equal bytes in every process."""
    if isinstance(value, Struct):
        return {name: _in_order(inner) for name, inner in msgspec.structs.asdict(value).items()}
    return sorted(value) if isinstance(value, set) else value


def cell_name(group: str, key: object) -> bytes:
    return group.encode() + b":" + msgspec.json.encode(key)


def table_name(name: str, grid: Grid) -> str:
    """As it is stored. Each grid has its own tables, so a change of step destroys nothing."""
    return name if grid.per_hour == 1 else f"{grid.minutes}/{name}"


class _Versioned(Struct):
    version: int


def version_of(stored: Mapping[bytes, bytes]) -> int:
    with _undamaged():
        version: int = unpacker(_Versioned).decode(stored[b"core"]).version
    if version > STATE_VERSION:
        raise StateError(
            f"the stored state has format {version}, and this Fleetband reads up to "
            f"{STATE_VERSION}: upgrade it"
        )
    return version


def load_core(stored: bytes) -> Core:
    return State.load({b"core": stored}).core


@contextmanager
def _undamaged() -> Iterator[None]:
    try:
        yield
    except (KeyError, ValueError) as error:
        raise StateError(f"the stored state is damaged: {error!r}") from error


_DEFAULTS = FleetSettings()
_GRIDS = {minutes: Grid(minutes) for minutes in (15, 30, 60)}
_ARRAYS = unpacker(np.ndarray)
