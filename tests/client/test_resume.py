import os
import subprocess
import sys
import time

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete

from stream_app.client import Subscriber
from stream_app.errors import ServiceError, SettingError, StateError
from tests.client.service import drain, engine_output, series


@pytest.fixture
def path(tmp_path):
    return tmp_path / "checkpoint.json"


def test_it_resumes_and_remembers_what_it_handed_out(either, path):
    sent = engine_output(late=True)
    with Subscriber(either.config, checkpoint=path):
        pass  # no message yet, but this is where it began
    either.publish(sent[:12])
    with Subscriber(either.config, checkpoint=path) as subscriber:
        assert [next(subscriber) for _ in range(5)] == sent[:5]
    either.publish(sent)
    with Subscriber(either.config, checkpoint=path, from_beginning=True) as subscriber:
        assert drain(subscriber, len(sent) - 5) == sent[5:]


def test_a_message_whose_handler_raised_comes_again_unless_it_was_committed(service, path):
    sent = engine_output()
    service.publish(sent)
    for commit, expected in ((False, sent[:2]), (True, sent[1:3]), (False, sent[3:5])):
        subscriber = Subscriber(service.config, checkpoint=path, from_beginning=True)
        with pytest.raises(KeyError), subscriber:
            received = [next(subscriber), next(subscriber)]
            if commit:
                subscriber.commit()
            raise KeyError
        assert received == expected


def test_a_process_that_dies_repeats_only_the_message_in_hand(service, path):
    sent = engine_output()
    service.publish(sent)
    code = (
        "import os, sys\nfrom stream_app.client import Subscriber\n"
        "with Subscriber(checkpoint=sys.argv[1], from_beginning=True) as s:\n"
        "    next(s), next(s), next(s), os._exit(9)"
    )
    died = subprocess.run([sys.executable, "-c", code, path], env=os.environ | service.environment)
    assert died.returncode == 9
    with Subscriber(service.config, checkpoint=path) as subscriber:
        assert drain(subscriber, len(sent) - 2) == sent[2:]


def test_a_fleet_keeps_its_order_when_it_moves_to_a_new_partition(service):
    sent = series(engine_output(late=True))
    with Subscriber(service.config) as running:
        service.publish(sent[:1], partition=1)
        assert next(running) == sent[0]
        service.administer(lambda admin, topic: admin.create_partitions({topic: NewPartitions(3)}))
        eventually(lambda: service.publish(sent[1:3], partition=2), AssertionError)
        assert drain(running, 2) == sent[1:3]
    service.publish(sent[3:], partition=0)
    with Subscriber(service.config, from_beginning=True) as subscriber:
        assert drain(subscriber, 4) == sent


def eventually(call, error):
    for _ in range(100):
        try:
            return call()
        except error:
            time.sleep(0.1)
    return call()


def read_six(service, path):
    service.publish(engine_output(), partition=0)
    with Subscriber(service.config, checkpoint=path, from_beginning=True) as subscriber:
        assert [next(subscriber) for _ in range(6)] == engine_output()[:6]


def expire(service, before):
    service.administer(
        lambda admin, t: admin.delete_records({TopicPartition(t, 0): RecordsToDelete(before)})
    )


def test_messages_that_expired_unread_are_an_error_and_those_read_are_not(service, path):
    read_six(service, path)
    expire(service, before=6)
    with Subscriber(service.config, checkpoint=path) as subscriber:
        assert next(subscriber) == engine_output()[6]
    expire(service, before=9)
    subscriber = Subscriber(service.config, checkpoint=path)
    with pytest.raises(StateError, match=r"2 messages .* expired unread"), subscriber:
        pass


@pytest.mark.parametrize("refilled", [3, 12])
def test_a_recreated_topic_is_an_error(service, path, refilled):
    read_six(service, path)
    service.administer(lambda admin, topic: admin.delete_topics([topic]))
    time.sleep(0.3)
    eventually(lambda: service.create("intervals"), ServiceError)
    service.publish(engine_output("south")[:refilled], partition=0)
    subscriber = Subscriber(service.config, checkpoint=path)
    with pytest.raises(StateError, match="recreated"), subscriber:
        subscriber.poll(30)


def test_other_filters_need_another_checkpoint(service, path):
    with Subscriber(service.config, checkpoint=path, node="fleet"):
        pass
    subscriber = Subscriber(service.config, checkpoint=path)
    with pytest.raises(SettingError, match=r"nodes \['fleet'\]"), subscriber:
        pass


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "not a subscriber's"), (b'{"version": 1}', "selection"), (b'{"version": 2}', "upgrade")],
)
def test_a_file_that_is_no_checkpoint_is_left_alone(service, path, content, cause):
    path.write_bytes(content)
    with pytest.raises(StateError, match=cause), Subscriber(service.config, checkpoint=path):
        pass
    assert path.read_bytes() == content


def test_a_checkpoint_that_cannot_be_written_shows_at_once(service, path):
    subscriber = Subscriber(service.config, checkpoint=path / "no" / "folder")
    with pytest.raises(SettingError, match="cannot write the checkpoint"), subscriber:
        pass
