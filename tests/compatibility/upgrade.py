"""Upgrades a running deployment of an earlier release, on Apache Kafka and Redis.

    git worktree add --detach ../released b429c86
    python -m tests.compatibility.upgrade ../released

Providers and a subscriber stay on the earlier release throughout. The fleets are simulated.
"""

import asyncio
import json
import os
import re
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import redis

from stream_app.bus.replay import COMPARED
from stream_app.bus.topics import INPUTS, ensure_topics
from stream_app.demo.processes import LOOPBACK, Child, free_port
from stream_app.demo.simulate import simulate_fleet
from stream_app.engine.engine import Engine
from stream_app.files.frames import fleet_from_frames
from stream_app.files.timeline import timeline
from stream_app.messages.events import Configure, Record
from stream_app.messages.outputs import Intervals
from tests.servers.deployment import QUICK, Deployment
from tests.servers.kafka import KafkaServer
from tests.servers.redis import RedisServer

START = pd.Timestamp("2025-05-01", tz="UTC")
LIVE_FROM, UPGRADE, RESTORE, END = 20, 21, 23, 24
FLEETS = {
    name: simulate_fleet(sites=4, days=END, every_hours=6, seed=seed, wind_share=wind_share)
    for seed, (name, wind_share) in enumerate({"wind": 1, "sun": 0}.items())
}
SETTINGS = QUICK | {"session_timeout_seconds": 10, "samples": 256}


def day(number):
    return START + pd.Timedelta(days=number)


def least_sample(messages):
    hours = (hour for message in messages for hour in message.hours if hour.status == "calibrated")
    return round(min(hour.effective_sample_size for hour in hours))


def least_sample_of_a_twin(name, settings):
    """Just after the upgrade, had this release served the fleet from the start."""
    engine = Engine(name, monitor=False)
    events = [(0, Configure(settings)), *timeline(fleet_from_frames(**vars(FLEETS[name])))]
    outputs = (output for event in events for output in engine.apply(Record(*event)))
    own = (m for m in outputs if isinstance(m, Intervals) and m.node == "fleet")
    return least_sample(m for m in own if day(UPGRADE) <= m.cycle < day(RESTORE))


class Upgraded(Deployment):
    def __init__(self, folder, release, **values):
        super().__init__(folder, **SETTINGS | values)
        self.command = [sys.executable, "-P", "-m", "stream_app"]
        self.released = {f"FLEETBAND_{name.upper()}": str(v) for name, v in self.values.items()}
        self.released["PYTHONPATH"] = str(release)

    def start_released(self, *arguments):
        log = self.folder / f"released-{arguments[0]}.log"
        child = Child(arguments[0], [*self.command, *map(str, arguments)], log, env=self.released)
        self.callback(child.kill)
        return child

    def run_released(self, *arguments):
        command = [*self.command, *map(str, arguments)]
        result = subprocess.run(command, env=os.environ | self.released, capture_output=True)
        assert result.returncode == 0, result.stderr.decode()

    def publish(self, first, end, *flags):
        """What became known on these days."""
        for name, tables in FLEETS.items():
            issued, known = tables.forecasts["issued_at"], tables.actuals["start"]
            known = known + pd.Timedelta("1h")
            part = replace(
                tables,
                forecasts=tables.forecasts[issued.between(day(first), day(end), "left")],
                actuals=tables.actuals[known.between(day(first), day(end), "left")],
            )
            self.run_released("publish", part.write(self.folder / str(first) / name), *flags)

    def published(self):
        """By id, having checked that none has two contents."""
        contents = defaultdict(set)
        for topic in COMPARED:
            for value in self.read(topic).values():
                contents[json.loads(value)["id"]].add(value)
        assert not [name for name, values in contents.items() if len(values) > 1]
        return {name: values.pop() for name, values in contents.items()}

    def assert_calibrated(self, first, end):
        """Every cycle of these days came. Returns the fleets' least effective samples."""
        messages = [m for m in self.intervals() if day(first) <= m.cycle < day(end)]
        assert {m.status for m in messages} == {"calibrated"}, {m.status for m in messages}
        samples = {}
        for name in FLEETS:
            own = [m for m in messages if (m.fleet_id, m.node) == (name, "fleet")]
            assert len({m.cycle for m in own}) == 4 * (end - first)
            samples[name] = least_sample(own)
        return samples

    def assert_replays(self, *flags):
        for name in FLEETS:
            said = " ".join(self.fleetband("replay", name, *flags).stdout.split())
            assert re.match(r"[1-9]\d* outputs are equal, 0 are not", said), said
            print(f"replay {name}: {said}")
        return said


