"""For MkDocs: puts the examples and schemas that the pages link to on the site."""

import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).parents[1]
_LINKED = ("examples", "schemas")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path in (path for folder in _LINKED for path in (_ROOT / folder).glob("*.*")):
        address = path.relative_to(_ROOT).as_posix()
        files.append(File.generated(config, address, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """In the repository those folders lie beside docs/, and on the site within it."""
    return re.sub(rf"\.\./(?=({'|'.join(_LINKED)})/)", "", markdown)
