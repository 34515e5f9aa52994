"""Fleetband: calibrated fleet intervals from site forecasts."""
