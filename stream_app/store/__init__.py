"""Fleet state, the outbox and recent outputs in Redis."""
