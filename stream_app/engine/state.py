"""Everything the engine remembers about a fleet, as named cells that know when they changed.

This file is the stored format. Add fields only with a default; any other change needs a new
`STATE_VERSION` and a step in `State.load`.
"""

from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np
from msgspec import Struct, field

from stream_app.errors import StateError
from stream_app.messages.binary import pack, unpacker
from stream_app.messages.events import Forecast, Origin, Reading, Site
from stream_app.messages.settings import FleetSettings

STATE_VERSION = 1

K = TypeVar("K")
V = TypeVar("V")


class Numbering(Struct, frozen=True):
    """How far a fleet's outputs have been numbered."""

    generation: int = 0  # how often its state was made anew


class Core(Struct):
    """The small values, written with every change. Hours count from the epoch."""

    version: int = STATE_VERSION
    settings: FleetSettings | None = None
    counters: dict[str, int] = {}
    numbering: Numbering = Numbering()
    serial: int = 0  # numbers the coverage and rejected messages
    first_cycle: int | None = None  # the oldest published
    latest_cycle: int | None = None  # the newest published
    oldest_cycle: dict[str, int] = {}  # by scope: earlier forecasts are too late
    latest_reading: int | None = None
    frozen_before: int = 0  # earlier readings are too late
    unsettled: dict[int, int] = {}  # hour: when its newest reading was reported
    unreported: list[int] = []  # hours whose outcome changed since the last coverage message
    forgotten_before: tuple[int, int] = (0, 0)  # the days up to which tables were last dropped
    report_due: float | None = None
    sites_seen: list[int] = []  # digests of the newest sites messages, to know a redelivery


class SiteHistory(Struct):
    column: int  # in the tables that have one column per site
    periods: list[Site]  # by effective_from


class Run(Struct):
    forecast: Forecast
    digests: list[int]  # of this run and those it replaced, to know a redelivery
    origin: Origin | None


class Cycle(Struct):
    """One hour of issue times. It is open while `due_at` is set."""

    issued_at: int = 0  # the latest of its runs
    first_hour: int | None = None
    last_hour: int | None = None
    publications: int = 0
    due_at: float | None = None  # the deadline, by arrival time
    due_through: int = 0  # the deadline, for a feed of history
    fresh: set[str] = field(default_factory=set)  # reported since it was last published
    absent: set[str] = field(default_factory=set)  # had no run when it was last published


class Marginals(Struct):
    """The site forecasts against which an hour's readings become normal scores."""

    lead: int
    columns: np.ndarray
    table: np.ndarray  # (columns, GRID); NaN for a site that had none of its own


class Correlation(Struct):
    """Σ for a month, as the standardised scores that it is made of."""

    month: int
    standard: np.ndarray  # (sites, hours) int8
    known_at: int = 0  # it rests on nothing reported later


class Cells(dict[K, V], Generic[K, V]):
    """A dict that notes its changed keys. After changing a value in place, call `touch`."""

    def __init__(self, key: Any, value: Any) -> None:
        self.key_type, self.value_type = key, value
        self.changed: set[K] = set()

    def __setitem__(self, key: K, value: V) -> None:
        super().__setitem__(key, value)
        self.changed.add(key)

    def __delitem__(self, key: K) -> None:
        super().__delitem__(key)
        self.changed.add(key)

    def touch(self, key: K) -> None:
        self.changed.add(key)


class State:
    def __init__(self) -> None:
        self.core = Core()
        self.sites: Cells[str, SiteHistory] = Cells(str, SiteHistory)
        self.cycles: Cells[tuple[str, int], Cycle] = Cells(tuple[str, int], Cycle)  # scope, cycle
        self.runs: Cells[tuple[int, str], Run] = Cells(tuple[int, str], Run)  # cycle, site
        self.readings: Cells[int, dict[str, list[Reading]]] = Cells(int, dict[str, list[Reading]])
        self.marginals: Cells[int, Marginals] = Cells(int, Marginals)
        self.correlation: Cells[str, Correlation] = Cells(str, Correlation)
        self.tables: Cells[tuple[str, int], np.ndarray] = Cells(tuple[str, int], np.ndarray)

    @property
    def settings(self) -> FleetSettings:
        return self.core.settings or _DEFAULTS

    def count(self, counter: str, amount: float = 1) -> None:
        if amount:
            self.core.counters[counter] = self.core.counters.get(counter, 0) + int(amount)

    def _groups(self) -> dict[str, Cells[Any, Any]]:
        return {name: cells for name, cells in vars(self).items() if isinstance(cells, Cells)}

    def take_changes(self) -> dict[bytes, bytes | None]:
        """The cells changed since the last call, by name. None means deleted."""
        changes: dict[bytes, bytes | None] = {b"core": pack(self.core)}
        for group, cells in self._groups().items():
            for key in cells.changed:
                name = group.encode() + b":" + msgspec.json.encode(key)
                changes[name] = pack(cells[key]) if key in cells else None
        self.forget_changes()
        return changes

    def forget_changes(self) -> None:
        for cells in self._groups().values():
            cells.changed.clear()

    @classmethod
    def load(cls, stored: Mapping[bytes, bytes]) -> "State":
        """The state whose changes add up to `stored`."""
        state = cls()
        groups = state._groups()
        decoders = {group: unpacker(cells.value_type) for group, cells in groups.items()}
        try:
            state.core = load_core(stored[b"core"])
            for name, value in stored.items():
                group, _, key = name.decode().partition(":")
                if group != "core":
                    cells = groups[group]
                    cells[msgspec.json.decode(key, type=cells.key_type)] = decoders[group].decode(
                        value
                    )
        except (KeyError, ValueError) as error:
            raise StateError(f"the stored state is damaged: {error!r}") from error
        state.forget_changes()
        return state


class _Versioned(Struct):
    version: int


def load_core(stored: bytes) -> Core:
    version = unpacker(_Versioned).decode(stored).version
    if version > STATE_VERSION:
        raise StateError(
            f"the stored state has format {version}, and this Fleetband reads up to "
            f"{STATE_VERSION}: upgrade it"
        )
    core: Core = unpacker(Core).decode(stored)
    return core


_DEFAULTS = FleetSettings()
