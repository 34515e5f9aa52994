"""Progress and plain text for the terminal."""

from bisect import bisect_right
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

if TYPE_CHECKING:
    import pandas as pd


def console(stderr: bool = False) -> Console:
    """Names are users' text, so nothing that is printed is read as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def printable(text: str) -> str:
    """With control characters spelled out, so that a name cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def progress_bar() -> Progress:
    columns = (BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    text = TextColumn("{task.description}", markup=False)
    return Progress(text, *columns, console=Console(stderr=True))


def share_of(issues: "pd.DatetimeIndex", seconds: int) -> float:
    """How many of the ascending issue times have been reached."""
    reached = bisect_right(issues, seconds, key=lambda time: int(time.timestamp()))
    return reached / max(len(issues), 1)
