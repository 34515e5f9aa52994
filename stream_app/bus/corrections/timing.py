"""When an input could first have been known, whenever it came."""

from collections.abc import Sequence

from stream_app.messages.events import Event, Forecast, Reading, Record
from stream_app.methods.grid import MINUTE


def is_history(record: Record) -> bool:
    """Format 1 has no mark, but says which topic a record came from."""
    return record.history or bool(record.origin and record.origin.topic.endswith("history"))


def readings_of(event: Event) -> Sequence[Reading]:
    """Of whatever kind of meter."""
    return getattr(event, "readings", ())


def end_of(reading: Reading) -> int:
    return reading.start + MINUTE * reading.minutes


def reading_time(reading: Reading) -> int:
    return max(end_of(reading), reading.reported_at)


def run_time(run: Forecast, record: Record) -> float:
    return run.known_at(record.at, is_history(record))
