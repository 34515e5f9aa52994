from pathlib import Path

from docs.generator import PAGES, render

for name in PAGES:
    (Path(__file__).parents[1] / "reference" / name).write_text(render(name), encoding="utf-8")
