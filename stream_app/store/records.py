"""What Redis holds beside the engine's state. These are stored: add fields only with a default."""

from msgspec import Struct

LAYOUT_VERSION = 1


class Cursor(Struct, frozen=True):
    """How far a journal partition has been folded into the state."""

    offset: int = 0  # of the next entry
    checksum: int = 0  # of the entry before it, to know the journal again


class FleetInfo(Struct, frozen=True):
    partition: int
    offset: int  # after the entry that last changed the fleet
    changed_at: float  # when that entry arrived
    halted: str | None = None  # why the engine gave up on the fleet


class WorkerInfo(Struct, frozen=True, kw_only=True):
    """Written by each worker at every heartbeat."""

    worker_id: str
    version: str
    started_at: float
    seen_at: float
    every_seconds: float
    partitions: list[int]  # of the journal
    lag: dict[str, int]  # messages not yet dealt with, by topic without the prefix
    problems: list[str]  # why it is not ready, if it is not
