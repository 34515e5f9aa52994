"""When to publish, the messages that go out, and the monitor."""

from stream_app.engine.outputs.collector import output_id

__all__ = ["output_id"]
