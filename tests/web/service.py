"""The real HTTP server on a real Redis, filled by the worker's own fold and commit."""

import asyncio
import json
import threading
import time
import urllib.error
import urllib.request
from contextlib import AsyncExitStack
from urllib.parse import quote, urlencode

from stream_app.bus.fold import Fold
from stream_app.bus.reader import Message
from stream_app.bus.vitals import Vitals
from stream_app.config import Config
from stream_app.messages.events import Configure, Record
from stream_app.messages.journal import encode_entries
from stream_app.messages.settings import FleetSettings
from stream_app.store.connection import open_store
from stream_app.store.partition import PartitionStore
from stream_app.store.records import WorkerInfo
from stream_app.store.service import announce
from stream_app.web.server import serve

_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def path_of(fleet_id, route="", **query):
    return f"/api/v1/fleets/{quote(fleet_id, safe='')}{route}?{urlencode(query)}"


class Service:
    """It runs in a thread of its own, so that a test may block. `values` are settings."""

    def __init__(self, redis, **values):
        self.config = Config(**{"redis": redis, "http_port": 0, "heartbeat_seconds": 0.2} | values)
        self.vitals = Vitals(worker_id="worker-1", problems={}, partitions=[0])
        self.vitals.checked_at = float("inf")  # no worker is here to keep it fresh
        self.outputs = []
        self._fold = Fold(0)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._stack = AsyncExitStack()

    def __enter__(self):
        self._thread.start()
        try:
            self.store = self.run(self._stack.enter_async_context(open_store(self.config)))
            self._partition = PartitionStore(self.store, 0)
            server = serve(self.config, self.store, self.vitals)
            self.url = self.run(self._stack.enter_async_context(server))
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        if self._thread.is_alive():
            self.run(self._stack.aclose())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def run(self, call):
        async def wait():
            return await call

        return asyncio.run_coroutine_threadsafe(wait(), self._loop).result(60)

    def announce(self, **changes):
        now = time.time()
        values = {"worker_id": "worker-1", "version": "1", "started_at": now, "seen_at": now}
        values |= {"every_seconds": 300, "partitions": [0], "lag": {"journal": 3}, "problems": []}
        self.run(announce(self.store, WorkerInfo(**values | changes)))

    def play(self, fleet_id, events, **settings):
        """Each of `events` is (time of arrival, event). Returns the outputs they gave rise to."""
        records = [Record(at, event) for at, event in events]
        if fleet_id not in self._fold.fleets:
            records.insert(0, Record(0, Configure(FleetSettings(**{"samples": 256} | settings))))
        entries = enumerate(encode_entries(fleet_id, records), self._fold.cursor.offset)
        delta = self._fold.apply(Message(offset, entry) for offset, entry in entries)
        self.run(self._partition.commit(delta, []))
        self.outputs += delta.outputs
        return delta.outputs

    def published(self, fleet_id, topic, node="fleet", method=None):
        found = (x.value for x in self.outputs if (x.fleet_id, x.topic) == (fleet_id, topic))
        return [
            m for m in map(json.loads, found) if m["node"] == node and method in (None, m["method"])
        ]

    def open(self, path, method="GET", **headers):
        request = urllib.request.Request(self.url + path, method=method, headers=headers)
        try:
            return _OPENER.open(request, timeout=30)
        except urllib.error.HTTPError as refusal:
            return refusal

    def get(self, path, status=200, **headers):
        with self.open(path, **headers) as response:
            body = response.read()
        assert response.status == status, body
        return json.loads(body) if "json" in response.headers["Content-Type"] else body.decode()
