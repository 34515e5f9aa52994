"""Divides a backtest's work among processes, each of which runs a whole engine.

No method's result depends on the others, so none depends on the number of processes.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate

from msgspec import Struct

from stream_app.messages.events import FLEET
from stream_app.messages.settings import FleetSettings
from stream_app.methods.catalog import DEFAULT_METHOD, METHODS, Method


class Share(Struct):
    methods: list[str]
    left_out: set[tuple[str, str]]  # the nodes and methods that other processes take


def share_out(
    methods: Mapping[str, Method], zones: Sequence[str], settings: FleetSettings, processes: int
) -> list[Share]:
    """The first share stays in this process. It has the users' own methods, and one for sites.

    A node's methods stay together where they can, since they read the same window.

    Args:
        zones: All that the fleet ever has. If none is given, whole methods are shared out.
    """
    tied = settings.refresh or settings.spans or settings.paths  # these take all nodes at once
    nodes = [FLEET, *(zones if settings.zones and not tied else ())]
    own = {name for name, method in methods.items() if METHODS.get(name) is not method}
    order = sorted(methods, key=lambda n: (methods[n].source == "system", n != DEFAULT_METHOD, n))
    tasks = [(n, m) for n in nodes for m in order if n == FLEET or methods[m].source != "system"]
    tasks.sort(key=lambda task: task[1] not in own)
    costs = [_cost(name, methods[name]) for _, name in tasks]
    taken: list[set[tuple[str, str]]] = [set() for _ in range(processes)]
    for task, cost, so_far in zip(tasks, costs, accumulate(costs), strict=True):
        stays = task[1] in own or not taken[0]
        taken[0 if stays else int((so_far - cost / 2) / sum(costs) * processes)].add(task)
    return [
        Share([name for name in methods if any(name == m for _, m in some)], set(tasks) - some)
        for some in taken
        if some
    ]


def _cost(name: str, method: Method) -> int:
    """Roughly, for one node."""
    return 5 if name == DEFAULT_METHOD else 4 if name.endswith("cacp") else 1
