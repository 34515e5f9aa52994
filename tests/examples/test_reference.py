"""The manual agrees with the code."""

import re
import shlex
from pathlib import Path

import click
import pytest

from stream_app.cli.main import fleetband
from stream_app.config import Config
from stream_app.engine.counters import REPAIRED, SET_ASIDE
from stream_app.messages.parsing import parse
from stream_app.messages.settings import FleetSettings

ROOT = Path(__file__).parents[2]
PAGES = {p.name: p for p in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def text(page):
    return PAGES[page].read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere_and_commands_have_the_flags_shown(page):
    assert page == "README.md" or f"(docs/{page})" in text("README.md")
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = PAGES[page].parent / (name or page)
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], name
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        if line.startswith("fleetband "):
            command, words = fleetband, shlex.split(line, comments=True)[1:]
            while isinstance(command, click.Group):
                command = command.get_command(None, words.pop(0))
            flags = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
            assert {word.split("=")[0] for word in words if word.startswith("--")} <= flags, line


def test_the_page_of_settings_names_them_all_and_its_example_loads(tmp_path):
    pages = text("settings.md") + text("fleet-settings.md")
    cells = re.findall(r"^\| (`.*?) \|", pages, re.MULTILINE)
    fields = {*Config.__struct_fields__, *FleetSettings.__struct_fields__} - {"settings", "fleets"}
    assert set(re.findall(r"\w+", " ".join(cells))) == fields
    (tmp_path / "example.toml").write_text(blocks("settings.md", "toml")[0])
    assert Config.load(tmp_path / "example.toml").settings_for("north").curve


def test_every_counter_of_dirty_data_is_explained():
    assert [name for name in REPAIRED | SET_ASIDE if f"`{name}`" not in text("guarantees.md")] == []


def test_the_example_messages_are_valid():
    examples = zip(("sites", "forecasts", "actuals"), blocks("messages.md", "json"), strict=True)
    assert [parse(kind, example.encode()).problems for kind, example in examples] == [[]] * 3
