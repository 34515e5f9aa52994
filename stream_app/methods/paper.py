"""CQR and CACP, under the name by which the catalog imports them."""

from stream_app.methods.conformal import CACP, CQR

__all__ = ["CACP", "CQR"]
