"""What the engine forgets, so that its state stays bounded whichever feed stops."""

from stream_app.engine.outcomes import RECENT
from stream_app.engine.outputs import Outputs
from stream_app.engine.registry import Registry
from stream_app.engine.settlement import settle_before
from stream_app.engine.state import State
from stream_app.messages.times import HOUR, to_text

MOST_SITE_HOURS = 1_000_000
MOST_HOURS = 400 * 24
"""How far readings may run ahead of forecasts: both limits apply."""
_RECENT_MARGIN_DAYS = 8
"""Site tables outlive their readings by the reach of the stuck-meter rule and the fallback."""


def forget(state: State, registry: Registry, outputs: Outputs) -> None:
    _freeze_readings(state, registry, outputs)
    core, settings = state.core, state.settings
    cycle = core.latest_cycle or 0
    revisable = max(cycle - 24 * settings.revision_days, core.frozen_before)
    for hour in [hour for hour in state.marginals if hour < revisable]:
        del state.marginals[hour]
    days = max(settings.window_days, settings.coverage_days)
    oldest = max(cycle, core.frozen_before) // 24 - days - 1
    if core.forgotten_before == (marks := (oldest, revisable // 24)):
        return
    core.forgotten_before = marks
    recent = max(
        oldest, min(revisable, core.frozen_before or revisable) // 24 - _RECENT_MARGIN_DAYS
    )
    for name, day in list(state.tables):
        if day < (recent if name.startswith(RECENT) else oldest):
            del state.tables[name, day]


def _freeze_readings(state: State, registry: Registry, outputs: Outputs) -> None:
    """The revision window counts back from whichever feed is further behind.

    So a backlog on one topic does not make the other's messages too late.
    """
    core = state.core
    if core.latest_reading is None:
        return
    window = 24 * state.settings.revision_days
    frozen = min(core.latest_reading + 1, core.latest_cycle or 0) - window
    room = max(2 * window, min(MOST_HOURS, MOST_SITE_HOURS // max(len(state.sites), 1)))
    if len(state.readings) > room:
        frozen = max(frozen, sorted(state.readings)[-room])
    if frozen <= core.frozen_before:
        return
    settle_before(state, registry, frozen)
    core.frozen_before = frozen
    old = sorted(hour for hour in state.readings if hour < frozen)
    strangers = [(hour, s) for hour in old for s in state.readings[hour] if s not in state.sites]
    for hour in old:
        del state.readings[hour]
    core.unreported = [hour for hour in core.unreported if hour >= frozen - window]
    if strangers:
        hour, site_id = min(strangers)
        reason = (
            f"{len(strangers)} hours of readings waited in vain for their sites to be registered, "
            f"the first of {site_id!r} at {to_text(hour * HOUR)}"
        )
        outputs.reject("reading_unknown_site", reason, None, len(strangers), partial=True)
