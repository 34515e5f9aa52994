"""Who may read: anyone on loopback, and elsewhere the holders of the token."""

import hmac
from base64 import b64decode
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohttp import web

from stream_app.config import Config
from stream_app.errors import SettingError
from stream_app.web import health

CHALLENGE = {"WWW-Authenticate": 'Basic realm="Fleetband", charset="UTF-8"'}


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def require_guard(config: Config) -> None:
    if not (is_loopback(config.http_host) or config.http_token or config.http_open):
        raise SettingError(
            f"http_host is {config.http_host!r}, which other machines can reach: set "
            "FLEETBAND_HTTP_TOKEN, or FLEETBAND_HTTP_OPEN=true to let anyone read"
        )


def admit(config: Config, request: web.Request) -> None:
    """Raises the refusal. A token, once set, is needed even on loopback or with `http_open`."""
    if request.path in health.PATHS:
        return
    if config.http_token:
        given = _token(request.headers.get("Authorization", ""))
        if not hmac.compare_digest(given, config.http_token.encode(errors="surrogateescape")):
            raise web.HTTPUnauthorized(
                text="send the token as a bearer token, or as the password of any user",
                headers=CHALLENGE,
            )
    elif not config.http_open and not _names_loopback(request.headers.get("Host", "localhost")):
        # Or any web page could read us through a name of its own that resolves to 127.0.0.1.
        raise web.HTTPForbidden(
            text="without a token, only localhost is served: behind a proxy, set "
            "FLEETBAND_HTTP_TOKEN or FLEETBAND_HTTP_OPEN=true"
        )


def _token(authorization: str) -> bytes:
    """Basic is for browsers, which ask for it themselves and keep it out of URLs."""
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return value.strip().encode(errors="surrogateescape")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return b64decode(value).partition(b":")[2]
    return b""


def _names_loopback(host: str) -> bool:
    try:
        return is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False
