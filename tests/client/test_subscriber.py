import asyncio
import json
import random
import subprocess
import sys
import threading
from datetime import timedelta

import pytest
from msgspec.structs import replace

from stream_app.client import AsyncSubscriber, Config, Subscriber, intervals_frame
from stream_app.client.checkpoint import KEPT_CYCLES
from stream_app.demo.processes import LOOPBACK, free_port
from stream_app.errors import InputError, ServiceError, SettingError
from tests.client.service import METHOD, drain, engine_output, series


def test_the_client_imports_without_faust_redis_or_the_engine():
    code = "import sys, stream_app.client, stream_app.cli.subscribe; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "stream_app.client" in loaded
    assert not loaded & {"faust", "redis", "stream_app.engine", "stream_app.backtest"}


def test_repeats_are_dropped_and_revisions_come_through(either):
    sent = engine_output(late=True)
    assert {m.revision for m in sent} == {0, 1}
    either.publish([*sent[:8], *sent, *sent])
    with Subscriber(either.config, from_beginning=True) as subscriber:
        received = drain(subscriber, len(sent))
    assert received == sent
    # A table keeps each issue time, and of one issue time the highest revision.
    assert intervals_frame(received)["issued_at"].nunique() == 4
    backdated = [replace(m, issued_at=m.cycle) for m in received]
    assert intervals_frame(backdated).equals(intervals_frame(m for m in backdated if m.revision))


def test_a_lower_revision_never_follows_a_higher(service):
    sent = random.Random(0).sample(engine_output(late=True) * 2, 48)
    expected = [
        m
        for n, m in enumerate(sent)
        if not any(
            (e.node, e.method, e.cycle) == (m.node, m.method, m.cycle) and e.revision >= m.revision
            for e in sent[:n]
        )
    ]
    assert 12 < len(expected) < 24
    service.publish(sent)
    with Subscriber(service.config, from_beginning=True) as subscriber:
        assert drain(subscriber, len(expected)) == expected


def test_a_repeat_older_than_the_memory_is_still_dropped(service, tmp_path):
    first = series(engine_output())[0]
    sent = [replace(first, cycle=first.cycle + timedelta(hours=n)) for n in range(KEPT_CYCLES + 9)]
    service.publish(sent + sent)
    with Subscriber(service.config, from_beginning=True, checkpoint=tmp_path / "c") as subscriber:
        assert drain(subscriber, len(sent)) == sent
    [held] = json.loads((tmp_path / "c").read_text())["revisions"].values()
    assert len(held) == KEPT_CYCLES


def test_by_default_only_new_messages_come(either):
    sent = engine_output()
    either.publish(sent[:6])  # one batch, which Tansu's end offset falls short of
    with Subscriber(either.config) as subscriber:
        either.publish(sent[6:])
        assert drain(subscriber, 6) == sent[6:]


def test_filters(service):
    sent = engine_output() + engine_output("south") + engine_output("nor")
    service.publish(sent)
    nodes = ["zone-2", "fleet"]
    wanted = [m for m in engine_output() if m.node in nodes and m.method == "copula"]
    chosen = {"fleet": "north", "node": nodes, "method": "copula"}
    with Subscriber(service.config, from_beginning=True, **chosen) as subscriber:
        assert drain(subscriber, 4) == wanted


def test_async_loses_nothing_when_it_is_cancelled(either):
    sent = engine_output(late=True)

    async def publish():
        for first in range(0, len(sent), 6):
            await asyncio.to_thread(either.publish, sent[first : first + 6] * 2)

    async def follow():
        received, cancelled = [], 0
        async with AsyncSubscriber(either.config) as subscriber, asyncio.timeout(60):
            publishing = asyncio.create_task(publish())
            while len(received) < len(sent) - 1:
                try:
                    async with asyncio.timeout(0.001):
                        received.append(await subscriber.poll())
                except TimeoutError:
                    cancelled += 1
            async for message in subscriber:
                received.append(message)
                break
            await publishing
            assert await subscriber.poll(0.3) is None
        return received, cancelled

    received, cancelled = asyncio.run(follow())
    assert received == sent
    assert cancelled


def test_the_blocking_subscriber_works_inside_an_event_loop_and_leaves_no_thread(service):
    service.publish(engine_output())

    async def notebook():
        with Subscriber(service.config, from_beginning=True) as subscriber:
            return next(subscriber)

    assert asyncio.run(notebook()) == engine_output()[0]
    assert "fleetband" not in [thread.name for thread in threading.enumerate()]


def test_rubbish_is_passed_over_but_a_newer_schema_stops_the_subscriber(service, caplog):
    first = engine_output()[0]
    extended = json.dumps(json.loads(first.encode()) | {"added_later": 1}).encode()
    values = [b"\xff", None, b"[1]", b"{}", extended, b'{"schema_version": 2}']
    service.put("intervals", [("north", value) for value in values])
    with Subscriber(service.config, from_beginning=True) as subscriber:
        assert subscriber.poll(30) == first
        for _ in range(2):
            with pytest.raises(InputError, match=r"offset 5.*too old"):
                subscriber.poll(30)
    assert caplog.text.count("is not an intervals message") == 4


def test_freshness(service):
    sent = series(engine_output(late=True))
    service.publish(sent)
    now = sent[0].issued_at + timedelta(hours=1)
    with Subscriber(service.config, method=METHOD, from_beginning=True) as subscriber:
        first = next(subscriber)
        assert subscriber.freshness(first, now) == "fresh"
        assert subscriber.freshness(first, now + timedelta(minutes=61)) == "stale"
        assert subscriber.freshness(first) == "stale"
        revised = next(subscriber)
        assert subscriber.freshness(first, now) == "superseded"
        assert subscriber.freshness(revised, now) == "fresh"
        next(subscriber)
        assert subscriber.freshness(revised, now) == "superseded"
    patient = Subscriber(service.config, max_age=timedelta(days=9))
    assert patient.freshness(first, now + timedelta(hours=23.9)) == "fresh"
    assert patient.freshness(first, now + timedelta(hours=24)) == "stale"
    assert patient.freshness(replace(first, minutes=15), now + timedelta(hours=23.25)) == "stale"


def test_a_wrong_prefix_or_address_is_named(service):
    wrong = replace(service.config, prefix="mistyped.")
    with pytest.raises(ServiceError, match=r"no topic mistyped\.intervals"), Subscriber(wrong):
        pass
    closed = Config(kafka=f"{LOOPBACK}:{free_port()}")
    with pytest.raises(ServiceError, match=f"Kafka at {closed.kafka}"), Subscriber(closed):
        pass


@pytest.mark.parametrize(
    "given", [{"fleet": []}, {"node": ""}, {"method": [1]}, {"max_age": 60}, {"config": "host:1"}]
)
def test_unusable_arguments(given):
    with pytest.raises(SettingError):
        Subscriber(**given)


def test_it_must_be_opened_first():
    with pytest.raises(RuntimeError, match="`with` block"):
        Subscriber().poll(0)
