from types import SimpleNamespace

import numpy as np
import pytest

import ogojax
from ogojax.experiments import global_search
from ogojax.experiments.global_peers import TOOLS, Answer, Tool
from ogojax.experiments.workspace import Workspace
from tests.oracles import least_mse_by_enumeration, random_layers


@pytest.mark.parametrize("name", TOOLS)
def test_each_tool_solves_the_same_problem(name):
    for module in TOOLS[name].modules:
        pytest.importorskip(module)
    layers, domain = random_layers((2, 3, 3, 1), 0), ogojax.Polytope([-1, -2], [2, 1])
    least = least_mse_by_enumeration(layers, np.array([9.0]), domain)
    losses = [(ogojax.Absolute(), np.sqrt(least)), (ogojax.Squares(), least)]  # with one output they share an optimum
    for loss, optimum in losses[: 1 + TOOLS[name].takes_squares]:
        problem = ogojax.Problem(ogojax.mlp(layers), [9], domain, loss)
        x, bound = TOOLS[name].run(problem, 600, 1e-5)
        assert (problem.objective()(domain.to_unit(x)), bound) == pytest.approx((optimum, optimum), abs=1e-3)


def test_a_tool_that_overruns_its_limit_is_shown_up(tmp_path, monkeypatch):
    clock = iter([0.0, 3.5, 10.0, 20.0])
    monkeypatch.setattr(global_search, "time", SimpleNamespace(perf_counter=clock.__next__))
    monkeypatch.setitem(TOOLS, "slow", Tool(lambda problem, seconds, gap: Answer(None, 0.25)))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    cases = {"tiny": {"sizes": [2, 3, 1], "loss": "squares", "limits": [1, 10]}}
    report = global_search.compare_global(Workspace(tmp_path), cases=cases, tools=["slow"], gap=1e-4, stretch=6)
    (line,) = report.tables["global"].to_dict("records")
    assert (line["seconds to proof"], line["most seconds over a limit"]) == (None, 2.5)


@pytest.mark.parametrize("name", TOOLS)
def test_each_tool_finds_a_negative_minimum(name):
    for module in TOOLS[name].modules:
        pytest.importorskip(module)
    network = ogojax.mlp([([[1.0], [-1.0]], [0.0, 0.0]), ([[-1.0, -3.0]], [0.5])])
    problem = ogojax.Problem(network, None, ogojax.Polytope([-1], [2]), ogojax.Linear([2.0]))
    x, bound = TOOLS[name].run(problem, 600, 1e-5)
    assert (*x, bound) == pytest.approx((-1, -5), abs=1e-4)
