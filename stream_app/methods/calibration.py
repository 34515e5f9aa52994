"""What every calibrator takes and gives. These types are public, as `fleetband.NAME`.

A calibrator is a pure function of the window as it was known at the issue time. Whatever it wants
to remember about an hour it returns as notes, and gets back beside that hour's outcome. It holds
no running state, so a revised actual corrects it with nothing counted twice.

Power is a share of capacity throughout; hours count from the epoch.
"""

from collections.abc import Callable
from dataclasses import dataclass

from stream_app.methods.arrays import Floats, Integers


@dataclass(frozen=True)
class Targets:
    """Hours to calibrate, all from one run and one lead bucket."""

    hours: Integers  # (n,)
    leads: Floats  # (n,) hours from the cycle
    curves: Floats  # (n, LEVELS) uncalibrated quantiles
    context: Floats  # (n, FEATURES)


@dataclass(frozen=True)
class History(Targets):
    """Past active hours, oldest first: one row each, at the lead nearest to the targets'."""

    outcomes: Floats  # (T,)
    published: Floats  # (T, LEVELS) this method's result; NaN where it gave none
    notes: Floats  # (T, note_width); NaN where it gave none


@dataclass(frozen=True)
class Calibrated:
    """What a calibrator returns, with a row for each target."""

    curves: Floats  # (n, LEVELS), nested and within [0, 1]
    effective_size: Floats  # (n,)
    notes: Floats  # (n, note_width)


@dataclass(frozen=True)
class Calibrator:
    """A function that calibrates, and how many numbers it keeps as notes for each hour."""

    calibrate: Callable[[History, Targets], Calibrated]
    note_width: int = 0
