"""OAUTHBEARER against a real broker, with a token endpoint of our own on loopback."""

import asyncio
import json
import threading
import time
from base64 import b64encode, urlsafe_b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from stream_app.bus.topics import partitions_of
from stream_app.config import Config
from stream_app.demo.processes import LOOPBACK
from stream_app.errors import ServiceError
from tests.cluster.service import Service
from tests.servers.administrator import until

LIFETIME = 4


def token(seconds):
    claims = {"sub": "fleet", "iat": time.time() - 3600, "exp": time.time() + seconds}
    parts = (urlsafe_b64encode(json.dumps(part).encode()) for part in ({"alg": "none"}, claims))
    return "".join(part.decode().rstrip("=") + "." for part in parts)


@pytest.fixture
def endpoint(monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.forms.append(self.rfile.read(int(self.headers["Content-Length"])))
            is_known = self.headers["Authorization"] == f"Basic {b64encode(b'id:s3cret').decode()}"
            self.send_response(200 if is_known else 401)
            self.end_headers()
            answer = {"access_token": token(LIFETIME), "expires_in": LIFETIME}
            self.wfile.write(json.dumps(answer if is_known else {}).encode())

    monkeypatch.setenv("no_proxy", LOOPBACK)
    with ThreadingHTTPServer((LOOPBACK, 0), Handler) as server:
        server.forms = []
        server.values = {
            "kafka_token_url": f"http://{LOOPBACK}:{server.server_port}/token",
            "kafka_username": "id",
            "kafka_password": "s3cret",
        }
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def oauth(secure_broker):
    address = secure_broker.addresses["SASL_PLAINTEXT"]
    return {"kafka": address, "kafka_security": "SASL_PLAINTEXT", "kafka_mechanism": "OAUTHBEARER"}


def reach(**values):
    return asyncio.run(partitions_of(Config.load(**values), "none", required=False))


def test_a_worker_outlives_its_tokens(secure_broker, oauth, endpoint, redis_server, tmp_path):
    values = {"redis": redis_server.url, "prefix": "oauth."}
    with Service(tmp_path, secure_broker, **values) as service:
        service.create_topics()
        worker = service.start_worker(**oauth, **endpoint.values, kafka_token_scope="kafka a")
        service.open_fleet("f")
        seen, ends_at = len(endpoint.forms), time.monotonic() + LIFETIME
        until(lambda: len(endpoint.forms) > seen and time.monotonic() > ends_at)
        service.serve("f", 1)
    assert set(endpoint.forms) == {b"grant_type=client_credentials&scope=kafka+a"}
    assert "s3cret" not in worker.log.read_text() and "eyJ" not in worker.log.read_text()


def test_a_token_from_a_file_or_a_command(oauth, tmp_path):
    file = tmp_path / "a token"
    file.write_text(token(600) + "\n")
    assert reach(**oauth, kafka_token_file=str(file), kafka_token_extensions="pool=a,b=c") == []
    assert reach(**oauth, kafka_token_command=f"cat '{file}'") == []
    file.write_text(token(-600))
    with pytest.raises(ServiceError, match="refused the token"):
        reach(**oauth, kafka_token_file=str(file))


def test_a_token_that_cannot_be_had_is_named(oauth, endpoint, tmp_path):
    for values, cause in (
        (endpoint.values | {"kafka_password": "wrong"}, "kafka_token_url answered 401"),
        ({"kafka_token_file": str(tmp_path / "none")}, "cannot read kafka_token_file"),
        ({"kafka_token_command": "false"}, "ended with status 1"),
        ({"kafka_token_command": "true"}, "token is empty"),
    ):
        with pytest.raises(ServiceError, match=cause):
            reach(**oauth, **values)
