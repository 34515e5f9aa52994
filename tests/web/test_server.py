import threading
import time
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest

from stream_app.config import Config
from stream_app.errors import ServiceError, SettingError
from stream_app.web import access
from stream_app.web.views import scores
from stream_app.web.views.reader import CONNECTIONS
from tests.web.service import Service, path_of

TOKEN = "s3cret:tökén"


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "fleetband.example"])
def test_off_loopback_it_takes_a_token_or_the_opt_out(host):
    access.require_guard(Config(http_host=host, http_token="t"))
    access.require_guard(Config(http_host=host, http_open=True))
    with pytest.raises(SettingError, match="FLEETBAND_HTTP_TOKEN"):
        access.require_guard(Config(http_host=host, http_token=""))


def test_serving_applies_that_rule_before_it_listens(filled, monkeypatch):
    monkeypatch.setattr(access, "is_loopback", lambda host: False)
    with pytest.raises(SettingError, match="other machines"), Service(filled.config.redis):
        pass


def test_a_token_guards_all_but_the_probes(filled):
    basic = "Basic " + b64encode(f"anyone:{TOKEN}".encode()).decode()
    bearer = "Bearer " + TOKEN.encode().decode("latin-1")
    with Service(filled.config.redis, http_token=TOKEN, http_open=True) as service:
        for path in ("/", "/static/main.js", "/metrics", "/api/v1/fleets"):
            for wrong in ("", "Bearer", "Bearer s3cret", "Basic é", "Basic YTpi", "Digest x"):
                assert "token" in service.get(path, 401, Authorization=wrong)["error"]
            assert service.get(path, Authorization=basic) and service.get(
                path, Authorization=bearer
            )
        with service.open(path_of("north", "/events")) as response:
            assert (response.status, response.headers["WWW-Authenticate"][:5]) == (401, "Basic")
        assert service.get("/healthz") == service.get("/readyz")


def test_without_a_token_only_the_name_localhost_is_served(filled):
    for host in ("localhost:6066", "[::1]:6066", "127.0.0.1"):
        assert filled.get("/api/v1/workers", Host=host)["workers"]
    assert "proxy" in filled.get("/api/v1/workers", 403, Host="fleetband.example")["error"]
    with Service(filled.config.redis, http_open=True) as service:
        assert service.get("/api/v1/workers", Host="fleetband.example")["workers"]


def test_a_port_in_use_is_one_clear_error(filled):
    taken = Service(filled.config.redis, http_port=urlsplit(filled.url).port)
    with pytest.raises(ServiceError, match="already in use; see --host and --port"), taken:
        pass


@pytest.mark.parametrize(
    ("problem", "check"),
    [("kafka", "kafka"), ("redis", "redis"), ("group", "group"), ("journal:3", "partitions")],
)
def test_a_problem_makes_a_worker_unready_but_leaves_it_alive(empty, problem, check):
    assert all(empty.get("/readyz").values())
    empty.vitals.problems[problem] = "details"
    answer = empty.get("/readyz", 503)
    assert [name for name, sound in answer.items() if sound is not True] == ["ready", check]
    assert empty.get("/healthz") == answer


def test_a_worker_whose_checks_have_stopped_is_dead(empty):
    empty.vitals.checked_at = time.time() - 300
    assert not empty.get("/healthz", 503)["alive"]


def test_without_redis_the_api_says_so_and_then_recovers(empty, redis_server):
    redis_server.kill()
    assert "Redis does not answer" in empty.get("/api/v1/fleets", 503)["error"]
    metrics = empty.get("/metrics")
    assert "\nfleetband_ready " in metrics and "\nfleetband_fleets " not in metrics
    redis_server.start()
    assert empty.get("/api/v1/fleets") == {"fleets": []}


def test_heavy_reads_leave_the_loop_and_the_light_reads_free(filled, monkeypatch):
    begun, release, work = threading.Event(), threading.Event(), scores.scores

    def held(*arguments):
        begun.set()
        assert release.wait(30)
        return work(*arguments)

    monkeypatch.setattr(scores, "scores", held)
    with ThreadPoolExecutor(3) as pool:
        heavy = [pool.submit(filled.get, path_of("young", "/scores")) for _ in range(3)]
        assert begun.wait(30)
        assert filled.get("/api/v1/fleets")["fleets"] and "north" in filled.get("/metrics")
        assert not any(read.done() for read in heavy)
        release.set()
        assert all(read.result()["fleet_id"] == "young" for read in heavy)


def test_a_crowd_of_readers_leaves_the_worker_its_redis_connections(empty):
    redis = empty.store.redis
    empty.run(redis.client_pause(500))
    with ThreadPoolExecutor(40) as pool:
        assert all(pool.map(empty.get, ["/api/v1/workers"] * 40))
    assert len(empty.run(redis.client_list())) <= CONNECTIONS
