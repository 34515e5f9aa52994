"""The worker's log: one line for each event, on standard error."""

import logging
from datetime import UTC, datetime

import orjson

from stream_app.config import Config

_LIBRARIES = ("aiokafka", "faust", "mode", "asyncio", "aiohttp")


class JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage().encode(errors="replace").decode(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return orjson.dumps(line).decode()


class _NoRepeats(logging.Filter):
    """While a broker is away, aiokafka logs the same complaint ten times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place = record.pathname, record.lineno
        if record.name.startswith(_LIBRARIES) and record.created - self._last.get(place, 0) < 10:
            return False
        first, self._last[place] = place not in self._last, record.created
        # A new broker always answers so at first, while it creates its topic of offsets.
        return not (first and "GroupCoordinatorNotAvailable" in record.getMessage())


def start_logging(config: Config) -> None:
    """Libraries stay at warnings even for "debug": their debug lines may hold credentials."""
    handler = logging.StreamHandler()
    text = logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s")
    handler.setFormatter(JsonLines() if config.log_format == "json" else text)
    handler.addFilter(_NoRepeats())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("stream_app").setLevel(config.log_level.upper())
    logging.getLogger("stream_app.bus.transport").setLevel(logging.WARNING)  # Faust's services
