"""Makes docs/reference/ from the code. `make reference` writes it."""

from docs.generator import commands, http, messages, monitoring, python, results, settings

_NOTICE = "<!-- Made from the code by `make reference`. Edit the code, not this page. -->"
PAGES = {
    "settings.md": settings.page,
    "commands.md": commands.page,
    "messages.md": messages.page,
    "counters.md": monitoring.counters,
    "metrics.md": monitoring.metrics,
    "results.md": results.page,
    "http.md": http.page,
    "python.md": python.page,
}


def render(name: str) -> str:
    return "\n\n".join([_NOTICE, *filter(None, PAGES[name]())]) + "\n"
