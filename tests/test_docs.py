"""The manual runs: every Python block of every page, and the commands of the first page that a user reads."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(\w*)[^\n]*\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^(?:\$ |\S*/bin/)?ogojax (.*)", re.MULTILINE)


def steps(page):
    """A page's compiled Python blocks and, for getting started, the arguments of its commands, in order."""
    text = page.read_text(encoding="utf-8")
    for block in FENCED.finditer(text):
        if block[1] == "python":
            blank_lines = "\n" * text.count("\n", 0, block.start(2))  # so that a traceback names the page's line
            yield compile(blank_lines + block[2], str(page), "exec")
        elif page.name == "getting-started.md":
            yield from (shlex.split(line, comments=True) for line in COMMAND.findall(block[2].replace("\\\n", "")))


@pytest.mark.parametrize("page", [page for page in PAGES if any(steps(page))], ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")  # all of a clone that they read; it stays clean
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ogojax.design.report.console.use_compilation_cache", lambda: None)  # it would outlast the test
    module = ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", module)  # dataclasses look their module up
    for step in steps(page):
        if isinstance(step, list):
            subprocess.run([sys.executable, "-m", "ogojax.cli", *step], check=True)
        else:
            exec(step, vars(module))


def test_getting_started_shows_every_command():
    shown = {step[0] for step in steps(ROOT / "docs" / "getting-started.md") if isinstance(step, list)}
    assert shown >= {"inspect", "solve", "check"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", page.read_text(encoding="utf-8")))
    targets = [target for target in re.findall(r"\]\(([^)#\s]+)", prose) if "://" not in target]
    assert [target for target in targets if not (page.parent / target).exists()] == []
