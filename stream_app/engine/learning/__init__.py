"""The ledger of what was promised and what happened, and all that learns from it."""
