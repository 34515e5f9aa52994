"""The OpenAPI description, made from the routes' own annotations and docstrings."""

import inspect
import re
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from typing import Any, get_type_hints

import msgspec

from stream_app.web import api, events
from stream_app.web.health import HealthView
from stream_app.web.queries import EventsQuery, Query

PATH = "/api/v1/openapi.json"
_FAILURES = {
    "400": "A parameter is wrong.",
    "401": "The token is missing or wrong.",
    "403": "There is no token, and the request's host is not localhost.",
    "404": "There is no such fleet, zone or method, or it has no such message yet.",
    "503": "Redis does not answer, or there are too many event streams.",
}


class FailureView(msgspec.Struct):
    """The body of every refusal. Public."""

    error: str


@cache
def description() -> dict[str, Any]:
    hints = {path: get_type_hints(route) for path, route in api.ROUTES.items()}
    kinds = [FailureView, HealthView, *(hint["return"] for hint in hints.values())]
    (failure, health, *answers), schemas = msgspec.json.schema_components(
        kinds, ref_template="#/components/schemas/{name}"
    )
    failures = {status: _response(text, failure) for status, text in _FAILURES.items()}
    operations = {
        path: _operation(path, route, hints[path]["query"])
        | {"responses": {"200": _response("The answer.", answer), **failures}}
        for (path, route), answer in zip(api.ROUTES.items(), answers, strict=True)
    }
    stream = _operation(events.PATH, events.Streams.stream_events, EventsQuery)
    stream["parameters"].append(_parameter("Last-Event-ID", "header", "Resume after this id."))
    text = {"type": "string"}
    stream["responses"] = {"200": _response("Events.", text, "text/event-stream"), **failures}
    operations[events.PATH] = stream
    for path, name, summary, answer in (
        (PATH, "get_openapi", "This description.", _response("OpenAPI.", {"type": "object"})),
        ("/metrics", "get_metrics", "For Prometheus.", _response("Metrics.", text, "text/plain")),
    ):
        responses = {"200": answer, "401": failures["401"], "403": failures["403"]}
        operations[path] = {"operationId": name, "summary": summary, "responses": responses}
    for path, state in (("/healthz", "alive"), ("/readyz", "ready")):
        operations[path] = {
            "operationId": f"is_{state}",
            "summary": f"Whether this worker is {state}.",
            "security": [],
            "responses": {"200": _response("It is.", health), "503": _response("Not so.", health)},
        }
    whole = {
        "openapi": "3.1.0",
        "info": {
            "title": "Fleetband",
            "version": version("fleetband"),
            "description": "Read-only. Any worker answers for any fleet. Later releases may add "
            "routes, parameters and fields.",
        },
        "paths": {path: {"get": operation} for path, operation in operations.items()},
        "security": [{}, {"bearer": []}, {"basic": []}],
        "components": {
            "schemas": schemas,
            "securitySchemes": {s: {"type": "http", "scheme": s} for s in ("bearer", "basic")},
        },
    }
    return _with_public_names(whole)


def _with_public_names(whole: dict[str, Any]) -> dict[str, Any]:
    """A class ends in View to differ from the thing that it shows. Its schema does not."""
    text = re.sub(rb'(?<=\w)View(?=")', b"", msgspec.json.encode(whole))
    return msgspec.json.decode(text, type=dict[str, Any])


def _operation(path: str, route: Callable[..., Any], query: type[Query]) -> dict[str, Any]:
    summary, _, more = (inspect.getdoc(route) or "").partition("\n\n")
    parameters = []
    if "{fleet_id}" in path:
        parameters.append(_parameter("fleet_id", "path", "Percent-encoded.") | {"required": True})
    for name, field in msgspec.json.schema(query)["$defs"][query.__name__]["properties"].items():
        text = field.pop("description")
        parameters.append(_parameter(name, "query", text, None if "anyOf" in field else field))
    operation = {"operationId": route.__name__, "summary": summary, "parameters": parameters}
    return operation | ({"description": more} if more else {})


def _parameter(name: str, place: str, text: str, schema: Any = None) -> dict[str, Any]:
    return {"name": name, "in": place, "description": text, "schema": schema or {"type": "string"}}


def _response(text: str, schema: Any, media: str = "application/json") -> dict[str, Any]:
    return {"description": text, "content": {media: {"schema": schema}}}
