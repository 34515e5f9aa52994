import pytest

from tests.faults.trial import Trial


@pytest.fixture
def trial(kafka, redis_server, prefix, tmp_path):
    with Trial(tmp_path, kafka=kafka.address, redis=redis_server.url, prefix=prefix) as trial:
        yield trial
        for worker in trial.workers:
            print(f"--- {worker.log}\n{worker.log.read_text()[-4000:]}")
