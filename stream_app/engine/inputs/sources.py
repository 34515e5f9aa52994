"""Who sends runs, and in what rhythm. A source is one provider's forecasts for one site."""

from msgspec import Struct

from stream_app.engine.state import Cells, State
from stream_app.messages.events import Forecast
from stream_app.methods.grid import DAY, HOUR, MINUTE

SourceId = tuple[str, str]
"""The site and the provider."""

ASSUMED_GAP = HOUR
"""Between the runs of a source that has sent only one."""
STRIDE = 6 * HOUR
"""A run that goes this much further than those before it is a product of its own."""
_RECENT_GAPS, _RECENT_DAYS, _REMEMBERED_RUNS = 4, 5, 32


class Source(Struct):
    column: int  # in the book
    known_at: int = 0  # of its newest run, as are the next four
    issued_at: int = 0
    revision: int = 0
    first_start: int = 0
    last_end: int = 0
    gaps: list[int] = []  # seconds between its latest runs
    longest_gaps: dict[int, int] = {}  # of each of the latest days with a run
    digests: list[int] = []  # of its latest runs, to know a redelivery
    members: int = 0  # in its last ensemble
    strides: list[tuple[int, int]] = []  # known_at and last_end of the runs that went far further

    def usually_reaches(self, time: int) -> int:
        """How far its runs had gone by this time of day, on the last days."""
        days = ((end, (time - known_at) // DAY) for known_at, end in self.strides)
        return max((end + ago * DAY for end, ago in days if 0 < ago <= _RECENT_DAYS), default=0)

    @property
    def due_at(self) -> int:
        """The earliest that its next run is to be expected."""
        return self.known_at + min(self.gaps, default=ASSUMED_GAP)

    @property
    def due_by(self) -> int:
        """The latest. A nightly pause is part of its rhythm, but a single failure is not."""
        longest = sorted(self.longest_gaps.values()) or [ASSUMED_GAP]
        return self.known_at + longest[-2 if len(longest) > 2 else -1]


class _Overdue(Struct):
    sources: set[SourceId] = set()  # a site that has never sent is here with no provider


class Sources:
    """The sources of one scope: the sites', or those of fleet-level forecasts."""

    def __init__(self, state: State, scope: str) -> None:
        self.all: Cells[SourceId, Source] = state.cells(f"{scope}/sources", SourceId, Source)
        self._overdue = state.single(f"{scope}/overdue", _Overdue)
        self.of_site: dict[str, list[SourceId]] = {}
        for source_id in sorted(self.all, key=lambda key: self.all[key].column):
            self.of_site.setdefault(source_id[0], []).append(source_id)

    @property
    def overdue(self) -> set[SourceId]:
        return self._overdue.sources

    def expected(self, site_ids: set[str]) -> list[SourceId]:
        """Their sources, and one without a provider for each site that has none yet."""
        return [key for site_id in site_ids for key in self.of_site.get(site_id, [(site_id, "")])]

    def note(self, run: Forecast, known_at: int, digest: int) -> None:
        """Learn from a run that was taken in. Its targets are ascending."""
        key = run.site_id, run.provider
        source = self.all.get(key)
        if source is None:
            source = self.all[key] = Source(len(self.all))
            self.of_site.setdefault(run.site_id, []).append(key)
        self.all.touch(key)
        source.digests = [*source.digests, digest][-_REMEMBERED_RUNS:]
        span = int(run.starts[0]), int(run.starts[-1]) + run.minutes * MINUTE
        furthest = max([source.last_end, *(end for _, end in source.strides)])
        if span[1] >= furthest + STRIDE:
            source.strides = [*source.strides, (known_at, span[1])][-_RECENT_GAPS:]
        if run.issued_at > source.issued_at:
            if source.known_at and known_at > source.known_at:
                _note_gap(source, known_at - source.known_at, known_at // DAY)
            source.known_at = max(known_at, source.known_at)
            source.issued_at, source.revision = run.issued_at, run.revision
            source.first_start, source.last_end = span
        elif run.issued_at == source.issued_at:
            source.revision = max(run.revision, source.revision)
            source.first_start = min(span[0], source.first_start)
            source.last_end = max(span[1], source.last_end)

    def judge(self, site_ids: set[str], time: float, wave: float) -> set[SourceId]:
        """Note who is overdue at `time`, and has not sent since `wave`. Returns the changes."""
        before, sources = self.overdue, self.all
        self._overdue.sources = {
            key
            for key in self.expected(site_ids)
            if key not in sources or (sources[key].due_by <= time and sources[key].known_at < wave)
        }
        return before ^ self.overdue

    def next_overdue(self, site_ids: set[str]) -> int | None:
        """When the first punctual source whose rhythm is known should have sent again."""
        punctual = (self.all.get(key) for key in self.expected(site_ids) if key not in self.overdue)
        return min((source.due_by for source in punctual if source and source.gaps), default=None)


def _note_gap(source: Source, gap: int, day: int) -> None:
    source.gaps = [*source.gaps, gap][-_RECENT_GAPS:]
    source.longest_gaps[day] = max(gap, source.longest_gaps.get(day, 0))
    if len(source.longest_gaps) > _RECENT_DAYS:
        del source.longest_gaps[min(source.longest_gaps)]
