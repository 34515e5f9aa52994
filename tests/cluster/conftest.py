import pytest

from tests.cluster.service import Service
from tests.servers.secure import secure_kafka


@pytest.fixture(scope="session")
def secure_broker(tmp_path_factory):
    with secure_kafka(tmp_path_factory.mktemp("secure")) as server:
        yield server


@pytest.fixture
def service(kafka, redis_server, prefix, tmp_path):
    with Service(tmp_path, kafka, redis=redis_server.url, prefix=prefix) as service:
        yield service
