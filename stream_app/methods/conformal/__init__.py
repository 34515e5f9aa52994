"""The calibrators of Moradi et al.: CQR and context-aware conformal prediction (CACP)."""

from stream_app.methods.conformal.cacp import CACP
from stream_app.methods.conformal.cqr import CQR

__all__ = ["CACP", "CQR"]
