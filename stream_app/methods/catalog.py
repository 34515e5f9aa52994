"""Every method by name: where its distribution comes from and what calibrates it."""

from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import Literal

from stream_app.errors import SettingError
from stream_app.methods.adaptive import ADAPTIVE
from stream_app.methods.calibration import Calibrator
from stream_app.methods.conformal import CACP, CQR

Source = Literal["independent", "copula", "system"]


@dataclass(frozen=True)
class Method:
    source: Source
    calibrator: Calibrator | None = None


METHODS = {
    "independent": Method("independent"),
    "copula": Method("copula"),
    "copula+cqr": Method("copula", CQR),
    "copula+cacp": Method("copula", CACP),
    "system": Method("system"),
    "system+cqr": Method("system", CQR),
    "system+cacp": Method("system", CACP),
    "adaptive": Method("copula", ADAPTIVE),
}
DEFAULT_METHOD = "adaptive"
ENTRY_POINTS = "fleetband.calibrators"


@cache
def find_method(name: str) -> Method:
    """A built-in method, or the copula with the calibrator that a package offers by this name."""
    if name in METHODS:
        return METHODS[name]
    offered = entry_points(group=ENTRY_POINTS)
    if name not in offered.names:
        names = ", ".join([*METHODS, *sorted(offered.names - METHODS.keys())])
        raise SettingError(f"unknown method {name!r}; choose from {names}")
    try:
        calibrator = offered[name].load()
    except Exception as error:
        raise SettingError(f"the calibrator {name!r} cannot be loaded: {error!r}") from error
    return own_method(name, calibrator)


def own_method(name: str, calibrator: object) -> Method:
    """The copula with a user's calibrator: a `Calibrator`, or an object or function like one."""
    if isinstance(calibrator, Calibrator):
        return Method("copula", calibrator)
    calibrate = getattr(calibrator, "calibrate", calibrator)
    if not callable(calibrate):
        raise SettingError(f"the calibrator {name!r} has no calibrate(history, targets)")
    return Method("copula", Calibrator(calibrate, getattr(calibrator, "note_width", 0)))
