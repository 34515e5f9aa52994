"""The manual agrees with the code, and builds as a site."""

import json
import re
import subprocess
import sys

import click
import pytest

from docs import generator
from stream_app.cli.main import fleetband
from stream_app.config import Config
from tests.examples.pages import DOCS, PAGES, ROOT, blocks, commands, text

WRITTEN = [page for page in PAGES if not page.startswith("reference/")]
MOST_WORDS = 12_000


@pytest.mark.parametrize("page", generator.PAGES)
def test_the_reference_is_current(page):
    assert text(f"reference/{page}") == generator.render(page), "run `make reference`"


def test_the_site_builds_with_every_link_and_a_search(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    index = json.loads((tmp_path / "search/search_index.json").read_text("utf-8"))
    assert any("window_days" in entry["text"] for entry in index["docs"])


def test_the_readme_and_the_index_lead_to_every_page():
    for name in re.findall(r"\]\((?!http)([^)#]+)", text("README.md")):
        assert (ROOT / name).exists(), name
    listed = set(re.findall(r"\]\(([^)#]+)", text("index.md")))
    assert listed == PAGES.keys() - {"README.md", "index.md"}


def test_the_pages_that_the_code_names_exist():
    sources = (path for name in ("stream_app", "fleetband") for path in (ROOT / name).rglob("*.py"))
    named = {name for s in sources for name in re.findall(r"docs/(\S+\.md)", s.read_text("utf-8"))}
    assert named and [name for name in named if not (DOCS / name).exists()] == []


def test_every_finding_is_explained():
    source = (ROOT / "stream_app/web/views/trust.py").read_text("utf-8")
    codes = set(re.findall(r'Finding\(\s*"(\w+)"', source))
    assert codes and [code for code in codes if f"`{code}`" not in text("monitoring.md")] == []


@pytest.mark.parametrize("page", PAGES)
def test_commands_have_the_flags_shown(page):
    for words in commands(page):
        command = fleetband
        while isinstance(command, click.Group):
            command = command.get_command(None, words.pop(0))
        flags = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
        assert {word.split("=")[0] for word in words if word.startswith("--")} <= flags


def test_the_example_of_settings_loads(tmp_path):
    (tmp_path / "example.toml").write_text(*blocks("reference/settings.md", "toml"))
    assert Config.load(tmp_path / "example.toml").settings_for("north").curve


def test_the_written_pages_can_be_read_in_one_sitting():
    assert sum(len(text(page).split()) for page in WRITTEN) < MOST_WORDS
