import json
from urllib.parse import quote

import jsonschema
import pytest
from openapi_spec_validator import validate

from stream_app.bus.vitals import Vitals
from stream_app.config import Config
from stream_app.web import openapi
from stream_app.web.server import application
from tests.web.fleets import ODD_FLEET

PATHS = openapi.description()["paths"]


def test_the_served_description_is_valid_openapi(filled):
    served = filled.get(openapi.PATH)
    validate(served)
    assert served["paths"] == PATHS


def test_it_describes_every_route_and_no_other():
    routes = application(Config(), None, Vitals()).router.resources()
    assert {route.canonical for route in routes} - {"/", "/static"} == PATHS.keys()


@pytest.mark.parametrize("path", PATHS)
def test_real_answers_fit_it_with_every_default_spelled_out(filled, path):
    operation, statuses = PATHS[path]["get"], set()
    parameters = operation.get("parameters", [])
    query = "&".join(
        f"{p['name']}={p['schema']['default']}" for p in parameters if "default" in p["schema"]
    )
    for fleet_id in ("north", "young", "unfed", ODD_FLEET, "unknown"):
        with filled.open(f"{path}?{query}".format(fleet_id=quote(fleet_id, safe=""))) as response:
            statuses.add(response.status)
            content = operation["responses"][str(response.status)]["content"]
            schema = content[response.headers.get_content_type()]["schema"]
            if "json" in response.headers.get_content_type():
                components = {"components": openapi.description()["components"]}
                jsonschema.Draft202012Validator(schema | components).validate(json.load(response))
    assert statuses == ({200, 404} if "{" in path else {200})
