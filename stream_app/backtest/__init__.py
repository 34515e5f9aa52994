"""History through the engine: backtests, their scores and reports."""
