"""The default calibrator. `calibrator.py` has its steps in order."""

from stream_app.methods.adaptive.calibrator import ADAPTIVE

__all__ = ["ADAPTIVE"]
