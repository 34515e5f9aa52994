"""What a reader repaired, set aside or finds suspicious, kept short however much there is."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from stream_app.methods.arrays import Integers

RowNumbers = Sequence[int] | Integers
ROWS_NAMED = 10
_FILES_NAMED = 3


def quoted(text: object) -> str:
    """A user's text for a one-line message."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[object], most: int = 6) -> str:
    names = list(names)
    more = f" and {len(names) - most} more" * (len(names) > most)
    return ", ".join(map(quoted, names[:most])) + more


@dataclass
class _Entry:
    subject: str
    rows: list[int] = field(default_factory=list)
    count: int = 0
    heard: set[tuple[str, int, int]] = field(default_factory=set)


class Notes:
    """One sentence for each cause and file, naming the first rows."""

    def __init__(self) -> None:
        self._causes: dict[str, dict[str, _Entry]] = {}

    def add(
        self, file: str, cause: str, rows: RowNumbers = (), subject: str = "", count: int = 0
    ) -> None:
        """`subject` is what stands in the first of `rows`; the sentence goes on with `cause`.

        With a `count`, `rows` are only the first of so many.
        """
        entry = self._causes.setdefault(cause, {}).setdefault(file, _Entry(subject))
        count = count or len(rows)
        # A provider's file may be read as several tables, each of which meets the same cells.
        if not count or (this := (subject, int(rows[0]), count)) in entry.heard:
            return
        if len(entry.heard) < ROWS_NAMED:
            entry.heard.add(this)
        entry.rows = list(dict.fromkeys([*entry.rows, *map(int, rows[:ROWS_NAMED])]))[:ROWS_NAMED]
        entry.count += count

    def sentences(self) -> list[str]:
        sentences = []
        for cause, files in self._causes.items():
            for file, entry in list(files.items())[:_FILES_NAMED]:
                place = f"{file}, row {entry.rows[0]}" if entry.rows else file
                text = f"{place}: " * bool(place) + f"{entry.subject} {cause}".strip()
                if entry.count > 1:
                    rows = "s" * (len(entry.rows) > 1) + " " + ", ".join(map(str, entry.rows))
                    rest = ", ..." * (len(entry.rows) == ROWS_NAMED < entry.count)
                    text += f" ({entry.count} times, in row{rows}{rest})"
                sentences.append(text + ".")
            if len(files) > _FILES_NAMED:
                sentences[-1] += f" So too in {len(files) - _FILES_NAMED} more files."
        return sentences
