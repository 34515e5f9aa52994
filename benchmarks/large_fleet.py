"""A simulated wind fleet of any size whose calibration window is already full.

Wind has no night, so every hour costs the full price. Playing a year of hourly runs at this size
would take hours, so the window is filled by repeating the last days of a small fleet.
"""

import json
from collections.abc import Iterator
from functools import cache

import numpy as np

from stream_app.demo.simulate import simulate_fleet
from stream_app.engine.engine import Engine
from stream_app.engine.inputs.meters import KNOWN
from stream_app.engine.learning.ledger import PROMISE
from stream_app.engine.learning.outcomes import OUTCOME, site_scores
from stream_app.engine.state import State, cell_name
from stream_app.files.frames import fleet_from_frames
from stream_app.files.timeline import forecast_events, site_events, timeline
from stream_app.messages.binary import pack, unpacker
from stream_app.messages.events import Actuals, Configure, Event, Forecast, Reading, Record
from stream_app.messages.settings import FleetSettings
from stream_app.messages.times import HOUR

USUAL_SITES, HORIZONS = 751, 48
FIRST_HOUR = 485_736  # 2025-05-31 00:00 UTC: the next day begins a month
_SMALL_DAYS, _REPEATED_DAYS = 9, 3


class LargeFleet:
    """Each hour's runs are one simulated run, shifted in time and scaled a little."""

    def __init__(self, sites: int) -> None:
        tables = simulate_fleet(
            sites=sites, days=1 / 24, horizons=HORIZONS, wind_share=1, all_levels=True
        )
        fleet = fleet_from_frames(tables.sites, tables.forecasts, tables.actuals)
        self.sites = site_events(fleet.sites)
        self._runs = [run for frame in fleet.forecasts() for run in forecast_events(frame)]

    def runs(self, hour: int) -> Iterator[Forecast]:
        starts = (hour + 1 + np.arange(HORIZONS)) * HOUR
        scale = np.float32(1 - hour % 7 / 50)
        for run in self._runs:
            table = (run.quantiles * scale).round(3)
            yield Forecast(run.site_id, hour * HOUR, run.levels, starts, table)

    def actuals(self, hour: int) -> Actuals:
        rng = np.random.default_rng(hour)
        levels = np.clip(rng.normal(rng.normal(49, 15), 20, len(self._runs)), 0, 98).astype(int)
        power = [float(r.quantiles[hour % 24, k]) for r, k in zip(self._runs, levels, strict=True)]
        return Actuals(
            [
                Reading(run.site_id, hour * HOUR, 60, value, (hour + 1) * HOUR, 0, "")
                for run, value in zip(self._runs, power, strict=True)
            ]
        )

    def hour(self, hour: int) -> list[Event]:
        return [self.actuals(hour - 1), *self.runs(hour)]

    def engine(self, fleet_id: str = "large", settings: FleetSettings | None = None) -> Engine:
        """Ready for `FIRST_HOUR`, with a full window and a week of revisable readings."""
        settings = settings or FleetSettings()
        engine = Engine(fleet_id)
        play(engine, 0, [Configure(settings), self.sites])
        week = FIRST_HOUR - 24 * settings.revision_days
        for hour in range(week, FIRST_HOUR):
            cycle = hour % 24 == 0 or hour >= FIRST_HOUR - 3
            if hour == FIRST_HOUR - 1:
                engine = _filled(engine, settings)
            play(engine, hour, self.hour(hour) if cycle else [self.actuals(hour - 1)])
        return engine


def play(engine: Engine, hour: int, events: list[Event]) -> list[bytes]:
    outputs = (output for event in events for output in engine.apply(Record(hour * HOUR, event)))
    return [output.encode() for output in outputs]


@cache
def _small_fleets_state(settings: FleetSettings) -> State:
    start = str(np.datetime64(FIRST_HOUR - 24 * _SMALL_DAYS, "h"))
    tables = simulate_fleet(days=_SMALL_DAYS, start=start, horizons=HORIZONS, wind_share=1)
    engine = Engine("small", monitor=False)
    engine.apply(Record(0, Configure(settings)))
    for at, event in timeline(fleet_from_frames(tables.sites, tables.forecasts, tables.actuals)):
        engine.apply(Record(at, event))
    engine.settle_all()
    return engine.state


def _filled(engine: Engine, settings: FleetSettings) -> Engine:
    small, today = _small_fleets_state(settings).dump(), FIRST_HOUR // 24
    cells = {k: v for k, v in engine.state.dump().items() if not k.startswith(b"correlation")}
    tables = {json.loads(key.partition(b":")[2])[0] for key in small if key.startswith(b"tables:")}
    for name in tables:
        if name.startswith(("source", "method", "outcomes")):
            for day in range(today - settings.window_days, today):
                earlier = cell_name("tables", (name, today - 1 - day % _REPEATED_DAYS))
                rows = unpacker(np.ndarray).decode(small[earlier])
                if not name.startswith("method"):  # so that they pass for this fleet's
                    columns = PROMISE if name.startswith("source") else OUTCOME
                    rows[:, [columns["capacity_mw"], columns["members"]]] = np.nan
                cells[cell_name("tables", (name, day))] = pack(rows)
    engine = Engine(engine.fleet_id, State.load(cells))
    state, scores = engine.state, site_scores(engine.stages.registry)
    hours = np.arange(FIRST_HOUR - 24 * settings.window_days, FIRST_HOUR - 3)
    state.table(KNOWN, 1, np.float64).write(hours, (hours[:, None] + 1.0) * HOUR)
    rng = np.random.default_rng(0)
    for some in np.array_split(hours, 50):
        own = rng.standard_normal((len(some), scores.width), np.float32)
        scores.write(some, 0.8 * own + 0.6 * rng.standard_normal((len(some), 1)))
    state.core.first_cycle = int(hours[0])
    return engine
