"""The HTTP side of a worker: health, metrics, the read-only API and the dashboard."""
