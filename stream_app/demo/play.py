"""Sends a script to a running service, and reads what comes out."""

import asyncio
import time
from collections.abc import Callable

import msgspec

from stream_app.bus.feed import open_feed
from stream_app.bus.reader import PartitionReader
from stream_app.bus.topics import OUTPUTS, ensure_topics, partitions_of
from stream_app.config import Config
from stream_app.demo.results import Published, published_kinds
from stream_app.demo.script import Script
from stream_app.messages.coverage import Coverage
from stream_app.messages.events import Forecast
from stream_app.messages.times import HOUR

Show = Callable[[Published | Coverage | str], None]


async def play(config: Config, script: Script, show: Show, check: Callable[[], None]) -> None:
    """Returns once `show` has had every interval of the script. `check` may raise."""
    kinds: list[type[Published | Coverage]] = [
        *published_kinds(config.settings_for(script.fleet_id))
    ]
    await ensure_topics(config, tuple({*OUTPUTS, *(kind.topic for kind in kinds)}))
    tails = [
        _Tail(PartitionReader(config, partition), kind)
        for kind in (*kinds, Coverage)
        for partition in await partitions_of(config, kind.topic)
    ]
    sending = asyncio.create_task(_send(config, script, show, check))
    try:
        sent = False
        while not sent:  # the last round begins after all has been published
            sent = bool((await asyncio.wait([sending], timeout=0.2))[0])
            for tail in tails:
                await tail.catch_up(script.fleet_id, show)
        sending.result()
    finally:
        sending.cancel()
        await asyncio.wait([sending])
        for tail in tails:
            await tail.reader.close()


class _Tail:
    def __init__(self, reader: PartitionReader, kind: type[Published | Coverage]) -> None:
        self.reader = reader
        self._decoder = msgspec.json.Decoder(kind)
        self._offset = 0

    async def catch_up(self, fleet_id: str, show: Show) -> None:
        end = await self.reader.end_offset()
        while self._offset < end:
            messages, self._offset = await self.reader.read(self._offset, end)
            for message in messages:
                output = self._decoder.decode(message.value or b"")
                if output.fleet_id == fleet_id:
                    show(output)


async def _send(config: Config, script: Script, show: Show, check: Callable[[], None]) -> None:
    remarks, hour, began = list(script.remarks), None, time.monotonic()
    async with open_feed(config, lockstep=True) as feed:
        feed.check = check
        for known_at, event in script.events():
            live = known_at >= script.live_from
            if live and isinstance(event, Forecast) and known_at // HOUR != hour:
                hour = known_at // HOUR
                if script.hour_seconds or (remarks and remarks[0][0] <= known_at):
                    await feed.folded(script.fleet_id)
                    await asyncio.sleep(began + script.hour_seconds - time.monotonic())
                    began = time.monotonic()
                while remarks and remarks[0][0] <= known_at:
                    show(remarks.pop(0)[1])
            await feed.send(script.fleet_id, event, history=not live)
        await feed.folded(script.fleet_id)
