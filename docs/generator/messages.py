"""The reference of the topics and messages, from their JSON Schemas."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path

from docs.generator.markdown import fields, objects, table
from stream_app.bus.topics import OPTIONAL, TOPICS, Topic
from stream_app.messages import limits
from stream_app.messages.schemas import MESSAGES, schema

_SCHEMAS = Path(__file__).parents[2] / "schemas"


def page() -> Iterator[str]:
    yield "# Topics and messages"
    yield "[Sending and receiving messages](../messages.md) gives the rules that they share."
    yield table(
        ("Topic", "Role", "Partitions", "Kept for"),
        (
            (f"`{name}`", topic.role, 1 if topic.is_single else "`partitions`", _kept(topic))
            for name, topic in (TOPICS | OPTIONAL).items()
        ),
    )
    yield "`spans` and `paths` are needed only where the fleet setting of that name is on."
    parts = {}
    for name in MESSAGES:
        whole = schema(name)
        parts |= whole.get("$defs", {})
        yield f"## {name}"
        yield from fields(whole)
        yield f"An example of its [JSON Schema](../../schemas/{name}.schema.json):"
        yield f"```json\n{(_SCHEMAS / f'{name}.example.json').read_text('utf-8').strip()}\n```"
    yield "## Parts of messages"
    yield from objects(parts)
    yield "## Limits"
    remarks = re.findall(r"^(\w+) = .*  # (.*)", inspect.getsource(limits), re.MULTILINE)
    yield table(("At most", "Of"), ((f"{getattr(limits, n):,.0f}", what) for n, what in remarks))


def _kept(topic: Topic) -> str:
    if topic.is_compacted:
        return "ever, compacted"
    if topic.days:
        return f"{24 * topic.days} hours"
    return "`journal_retention_days`" if topic.role == "journal" else "`topic_retention_days`"
