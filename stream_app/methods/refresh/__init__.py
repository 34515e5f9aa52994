"""Refresh: condition the standing curves of the coming steps on the latest readings.

The origin is the latest step whose output is known. A target's horizon counts the steps between
the two, so 0 is the step right after the origin. Late readings only make the horizons longer.

`fit` learns a small model from the past, `stretch` steers its width by its own misses, and
`refresh` applies both. All three are pure. Power is a share of capacity, and NaN is unknown.
"""

from stream_app.methods.refresh.curves import HIGH, LOW, refresh
from stream_app.methods.refresh.fitting import (
    STRETCH_DAYS,
    WINDOW_STEPS,
    fit,
    fitted_horizons,
    lend_spread,
    refreshed_steps,
    stretch,
)
from stream_app.methods.refresh.terms import (
    CLEAR_DAYS,
    LAGS,
    Observed,
    StandingForecast,
    clear_sky,
    describe_sites,
)

__all__ = [
    "CLEAR_DAYS",
    "HIGH",
    "LAGS",
    "LOW",
    "STRETCH_DAYS",
    "WINDOW_STEPS",
    "Observed",
    "StandingForecast",
    "clear_sky",
    "describe_sites",
    "fit",
    "fitted_horizons",
    "lend_spread",
    "refresh",
    "refreshed_steps",
    "stretch",
]
