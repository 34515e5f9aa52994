import pytest

from tests.faults.trial import Trial


@pytest.fixture
def trial(kafka, redis_server, prefix, tmp_path, request):
    """An indirect parameter gives further settings."""
    servers = {"kafka": kafka.address, "redis": redis_server.url, "prefix": prefix}
    with Trial(tmp_path, **servers, **getattr(request, "param", {})) as trial:
        yield trial
        for worker in trial.workers:
            print(f"--- {worker.log}\n{worker.log.read_text()[-4000:]}")
