"""The one declaration of the keys: near misses, values from Python, the JSON Schema and the manual's tables."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

import ogojax
from ogojax.design.reading.keys import InputKeys, ProblemKeys, key_table, problem_schema

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "problem-files.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("record", [ProblemKeys, InputKeys])
def test_the_manuals_tables_are_current(record):
    assert key_table(record) in PAGE, f"Put this table into docs/problem-files.md:\n{key_table(record)}"


@pytest.fixture(scope="module")
def validator():
    jsonschema = pytest.importorskip("jsonschema")
    schema = json.loads(json.dumps(problem_schema()))
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def test_the_schema_takes_the_examples_and_the_manuals_files(validator):
    texts = [path.read_text(encoding="utf-8") for path in (ROOT / "examples").rglob("*.yaml")]
    texts += re.findall(r"^```yaml\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
    assert len(texts) > 5
    for text in texts:
        validator.validate(yaml.safe_load(text))


@pytest.mark.parametrize(
    "text",
    [
        *("modle: a.onnx", "starts: 0", "starts: {closest: many}", "ensemble: best", "trust: {radius: -1}", "tol: 0"),
        *("inputs: {a: {step: 0}}", "inputs: {a: {values: []}}", "trade_off: [{minimize: a}]", "models: []"),
        *("method: {name: pgo, stepsiz: 1}", "scaling: {inputs: normal}", "ddof: 2", "model: []"),
    ],
)
def test_the_schema_refuses_what_the_reader_refuses(validator, study, text):
    assert not validator.is_valid(yaml.safe_load(text))
    with pytest.raises(ValueError, match="the argument"):
        study(text.replace(": ", "=", 1))


def test_an_inputs_name_alone_overrides_it(study):
    domain = study("b=2", "A=[2, 3]").problem.domain
    assert (domain.lower.tolist(), domain.upper.tolist()) == ([2, 2], [3, 2])


@pytest.mark.parametrize(
    ("override", "advice"),
    [
        ("sum=7", r"Write target\.sum=\.\.\."),
        ("closest=5", r"Write starts\.closest="),
        ("step_size=1", r"Write method\.step_size="),
        ("timeout=5", "Did you mean 'time_limit'"),
        ("max=sum", "Did you mean 'maximize'"),
        ("age=56", r"write inputs\.age="),
        ("trust.radius=1", "Give `data`"),
        ("sheet=2", "only a workbook has sheets"),
    ],
)
def test_a_near_miss_is_answered_with_the_right_spelling(study, override, advice):
    with pytest.raises(ValueError, match=advice):
        study(override)


def test_trust_and_prove(study):
    assert (study().trust, study().prove) == (math.inf, None)
    assert (study("trust=None").trust, study("prove=6e1").prove) == (None, 60)
    assert study("data=data.csv", "trust.radius=0.5").trust == 0.5


def test_python_values_replace_the_files_keys(folder):
    from ogojax.design.reading.study import read_study

    keys = {"starts": np.int64(7), "inputs.a": (np.float32(0.5), 0.1 + 0.7), "method": ogojax.PGO(), "masks": False}
    study = read_study(folder / "problem.yaml", keys=keys | {"minimize": "sum", "data": folder / "data.csv"})
    assert (study.plan.count, study.plan.method, study.plan.masks) == (7, ogojax.PGO(), False)
    assert (study.problem.domain.upper[0], study.goal.sentence, len(study.data.x)) == (0.1 + 0.7, "Minimise sum", 3)
    with pytest.raises(ValueError, match="the argument seed: seed is of the type object"):
        read_study(folder / "problem.yaml", keys={"seed": object()})


@pytest.mark.parametrize(
    ("written", "method"),
    [
        ("{explore_steps: 5, reach: 0.5}", ogojax.BatchedOGO(explore_steps=5, reach=0.5)),
        ("{name: OGO, max_iterations: 2e2}", ogojax.OGO(max_iterations=200)),
        ("{name: pgo, optimizer: adam}", ogojax.PGO(optimizer="adam")),
    ],
)
def test_every_method_takes_its_settings(study, written, method):
    assert study(f"method={written}").plan.method == method
