"""What `adaptive` knows about an hour, and the views in which two hours are alike."""

from collections.abc import Iterable, Mapping

import numpy as np

from stream_app.methods.adaptive.track_record import JUDGED
from stream_app.methods.arrays import Floats
from stream_app.methods.calibration import History, Targets
from stream_app.methods.context import FEATURES, HOURS_PER_DAY, hour_on_circle

Features = dict[str, Floats]
"""By name, each as float32 (T + n,): the history, and then the targets."""
View = Mapping[str, float]
"""The features that make two hours alike, each with its weight."""

SHAPE: View = {"root_median": 1, "root_spread": 1.5, "skew": 1, "ramp": 1, "sin": 0.5, "cos": 0.5}
DAYLIGHT: View = {"median": 0.5, "solar_day": 2, "point_mean": 0.7, "sin": 0.3, "cos": 0.3}
LATELY: View = {"root_median": 1, "root_spread": 0.5, "sin": 0.2, "cos": 0.2, "day": 0.01}
REGRESSORS = (
    *("median", "spread", "skew", "ramp", "bend", "point_mean"),
    *("lag_1", "sin", "cos", "solar_day", "fading_error"),
)
ERROR_FADES_HOURS = 12
"""The latest known error says e⁻¹ as much about an hour this far ahead."""


def describe(history: History, targets: Targets) -> Features:
    """Roots tell apart the small values of dawn and of a calm."""
    stored = dict(zip(FEATURES, _joined(history.context, targets.context), strict=True))
    low, median, high = (_joined(history.curves[:, k], targets.curves[:, k]) for k in JUDGED)
    hours = np.concatenate([history.hours, targets.hours])
    sin, cos = hour_on_circle(hours)
    fading = np.exp(_joined(history.leads, targets.leads) / -ERROR_FADES_HOURS)
    return (
        stored
        | describe_spread(median - low, high - median)
        | {
            "median": median,
            "root_median": np.sqrt(np.maximum(median, 0)),
            "ramp": stored["point_after"] - stored["point_before"],
            "bend": stored["point_after"] + stored["point_before"] - 2 * stored["point"],
            "fading_error": stored["latest_error"] * fading,
            "sin": sin,
            "cos": cos,
            "day": (hours - history.hours[-1]).astype(np.float32) / HOURS_PER_DAY,
        }
    )


def describe_spread(below: Floats, above: Floats) -> Features:
    """From how far the 80% interval extends below and above the median."""
    spread = below + above
    return {
        "below": below,
        "above": above,
        "spread": spread,
        "root_spread": np.sqrt(np.maximum(spread, 0)),
        "skew": above - below,
    }


def table(features: Features, names: Iterable[str]) -> Floats:
    return np.array([features[name] for name in names])


def seen_in(view: View, features: Features) -> Floats:
    return np.array([weight * features[name] for name, weight in view.items()])


def _joined(past: Floats, ahead: Floats) -> Floats:
    joined = np.empty((*past.shape[1:], len(past) + len(ahead)), np.float32)
    return np.concatenate([past.T, ahead.T], axis=-1, out=joined)
