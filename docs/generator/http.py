"""The reference of the HTTP API, from its OpenAPI description."""

from collections.abc import Iterator

from docs.generator.markdown import kind, literal, objects, prose, table
from stream_app.web.openapi import PATH, description


def page() -> Iterator[str]:
    whole, refusals = description(), {}
    yield "# HTTP API"
    yield f"{whole['info']['description']} `{PATH}` has this page as OpenAPI."
    yield "[Over HTTP](../http.md) explains access and the event stream."
    yield "## Routes"
    for path, methods in whole["paths"].items():
        route = methods["get"]
        [(media, answer)] = route["responses"]["200"]["content"].items()
        refusals = {
            status: one["description"] for status, one in route["responses"].items()
        } | refusals
        yield f"### GET {path}"
        yield f"{prose(route['summary'])} The answer is {kind(answer['schema'])}, as `{media}`."
        yield prose(route.get("description"))
        yield table(
            ("Parameter", "In", "Default", "Meaning"),
            (
                (
                    f"`{one['name']}`",
                    one["in"],
                    literal(one["schema"]["default"]) if "default" in one["schema"] else "",
                    one["description"],
                )
                for one in route.get("parameters", ())
            ),
        )
    yield "## Refusals"
    yield "Each has a [Failure](#failure) as its body."
    yield table(("Status", "Cause"), (one for one in sorted(refusals.items()) if one[0] != "200"))
    yield "## Answers"
    yield from objects(whole["components"]["schemas"])
