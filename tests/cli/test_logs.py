import logging

from stream_app.cli.logs import _NoRepeats


def logged(name, message, times):
    keep = _NoRepeats().filter
    fields = {"name": name, "msg": message}
    return [t for t in times if keep(logging.makeLogRecord({**fields, "created": 1000 + t}))]


def test_a_librarys_complaint_is_logged_every_ten_seconds_and_ours_always():
    assert logged("aiokafka.conn", "Unable to connect", [0, 1, 9, 11]) == [0, 11]
    assert logged("stream_app.bus", "Unable to connect", [0, 1]) == [0, 1]


def test_a_missing_coordinator_is_logged_only_if_it_stays_away():
    message = "Group Coordinator Request failed: [Error 15] GroupCoordinatorNotAvailableError"
    assert logged("aiokafka.consumer.group_coordinator", message, [0, 1, 11]) == [11]
