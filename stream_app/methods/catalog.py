"""Every method by name: where its distribution comes from and what calibrates it."""

from dataclasses import dataclass
from typing import Literal

from stream_app.methods.adaptive import ADAPTIVE
from stream_app.methods.calibration import Calibrator
from stream_app.methods.paper import CACP, CQR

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
