"""Tables, docstrings and JSON Schemas as Markdown."""

import inspect
import json
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

Schema = dict[str, Any]
_SECTION = re.compile(r"^(?:Args|Attributes):\n((?: {4}.*\n?)+)", re.MULTILINE)
_PUBLIC = re.compile(r"\bPublic\. ?")


def table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Empty if there are no rows."""
    cells = [[" ".join(str(cell).split()).replace("|", "\\|") for cell in row] for row in rows]
    lines = ["| " + " | ".join(row) + " |" for row in (heads, ["---"] * len(heads), *cells)]
    return "\n".join(lines) if cells else ""


def literal(value: object) -> str:
    return f"`{json.dumps(value)}`"


def prose(docstring: str | None) -> str:
    """Without its list of arguments or attributes."""
    text = _PUBLIC.sub("", _SECTION.sub("", inspect.cleandoc(docstring or "")))
    text = re.sub(r"docs/([\w/-]+\.md)", r"[\1](../\1)", text)
    return re.sub(r" +$", "", text, flags=re.MULTILINE).strip()


def described(docstring: str | None) -> dict[str, str]:
    """What a docstring says of each argument or attribute."""
    sections = _SECTION.findall(inspect.cleandoc(docstring or ""))
    entries = re.split(r"\n(?=\S)", textwrap.dedent("".join(sections)).strip())
    return dict(entry.split(": ", 1) for entry in entries if entry)


def fields(schema: Schema) -> Iterator[str]:
    """An object's description and a table of its fields. Other objects are linked by heading."""
    yield prose(schema.get("description"))
    yield table(
        ("Field", "Type", "Default", "Meaning"),
        (
            (f"`{name}`", kind(field), _default(field, name in schema["required"]), meaning(field))
            for name, field in schema["properties"].items()
        ),
    )


def objects(schemas: dict[str, Schema]) -> Iterator[str]:
    for name, schema in sorted(schemas.items()):
        yield f"### {name}"
        yield from fields(schema)


def kind(schema: Schema) -> str:
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        return f"[{name}](#{name.lower()})"
    if "anyOf" in schema:
        return " or ".join(sorted(map(kind, schema["anyOf"]), key=lambda text: text == "null"))
    if "enum" in schema:
        return ", ".join(map(literal, schema["enum"]))
    for key, words in (("items", "list of"), ("additionalProperties", "names, each with")):
        if isinstance(schema.get(key), dict):
            inner = kind(schema[key])
            return f"{words} ({inner})" if " or " in inner else f"{words} {inner}"
    return "time" if schema.get("format") == "date-time" else schema.get("type", "anything")


def meaning(schema: Schema) -> str:
    options = (schema, *schema.get("anyOf", ()))
    return next((one["description"] for one in options if "description" in one), "")


def _default(field: Schema, is_required: bool) -> str:
    return "" if is_required else literal(field.get("default", []))
