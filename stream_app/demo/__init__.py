"""A self-contained Fleetband on loopback, with a simulated fleet."""
