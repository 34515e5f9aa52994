"""Inside Fleetband a time is whole seconds since the epoch, and an hour is hours since it."""

from datetime import UTC, datetime, timedelta

from stream_app.errors import SettingError
from stream_app.methods.grid import HOUR as HOUR

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SECOND = timedelta(seconds=1)


def to_seconds(time: datetime) -> int:
    return (time - _EPOCH) // _SECOND


def to_datetime(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=int(seconds))


def to_text(seconds: float) -> str:
    try:
        return to_datetime(seconds).isoformat().replace("+00:00", "Z")
    except OverflowError:
        return f"{seconds} s after 1970"


def parse_time(time: str | datetime, name: str) -> datetime:
    """A time that a user gave for the setting `name`. Without a zone it is UTC, as all ours are."""
    try:
        parsed = datetime.fromisoformat(time.strip()) if isinstance(time, str) else time
    except ValueError:
        raise SettingError(f"{name} is {time!r}, not a time such as 2025-03-02T00:00Z") from None
    return parsed.astimezone(UTC) if parsed.tzinfo else parsed.replace(tzinfo=UTC)
