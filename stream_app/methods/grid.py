"""The time grid of a fleet's targets. Times are epoch seconds, and steps count from the epoch."""

from typing import TypeVar

from stream_app.methods.arrays import Integers

MINUTE = 60
MINUTES_AN_HOUR = 60
HOURS_A_DAY = 24
HOUR = MINUTES_AN_HOUR * MINUTE
DAY = HOURS_A_DAY * HOUR
STEP_MINUTES = (15, 30, 60)

Count = TypeVar("Count", int, Integers)


class Grid:
    def __init__(self, minutes: int = MINUTES_AN_HOUR) -> None:
        self.minutes = minutes
        self.seconds = minutes * MINUTE
        self.per_hour = HOUR // self.seconds
        self.per_day = DAY // self.seconds

    def step_at(self, time: float) -> int:
        """The step that is under way at `time`."""
        return int(time // self.seconds)

    def step_from(self, time: float) -> int:
        """The first step that begins at `time` or later."""
        return -int(-time // self.seconds)

    def start(self, steps: Count) -> Count:
        return steps * self.seconds

    def hour(self, steps: Count) -> Count:
        """The hour since the epoch in which each step lies."""
        return steps // self.per_hour

    def day(self, steps: Count) -> Count:
        """The UTC day since the epoch in which each step lies."""
        return steps // self.per_day

    def hours(self, count: Count) -> Count:
        """The steps in so many hours, which is also the first step of the hour of that number."""
        return count * self.per_hour

    def days(self, count: int) -> int:
        return count * self.per_day
