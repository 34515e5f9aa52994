import json
from pathlib import Path

import jsonschema
import msgspec
import pytest

from stream_app.messages.parsing import parse
from stream_app.messages.schemas import MESSAGES, schema

FOLDER = Path(__file__).parents[2] / "schemas"


@pytest.mark.parametrize("name", MESSAGES)
def test_the_schema_file_is_up_to_date(name):
    stored = json.loads((FOLDER / f"{name}.schema.json").read_text(encoding="utf-8"))
    jsonschema.Draft202012Validator.check_schema(stored)
    assert stored == schema(name), "run `make schemas`"


@pytest.mark.parametrize("name", MESSAGES)
def test_the_example_is_valid_and_would_not_be_without_its_fleet(name):
    text = (FOLDER / f"{name}.example.json").read_bytes()
    example, validator = json.loads(text), jsonschema.Draft202012Validator(schema(name))
    validator.validate(example)
    assert msgspec.json.decode(text, type=MESSAGES[name]).fleet_id == example.pop("fleet_id")
    assert not validator.is_valid(example)


@pytest.mark.parametrize("name", ["sites", "forecasts", "actuals", "tick"])
def test_intake_takes_the_example(name):
    parsed = parse(name, (FOLDER / f"{name}.example.json").read_bytes())
    assert (parsed.fleet_id, parsed.problems) == ("north", [])
