"""Tokens for SASL OAUTHBEARER: from an OAuth endpoint, a file or a command."""

import asyncio
import json
import shlex
import ssl
import subprocess
import threading
import time
from base64 import b64encode
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlencode
from urllib.request import Request, urlopen

from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

from stream_app.config import Config

_REUSE_SECONDS = 30
"""For a token whose lifetime is not given. One whose lifetime is serves for half of it."""


class NoToken(KafkaConnectionError):
    """aiokafka takes this for a failed connection, and tries again. It never quotes a secret."""


class Tokens(AbstractTokenProvider):
    """Asked at each new connection, from any thread."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._lock = threading.Lock()
        self._token, self._good_until = "", 0.0

    async def token(self) -> str:
        return await asyncio.to_thread(self._current)

    def extensions(self) -> dict[str, str]:
        pairs = (self.config.kafka_token_extensions or "").split(",")
        return dict(pair.split("=", 1) for pair in pairs if pair)

    def _current(self) -> str:
        with self._lock:
            if time.monotonic() >= self._good_until:
                token, seconds = self._fetch()
                if len(token.split()) != 1:
                    raise NoToken("what should be the OAuth token is empty, or is not one word")
                self._token, self._good_until = token.strip(), time.monotonic() + seconds
            return self._token

    def _fetch(self) -> tuple[str, float]:
        if self.config.kafka_token_file:
            return _read(self.config.kafka_token_file), 0
        if self.config.kafka_token_command:
            return _run(self.config.kafka_token_command, self.config), _REUSE_SECONDS
        return _request(self.config)


_SHARED: list[Tokens] = []


def tokens_for(config: Config) -> Tokens:
    """A worker opens dozens of connections, which should not each fetch a token."""
    if not _SHARED or _SHARED[0].config != config:
        _SHARED[:] = [Tokens(config)]
    return _SHARED[0]


def _read(path: str) -> str:
    try:
        return Path(path).read_text(encoding="utf-8", errors="replace")
    except OSError as error:
        raise NoToken(f"cannot read kafka_token_file {path}: {error.strerror}") from None


def _run(command: str, config: Config) -> str:
    try:
        printed = subprocess.check_output(
            shlex.split(command), stdin=subprocess.DEVNULL, timeout=config.timeout_seconds
        )
    except subprocess.CalledProcessError as error:
        raise NoToken(f"kafka_token_command ended with status {error.returncode}") from None
    except (OSError, ValueError, subprocess.TimeoutExpired) as error:
        raise NoToken(f"cannot run kafka_token_command: {type(error).__name__}") from None
    return printed.decode(errors="replace")


def _request(config: Config) -> tuple[str, float]:
    """The client credentials grant of RFC 6749, section 4.4."""
    form = {"grant_type": "client_credentials"}
    if config.kafka_token_scope:
        form["scope"] = config.kafka_token_scope
    client = f"{quote_plus(config.kafka_username or '')}:{quote_plus(config.kafka_password or '')}"
    try:
        request = Request(config.kafka_token_url or "", urlencode(form).encode())
        request.add_unredirected_header(
            "Authorization", f"Basic {b64encode(client.encode()).decode()}"
        )
        context = ssl.create_default_context()
        if config.kafka_ca_file:
            context.load_verify_locations(config.kafka_ca_file)
        with urlopen(request, timeout=config.timeout_seconds, context=context) as response:
            answer = json.load(response)
        seconds = float(answer["expires_in"]) / 2 if "expires_in" in answer else _REUSE_SECONDS
        return str(answer["access_token"]), seconds
    except HTTPError as error:
        error.close()
        raise NoToken(f"kafka_token_url answered {error.code} {error.reason}") from None
    except (OSError, HTTPException) as error:
        raise NoToken(f"cannot reach kafka_token_url: {error}") from None
    except (ValueError, KeyError, TypeError):
        raise NoToken("kafka_token_url gave no JSON with an access_token") from None
