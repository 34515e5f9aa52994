"""Calibrated intervals for fleets of solar and wind sites. Every name here is public.

The methods work on arrays and frames, with no server; docs/library.md shows how. The names of
`stream_app.backtest` and `stream_app.client` are here too, and are imported when first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from fleetband.aggregation import Copula
from fleetband.calibration import CACP, CQR, Adaptive, Calibration
from fleetband.scoring import interval, score
from stream_app.errors import FleetbandError, InputError, SettingError
from stream_app.methods.calibration import Calibrated, Calibrator, History, Targets
from stream_app.methods.context import FEATURES
from stream_app.methods.levels import LEVELS

if TYPE_CHECKING:
    from stream_app.backtest import *  # noqa: F403
    from stream_app.client import *  # noqa: F403
else:
    _OWN = [
        *("Copula", "CQR", "CACP", "Adaptive", "Calibration", "interval", "score"),
        *("Calibrator", "History", "Targets", "Calibrated", "LEVELS", "FEATURES"),
        *("FleetbandError", "InputError", "SettingError"),
    ]
    _LAZY = ("stream_app.backtest", "stream_app.client")

    def __getattr__(name: str) -> object:
        if name == "__all__":
            return __dir__()
        if not name.startswith("_"):
            for module in map(import_module, _LAZY):
                if name in module.__all__:
                    return getattr(module, name)
        raise AttributeError(f"module 'fleetband' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*_OWN, *(name for path in _LAZY for name in import_module(path).__all__)})
