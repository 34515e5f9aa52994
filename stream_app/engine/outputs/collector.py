"""Collects what one record gives rise to, and names each output."""

from typing import Any
from urllib.parse import quote

from stream_app.engine.state import STATE_VERSION, State
from stream_app.messages.events import Origin
from stream_app.messages.outputs import Rejected


def output_id(*parts: object) -> str:
    """Escaped, so that no choice of names makes two ids the same."""
    return "/".join(quote(str(part), safe="+:") for part in parts)


class Collector:
    def __init__(self, fleet_id: str, state: State) -> None:
        self.fleet_id = fleet_id
        self._state = state
        self._outputs: list[Any] = []

    def add(self, output: object) -> None:
        self._outputs.append(output)

    def take(self) -> list[Any]:
        outputs, self._outputs = self._outputs, []
        return outputs

    def id(self, *parts: object) -> str:
        """It names the engine's format and generation: another's bytes may differ."""
        generation = self._state.core.numbering.generation
        engine = [f"v{STATE_VERSION}", *[f"g{generation}"] * bool(generation)]
        return output_id(self.fleet_id, *parts, *engine)

    def next_id(self, topic: str) -> str:
        self._state.core.serial += 1
        return self.id(topic, self._state.core.serial)

    def reject(
        self, code: str, reason: str, origin: Origin | None, count: int = 1, partial: bool = False
    ) -> None:
        """Say what was not used, and add `count` to the counter named `code`."""
        self._state.count(code, count)
        self.add(
            Rejected(
                id=self.next_id("rejected"),
                fleet_id=self.fleet_id,
                code=code,
                reason=reason,
                partial=partial,
                origin_topic=origin.topic if origin else None,
                origin_partition=origin.partition if origin else None,
                origin_offset=origin.offset if origin else None,
            )
        )
