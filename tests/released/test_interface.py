"""A program written against a release keeps working. Each JSON file here pins one release, and is never regenerated."""

import json
from pathlib import Path

import pytest

from tests.released.interface import describe

PINNED = [
    pytest.param(name, then, id=f"{path.stem}-{name}")
    for path in sorted(Path(__file__).parent.glob("*.json"))
    for name, then in json.loads(path.read_text("utf-8")).items()
]


def assert_takes_the_same_calls(now, then):
    positional = [each for each in then if each[1].startswith("POSITIONAL")]
    assert [each[:2] for each in now[: len(positional)]] == [each[:2] for each in positional]
    defaults, released = ({name: default for name, _, default in each} for each in (now, then))
    assert released.keys() <= defaults.keys()
    for name, kind, default in now:
        if name not in released:
            assert default != "required" or kind.startswith("VAR"), f"the new parameter {name} needs a default"
        elif released[name] != "required":
            assert default == released[name], f"the default of {name} changed"


@pytest.mark.parametrize(("name", "then"), PINNED)
def test_a_released_name_takes_the_same_calls(name, then):
    now = describe(name)
    assert_takes_the_same_calls(now.get("parameters", []), then.get("parameters", []))
    assert set(then.get("attributes", [])) <= set(now.get("attributes", []))
    for method, parameters in then.get("methods", {}).items():
        assert_takes_the_same_calls(now["methods"][method], parameters)
