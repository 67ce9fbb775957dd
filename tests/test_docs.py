"""The manual runs, its links lead somewhere, and its reference covers every public name."""

import inspect
import json
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from types import ModuleType
from typing import get_type_hints

import pytest

import ogojax

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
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


def reference():
    """What the reference shows, by the names that its pages give."""
    text = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs" / "reference").glob("*.md"))
    return {name: pkgutil.resolve_name(name) for name in re.findall(r"^::: (\S+)", text, re.MULTILINE)}


def public_names():
    """Those that were released, that the package exports, that the manual imports, and that a config calls."""
    for release in (ROOT / "tests" / "released").glob("*.json"):
        yield from json.loads(release.read_text(encoding="utf-8"))
    yield from (f"ogojax:{name}" for name in ogojax.__all__)
    for file in [*PAGES, *(ROOT / "examples").glob("*.ipynb")]:
        for module, names in re.findall(r"from (ogojax\S*) import ([\w, ]+)", file.read_text(encoding="utf-8")):
            yield from (f"{module}:{name}" for name in names.split(", "))
    for config in (ROOT / "conf").rglob("*.yaml"):
        yield from re.findall(r"_target_: (?:&\w+ )?(ogojax[\w.]+)", config.read_text(encoding="utf-8"))


def test_the_reference_covers_every_public_name_and_what_the_exported_functions_return():
    wanted = {name: pkgutil.resolve_name(name) for name in public_names()}
    for name in ogojax.__all__:
        if inspect.isfunction(function := getattr(ogojax, name)):
            wanted[f"the result of {name}"] = get_type_hints(function)["return"]
    for name, setting in vars(ogojax.BatchedOGO()).items():
        if isinstance(setting, tuple):
            wanted[f"BatchedOGO's {name}"] = type(setting)
    assert {"ogojax.plain:plain_problem", "ogojax:verify", "the result of verify", "BatchedOGO's adam"} <= set(wanted)
    shown = {id(thing) for thing in reference().values()}
    assert [name for name, thing in wanted.items() if id(thing) not in shown] == []


def test_everything_in_the_reference_has_a_docstring():
    def described(thing):  # a record without a docstring is given its signature as one
        return thing.__doc__ and not thing.__doc__.startswith(f"{thing.__name__}(")

    assert [name for name, thing in reference().items() if callable(thing) and not described(thing)] == []
