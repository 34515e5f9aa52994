"""Real workers on the test servers, under one prefix."""

import asyncio
import os
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import msgspec

from stream_app.bus.connection import open_consumer, open_producer
from stream_app.bus.feed import open_feed
from stream_app.bus.reader import PartitionReader
from stream_app.bus.topics import INPUTS, JOURNAL, ensure_topics, partitions_of
from stream_app.config import Config
from stream_app.demo.processes import LOOPBACK, free_port
from stream_app.demo.service import start_worker
from stream_app.messages.outputs import Intervals

QUICK = {"partitions": 2, "session_timeout_seconds": 3, "heartbeat_seconds": 0.5}


class Deployment(ExitStack):
    """`values` are settings, as in a TOML file."""

    def __init__(self, folder, **values):
        super().__init__()
        self.folder = Path(folder)
        self.values = values
        self.config = Config.load(**values)
        self.workers = []

    def start_worker(self, faults=None, **values):
        folder = self.folder / f"worker-{len(self.workers)}"
        folder.mkdir(parents=True)
        port = free_port()
        program = ("-m", "tests.faults.faulty_worker", faults) if faults else ()
        worker = start_worker(self.values | {"http_port": port} | values, folder, program)
        worker.url = f"http://{LOOPBACK}:{port}"
        self.callback(worker.kill)
        self.workers.append(worker)
        return worker

    def await_ready(self, worker):
        worker.wait_until(lambda: answers(worker.url + "/readyz"), timeout=90)
        return worker

    def get(self, path):
        """From the newest worker."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(self.workers[-1].url + path, timeout=30) as response:
            return response.read().decode()

    def fleetband(self, *arguments, status=0, timeout=120, **values):
        """Run a command as a user would, with the settings in the environment."""
        environment = {
            f"FLEETBAND_{name.upper()}": ",".join(map(str, v)) if isinstance(v, list) else str(v)
            for name, v in (self.values | values).items()
        }
        result = subprocess.run(
            [sys.executable, "-m", "stream_app", *map(str, arguments)],
            env=os.environ | environment,
            capture_output=True,
            text=True,
            timeout=timeout,
        )
        assert result.returncode == status, result.stderr
        return result

    def send(self, events, pause=0, lockstep=False):
        """Each of `events` is (fleet, event, whether on the history topic)."""

        async def send():
            async with open_feed(self.config, lockstep) as feed:
                for event in events:
                    await feed.send(*event)
                    await asyncio.sleep(pause)

        asyncio.run(send())

    def send_raw(self, topic, values, key=b"f"):
        async def send():
            await ensure_topics(self.config, INPUTS)
            async with open_producer(self.config) as producer:
                for value in values:
                    await producer.send(self.config.topic(topic), value, key)
                await producer.flush()

        asyncio.run(send())

    def read(self, topic):
        """All that is on a topic now, as {(partition, offset): value}."""

        async def read():
            return {
                (partition.partition, message.offset): message.value
                for partition in await partitions_of(self.config, topic, required=False)
                async for messages in PartitionReader(self.config, partition).scan()
                for message in messages
            }

        return asyncio.run(read())

    def intervals(self):
        values = dict.fromkeys(self.read("intervals").values())
        return [msgspec.json.decode(value, type=Intervals) for value in values]

    def drain(self, worker, timeout=120):
        """Wait until the workers have finished with all that is on the topics."""

        async def drain():
            deadline = time.monotonic() + timeout
            await ensure_topics(self.config, (*INPUTS, JOURNAL))
            async with open_consumer(self.config, group_id=self.config.group) as group:
                for topic in (*INPUTS, JOURNAL):
                    ends = await group.end_offsets(await partitions_of(self.config, topic))
                    for partition, end in ends.items():
                        while (await group.committed(partition) or 0) < end:
                            worker.check()
                            assert time.monotonic() < deadline, (partition, worker.last_line())
                            await asyncio.sleep(0.05)

        asyncio.run(drain())


def answers(url):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=2):
            return True
    except OSError:
        return False
