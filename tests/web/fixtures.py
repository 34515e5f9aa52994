"""Fixtures that the tests of the web side, of `status` and of the monitoring files share."""

import pytest

from tests.servers.redis import RedisServer
from tests.web.fleets import fill
from tests.web.service import Service


@pytest.fixture(scope="session")
def filled(tmp_path_factory):
    """Shared, so leave it as it is."""
    folder = tmp_path_factory.mktemp("redis")
    with RedisServer(folder, aof=False) as redis, Service(redis.url) as service:
        fill(service)
        yield service


@pytest.fixture
def empty(redis_server):
    with Service(redis_server.url) as service:
        service.announce()
        yield service
