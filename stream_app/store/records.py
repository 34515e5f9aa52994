"""What Redis holds beside the engine's state. These are stored: add fields only with a default."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from stream_app.store.basis import Basis

LAYOUT_VERSION = 2


class Cursor(Struct, frozen=True):
    """How far a journal partition has been folded into the state."""

    offset: int = 0  # of the next entry
    checksum: int = 0  # of the entry before it, to know the journal again


class FleetInfo(Struct, frozen=True):
    partition: int
    offset: int  # after the entry that last changed the fleet
    changed_at: float  # when that entry arrived
    halted: str | None = None  # why the engine gave up on the fleet
    basis: Basis = Basis()

    @property
    def is_served(self) -> bool:
        return not (self.halted or self.basis.removed)


class Bookmark(Struct, frozen=True):
    """How far intake has read an input partition. Kafka forgets an idle group's offsets."""

    offset: int  # of the next message
    last: tuple[int, int] | None  # the offset and checksum of one read, to know the topic again


Severity = Literal["fatal", "error", "warning"]
SEVERITIES: tuple[Severity, ...] = ("fatal", "error", "warning")


class Diagnosis(Struct, frozen=True):
    """Public. Something that `fleetband doctor` finds wrong with Kafka or Redis."""

    severity: Annotated[
        Severity,
        Meta(description="No worker starts if it is fatal. An error loses data or holds up work."),
    ]
    code: Annotated[str, Meta(description="The kind of fault. The texts may change.")]
    subject: Annotated[str, Meta(description="The topics, the group or the server.")]
    text: str
    fix: str

    def __str__(self) -> str:
        return f"{self.subject}: {self.text}; {self.fix}"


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
    diagnoses: list[Diagnosis] = []
    settings: dict[str, dict[str, Any]] = {}  # by fleet; "" stands for all that are not named
