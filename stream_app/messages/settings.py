"""The settings that shape a fleet's intervals. They are journal records, so they replay."""

from zoneinfo import ZoneInfo

from msgspec import Struct

from stream_app.errors import SettingError
from stream_app.methods.catalog import DEFAULT_METHOD, find_method
from stream_app.methods.grid import HOURS_A_DAY, STEP_MINUTES

MOST_PATHS = 10_000
RANGES = {
    "window_days": (7, 1100),
    "min_history": (50, 5000),
    "samples": (256, 65_536),
    "deadline_seconds": (1, 3600),
    "revision_days": (1, 60),
    "coverage_days": (1, 366),
    "paths": (0, MOST_PATHS),
    "max_missing_share": (0, 0.5),
    "scored_missing_share": (0, 0.5),
}


class FleetSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What shapes one fleet's intervals. Public.

    Attributes:
        methods: The methods to publish.
        coverages: The intervals to publish, from 0.01 to 0.99. A change keeps the history.
        zones: Publish each zone too.
        curve: Publish the whole quantile curve too, from 0.5% to 99.5%.
        window_days: The history behind calibration and correlation. It must hold `min_history`
            active hours in winter too.
        min_history: The active hours that a node needs to leave `warming_up`.
        samples: The copula's Monte Carlo draws.
        deadline_seconds: How long a wave of runs waits for those that are due.
        revision_days: How long a reading can arrive late or be revised. It counts back from the
            newest reading or the newest run, whichever is older.
        coverage_days: The span of the rolling coverage.
        max_missing_share: The share of capacity that may lack a reading in a target that is learned
            from, or lie beyond its sites' horizons in one that is published.
        scored_missing_share: The share of capacity that may be estimated in a scored target.
        step: The minutes in a target: 15, 30 or 60. A change starts calibration again.
        refresh: Publish again at each step, from the latest readings.
        spans: Publish intervals for each day's energy and for ramps too.
        paths: How many scenario paths to publish with each message.
        day_timezone: The time zone whose days the energy is given for.
    """

    methods: tuple[str, ...] = (DEFAULT_METHOD,)
    coverages: tuple[float, ...] = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
    zones: bool = True
    curve: bool = False
    window_days: int = 365
    min_history: int = 100
    samples: int = 4096
    deadline_seconds: int = 600
    revision_days: int = 7
    coverage_days: int = 30
    max_missing_share: float = 0.1
    scored_missing_share: float = 0.0
    step: int = 60
    refresh: bool = False
    spans: bool = False
    paths: int = 0
    day_timezone: str = "UTC"

    def __post_init__(self) -> None:
        for name in ("methods", "coverages"):
            values = getattr(self, name)
            if not values or len(set(values)) < len(values):
                raise SettingError(f"{name} must name at least one, and none twice")
        for method in self.methods:
            find_method(method)
        if self.step not in STEP_MINUTES:
            raise SettingError(f"step is 15, 30 or 60 minutes, not {self.step}")
        for coverage in self.coverages:
            if not 0.01 <= coverage <= 0.99:
                raise SettingError(f"a coverage is a share from 0.01 to 0.99, not {coverage}")
        for name, (low, high) in RANGES.items():
            if not low <= getattr(self, name) <= high:
                raise SettingError(
                    f"{name} must be from {low} to {high}, not {getattr(self, name)}"
                )
        try:
            ZoneInfo(self.day_timezone)
        except (KeyError, ValueError, OSError):
            raise SettingError(
                f"day_timezone is {self.day_timezone!r}, not a name such as Europe/Brussels"
            ) from None
        if self.min_history > self.window_days * HOURS_A_DAY:
            raise SettingError("min_history is more hours than window_days can hold")
