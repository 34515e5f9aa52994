"""Spans and paths on request, from any worker's HTTP port."""

import json
from typing import TypeVar
from urllib.error import HTTPError
from urllib.parse import quote, urlencode, urlsplit
from urllib.request import Request, urlopen

import msgspec

from stream_app.errors import InputError, ServiceError, SettingError
from stream_app.messages.events import FLEET
from stream_app.messages.spans import Paths, Spans

TIMEOUT_SECONDS = 60

M = TypeVar("M", Spans, Paths)


def fetch_paths(
    url: str,
    fleet: str,
    paths: int = 100,
    *,
    node: str = FLEET,
    method: str | None = None,
    seed: int = 0,
    token: str | None = None,
) -> Paths:
    """Draw paths from the newest forecast. Public.

    For one issue, number and seed they are always the same, and those of the nodes belong together.
    """
    return _fetch(Paths, url, fleet, token, node=node, method=method, paths=paths, seed=seed)


def fetch_spans(
    url: str, fleet: str, *, node: str = FLEET, method: str | None = None, token: str | None = None
) -> Spans:
    """The newest intervals for each day's energy and for ramps. Public."""
    return _fetch(Spans, url, fleet, token, node=node, method=method)


def _fetch(kind: type[M], url: str, fleet: str, token: str | None, **query: object) -> M:
    if urlsplit(url).scheme not in ("http", "https") or "@" in urlsplit(url).netloc:
        raise SettingError("url is a worker's address such as http://host:6066, with no password")
    given = urlencode({name: value for name, value in query.items() if value is not None})
    request = Request(
        f"{url.rstrip('/')}/api/v1/fleets/{quote(fleet, safe='')}/{kind.topic}?{given}"
    )
    if token:
        request.add_unredirected_header("Authorization", f"Bearer {token}")
    try:
        with urlopen(request, timeout=TIMEOUT_SECONDS) as response:
            return msgspec.json.decode(response.read(), type=kind)
    except HTTPError as error:
        failure = InputError if error.code in (400, 404) else ServiceError
        raise failure(f"{url} answered {error.code}: {_reason(error)}") from None
    except (OSError, msgspec.DecodeError) as error:
        raise ServiceError(f"cannot get {kind.topic} from {url}: {error}") from None


def _reason(error: HTTPError) -> str:
    try:
        with error:
            return str(json.load(error)["error"])
    except (ValueError, KeyError, TypeError):
        return error.reason
