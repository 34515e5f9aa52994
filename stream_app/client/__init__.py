"""Subscribe to intervals and publish inputs, without Faust or the engine. All are public."""

from stream_app.client.heartbeats import Health
from stream_app.client.publisher import Publisher
from stream_app.client.subscriber import AsyncSubscriber, Subscriber
from stream_app.config import Config
from stream_app.files.options import ReadOptions
from stream_app.messages.frames import intervals_frame
from stream_app.messages.outputs import Intervals

__all__ = [
    "AsyncSubscriber",
    "Config",
    "Health",
    "Intervals",
    "Publisher",
    "ReadOptions",
    "Subscriber",
    "intervals_frame",
]
