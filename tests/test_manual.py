"""The manual against the product, without running it. `make test-manual` runs it."""

import re
import shlex

import pytest

from inspnest.inputs.triggers.reading import read_trigger
from inspnest_daemon.cli import make_parser
from inspnest_daemon.config import Config, read_config
from tests.cases import ROOT
from tests.manual import PAGES, blocks

TEXT = "\n".join(page.read_text() for page in PAGES)


@pytest.mark.parametrize(
    "block",
    [each for each in blocks() if each.language != "text"],
    ids=lambda block: f"{block.page}-{block.language}",
)
def test_each_example_is_understood(block, tmp_path):
    (path := tmp_path / "example").write_text(block.text)
    if block.language == "sh":
        for line in block.text.splitlines():
            program, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
            assert program in ("make", "source") or make_parser().parse_args(arguments).command
    elif block.language == "toml":
        assert read_config(path).model_fields_set
    elif block.language == "json":
        assert read_trigger(path, ()).detectors
    else:
        assert compile(block.text, block.page, "exec").co_names


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_each_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_the_make_targets_exist():
    phony = " ".join(re.findall(r"^\.PHONY:(.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)).split()
    assert set(re.findall(r"`make ([a-z-]+)`", TEXT)) - set(phony) == set()


def test_every_command_option_and_setting_is_described():
    commands = make_parser()._subparsers._group_actions[0].choices
    wanted = {f"`inspnest {name}" for name in commands}
    wanted |= {flag for each in commands.values() for flag in re.findall(r"--[a-z-]+", each.format_usage())}
    for table in Config.model_fields.values():
        wanted |= set(getattr(table.annotation, "model_fields", ()))
    assert {each for each in wanted if each not in TEXT} == set()
