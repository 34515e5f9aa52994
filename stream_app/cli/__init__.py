"""The fleetband command."""
