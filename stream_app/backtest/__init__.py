"""Backtests: history through the same engine that runs live. The names here are public."""

from stream_app.backtest.api import backtest
from stream_app.backtest.result import Backtest
from stream_app.files.folder import read_fleet
from stream_app.files.frames import fleet_from_frames
from stream_app.files.options import ReadOptions
from stream_app.messages.settings import FleetSettings

__all__ = [
    "Backtest",
    "FleetSettings",
    "ReadOptions",
    "backtest",
    "fleet_from_frames",
    "read_fleet",
]
