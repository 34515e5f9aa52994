"""Which parts of the journal a fleet's state is made from.

These are stored: add fields only with a default.
"""

from msgspec import Struct

from stream_app.messages.corrections import Remove, Reset, Withdraw


class Step(Struct, frozen=True):
    """A correction that is in force, and where and when the journal got it."""

    offset: int
    at: float
    correction: Remove | Reset | Withdraw


class Basis(Struct, frozen=True, omit_defaults=True):
    """The defaults describe a fleet that was stored in format 1."""

    born: int | None = 0  # the offset of its first entry; None if it is older than this journal
    steps: tuple[Step, ...] = ()
    removed: bool = False
    live: bool = True  # whether a forecast has come on a live topic
    sites_digest: int = 0  # of the newest sites message
    history_read: dict[int, int] = {}  # by partition of the history topic, the next offset
    history_at: float = 0  # when the last of that came
    waiting: tuple[int, int] | None = None  # the first and last entry that await a recalibration
    withdrawn: int = 0  # the readings and runs that the last recalibration left out
    refusal: str | None = None  # why the last recalibration failed, if it did
    numbering: bytes = b""  # that of its last engine, while it is removed or halted

    @property
    def start(self) -> int | None:
        """The offset from which its entries count."""
        anew = [step.offset for step in self.steps if not isinstance(step.correction, Withdraw)]
        return anew[-1] + 1 if anew else self.born

    def withdrawals(self, kind: str) -> list[tuple[int, Withdraw]]:
        """Those of "readings" or of "forecasts", with their offsets."""
        steps = ((step.offset, step.correction) for step in self.steps)
        return [(at, x) for at, x in steps if isinstance(x, Withdraw) and x.kind == kind]

    def shortfall(self, first_offset: int) -> str | None:
        """Why a journal that begins at `first_offset` cannot give the state again, if it cannot."""
        if self.start is None:
            return "the fleet was restored from an export, and is older than this journal"
        if first_offset > self.start:
            return (
                f"the fleet begins at journal offset {self.start}, but retention reaches back only "
                f"to {first_offset}"
            )
        return None
