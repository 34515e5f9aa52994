"""Subscribe to intervals and publish inputs, without Faust or the engine. All are public."""

from stream_app.client.heartbeats import Health
from stream_app.client.publisher import Publisher
from stream_app.client.requests import fetch_paths, fetch_spans
from stream_app.client.subscriber import AsyncSubscriber, Subscriber
from stream_app.config import Config
from stream_app.files.options import ReadOptions
from stream_app.messages.frames import intervals_frame
from stream_app.messages.outputs import Intervals
from stream_app.messages.span_frames import paths_frame, spans_frame
from stream_app.messages.spans import Paths, Spans

__all__ = [
    "AsyncSubscriber",
    "Config",
    "Health",
    "Intervals",
    "Paths",
    "Publisher",
    "ReadOptions",
    "Spans",
    "Subscriber",
    "fetch_paths",
    "fetch_spans",
    "intervals_frame",
    "paths_frame",
    "spans_frame",
]
