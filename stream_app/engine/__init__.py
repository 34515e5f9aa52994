"""One fleet's state and rules, as a deterministic fold. No clock and no I/O."""
