"""The JSON Schemas of the public messages. `make schemas` writes them to `schemas/`."""

import json
import sys
from pathlib import Path
from typing import Any

import msgspec

from stream_app.messages import inputs, outputs, spans
from stream_app.messages.coverage import Coverage

MESSAGES: dict[str, type] = {
    "sites": inputs.SitesMessage,
    "forecasts": inputs.ForecastMessage,
    "actuals": inputs.ActualsMessage,
    "system_actuals": inputs.SystemActualsMessage,
    "tick": inputs.TickMessage,
    "intervals": outputs.Intervals,
    "spans": spans.Spans,
    "paths": spans.Paths,
    "coverage": Coverage,
    "rejected": outputs.Rejected,
    "heartbeats": outputs.Heartbeat,
}


def schema(name: str) -> dict[str, Any]:
    kind = MESSAGES[name]
    definitions = msgspec.json.schema(kind)["$defs"]
    root = definitions.pop(kind.__name__)
    if "schema_version" not in root["required"]:  # a default in Python, but always sent
        root["required"].insert(0, "schema_version")
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | root | ({"$defs": definitions} if definitions else {})


if __name__ == "__main__":
    for message in MESSAGES:
        text = json.dumps(schema(message), indent=2, ensure_ascii=False)
        Path(sys.argv[1], f"{message}.schema.json").write_text(text + "\n", encoding="utf-8")
