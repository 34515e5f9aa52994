"""Fixtures for real servers, and the rule that CI skips nothing."""

import os
import uuid
from pathlib import Path

import pytest

from tests.servers.jars import missing_tools
from tests.servers.kafka import KafkaServer
from tests.servers.redis import RedisServer
from tests.web.fixtures import empty, filled  # noqa: F401

_SERVERS = {"redis_server", "filled", "browser", "either", "tansu"}
"""Fixtures that start one. A test that starts its own bears the mark `servers` itself."""
_SLOW = set(Path(__file__).with_name("slow.txt").read_text().split("\n"))


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """Shared by all tests: keep to your `prefix`, and leave it running."""
    with KafkaServer(tmp_path_factory.mktemp("kafka")) as server:
        yield server


@pytest.fixture
def redis_server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
def prefix():
    return f"test-{uuid.uuid4().hex[:12]}."


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        fixtures = set(getattr(item, "fixturenames", ()))
        if fixtures & {"kafka", "secure_broker"}:
            item.add_marker(pytest.mark.kafka)
        if fixtures & _SERVERS or item.get_closest_marker("kafka"):
            item.add_marker(pytest.mark.servers)
        if {item.nodeid.partition("::")[0], item.nodeid.partition("[")[0]} & _SLOW:
            item.add_marker(pytest.mark.slow)
    marked = [item for item in items if item.get_closest_marker("kafka")]
    if marked and (reason := missing_tools()):
        for item in marked:
            item.add_marker(pytest.mark.skip(reason=reason))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _fail_a_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _fail_a_skip_in_ci((yield))


def _fail_a_skip_in_ci(report):
    if os.environ.get("CI") and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"CI is set, so nothing may be skipped. {report.longrepr[-1]}"
    return report