def upgrade(service):
    """The old worker is killed, so the new one finds whatever it left."""
    old = service.start_released("worker", "--port", port := free_port())
    old.url = f"http://{LOOPBACK}:{port}"
    service.await_ready(old)
    subscriber = service.start_released("subscribe", "--json", "--from-beginning")
    service.publish(0, LIVE_FROM, "--warm-up")
    service.fleetband("doctor")
    service.publish(LIVE_FROM, UPGRADE)
    asyncio.run(ensure_topics(service.config, INPUTS))
    service.drain(old)
    before, earlier = service.assert_calibrated(LIVE_FROM, UPGRADE), service.published()
    service.run_released("state", "export", service.folder / "before.fbs")
    old.check()
    old.kill()

    worker = service.await_ready(service.start_worker())
    service.publish(UPGRADE, RESTORE)
    service.drain(worker)
    after = service.assert_calibrated(UPGRADE, RESTORE)
    twins = {name: least_sample_of_a_twin(name, service.config.settings) for name in FLEETS}
    print(f"least effective samples: {before} before, {after} after, {twins} never upgraded")
    assert all(after[name] > 0.9 * twins[name] for name in FLEETS)
    assert earlier.items() < service.published().items()
    assert "came from an earlier engine" in service.assert_replays()
    return worker, subscriber


def restore(service, worker):
    """Redis is lost, and the export from before the upgrade takes its place."""
    worker.stop()
    with redis.Redis.from_url(service.config.redis) as client:
        client.flushall()
    service.fleetband("state", "restore", service.folder / "before.fbs")
    worker = service.await_ready(service.start_worker())
    service.publish(RESTORE, END)
    service.drain(worker)
    service.assert_calibrated(RESTORE, END)
    service.assert_replays("--state", service.folder / "before.fbs")
    print(f"{len(service.published())} outputs, no id with two contents")
    worker.stop()


def assert_subscribed(service, subscriber):
    def heard():
        lines = subscriber.log.read_text().splitlines(keepends=True)
        return {json.loads(line)["id"] for line in lines if line[0] == "{" and line[-1] == "\n"}

    sent = {message.id for message in service.intervals()}
    subscriber.wait_until(lambda: heard() == sent, timeout=60)
    print(f"the released subscriber heard all {len(sent)} intervals messages")


def move(service, export):
    """The same export goes on from an empty journal."""
    service.fleetband("state", "restore", export, "--new-journal")
    worker = service.await_ready(service.start_worker())
    service.publish(UPGRADE, UPGRADE + 1)
    service.drain(worker)
    service.assert_calibrated(UPGRADE, UPGRADE + 1)
    service.assert_replays()


def main(release, folder):
    with KafkaServer(folder / "kafka") as kafka, RedisServer(folder / "redis") as store:
        servers = {"kafka": kafka.address, "redis": store.url}
        with Upgraded(folder, release, **servers) as service:
            worker, subscriber = upgrade(service)
            restore(service, worker)
            assert_subscribed(service, subscriber)
        with Upgraded(folder / "moved", release, **servers, prefix="moved.") as service:
            move(service, folder / "before.fbs")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]).resolve(), Path(scratch))
