"""report.html: a backtest as one page that needs no other file."""
