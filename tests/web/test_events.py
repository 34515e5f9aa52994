import json
import socket
import time
from itertools import islice
from urllib.parse import urlsplit

import pytest

from stream_app.messages.events import Site, Sites
from stream_app.store.partition import RECENT_EVENTS
from stream_app.web import events
from tests.engine.bench import at, run
from tests.web.service import path_of

PATH = path_of("f", "/events")


@pytest.fixture
def service(empty):
    sites = Sites([Site("a", 100, "wind", zone="west")])
    empty.play("f", [(0, sites)], methods=("copula",), curve=True)
    return empty


def publish(service, cycles, ahead=1):
    """Two outputs for each cycle: the fleet's and the zone's."""
    runs = [(at(h), run("a", h, hours=range(h + 1, h + 1 + ahead))) for h in cycles]
    return service.play("f", runs)


def frames(response):
    fields = {}
    for line in response:
        if name := line.partition(b": ")[0].strip().decode():
            fields[name] = line.partition(b": ")[2].rstrip(b"\n")
        else:
            yield fields["event"].decode(), fields.get("id", b"").decode(), fields["data"]
            fields = {}


def take(stream, count):
    return list(islice((frame for frame in stream if frame[0] != "status"), count))


def as_frames(outputs):
    return [(output.topic, output.name, output.value) for output in outputs]


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def open_streams(service, count):
    return f"fleetband_event_streams {count}.0" in service.get("/metrics")


def test_a_new_reader_gets_the_status_and_then_only_what_is_new(service):
    old = publish(service, [0])
    with service.open(PATH) as response:
        stream = frames(response)
        kind, event_id, data = next(stream)
        assert (kind, event_id, json.loads(data)["freshness"]) == ("status", old[-1].name, "stale")
        assert take(stream, len(new := publish(service, [1, 2]))) == as_frames(new)
        assert next(stream)[:2] == ("status", new[-1].name)
    eventually(lambda: open_streams(service, 0))


def test_a_reader_resumes_after_its_last_id_and_may_filter(service):
    outputs = publish(service, range(20))
    after = path_of("f", "/events", last_event_id=outputs[9].name)
    with service.open(after, **{"Last-Event-ID": outputs[1].name}) as response:
        assert take(frames(response), 38) == as_frames(outputs[2:])
    with service.open(after + "&node=west") as response:
        assert take(frames(response), 15) == as_frames(outputs[11::2])


def test_a_reader_that_was_away_too_long_is_told(service):
    outputs = publish(service, range(RECENT_EVENTS // 2 + 2))
    with service.open(PATH, **{"Last-Event-ID": outputs[0].name}) as response:
        gap, *rest = take(frames(response), 1 + RECENT_EVENTS)
    assert (gap[0], json.loads(gap[2])) == ("gap", {"after": outputs[0].name})
    assert rest == as_frames(outputs[-RECENT_EVENTS:])
    with service.open(PATH, **{"Last-Event-ID": outputs[-RECENT_EVENTS].name}) as response:
        assert take(frames(response), 1) == rest[1:2]


def test_an_id_from_another_journal_does_not_silence_the_stream(service):
    with service.open(PATH, **{"Last-Event-ID": "999999-0"}) as response:
        stream = frames(response)
        assert next(stream)[0] == "gap"
        assert take(stream, len(new := publish(service, [0]))) == as_frames(new)


def test_a_reader_that_stops_reading_holds_up_nobody_and_is_cut_off(service, monkeypatch):
    waiting, write = [], events._write

    async def watched(response, data):
        waiting.append(response)
        await write(response, data)
        waiting.remove(response)

    monkeypatch.setattr(events, "_write", watched)
    monkeypatch.setattr(events, "WRITE_SECONDS", 4)
    address = urlsplit(service.url)
    with socket.socket() as slow:
        slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        slow.connect((address.hostname, address.port))
        slow.sendall(f"GET {PATH} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        eventually(lambda: open_streams(service, 1))
        outputs = publish(service, range(20), ahead=200)
        assert sum(len(output.value) for output in outputs) > 10e6  # more than sockets buffer
        eventually(lambda: waiting)
        # The same event loop still commits, answers its probe and serves another reader.
        with service.open(PATH) as response:
            assert take(frames(response), len(new := publish(service, [20]))) == as_frames(new)
        assert service.get("/readyz")["ready"]
        eventually(lambda: open_streams(service, 0))


def test_streams_are_limited_in_number(service, monkeypatch):
    monkeypatch.setattr(events, "MOST_STREAMS", 1)
    with service.open(PATH):
        assert "already serves 1 event streams" in service.get(PATH, 503)["error"]


@pytest.mark.parametrize("lost", ["worker", "redis"])
def test_a_stream_ends_cleanly_with_the_worker_or_with_redis(service, redis_server, lost):
    with service.open(PATH) as response:
        stream = frames(response)
        next(stream)
        service.close() if lost == "worker" else redis_server.kill()
        assert take(stream, 1) == []
