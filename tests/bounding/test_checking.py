"""`ogojax check` ties a folder's proofs and designs to its run. No local search runs here, so nothing compiles."""

import json
from dataclasses import asdict
from types import SimpleNamespace

import numpy as np
import pytest

import ogojax
from ogojax.design.searches.checking import check_folder
from ogojax.design.searches.discrete import claims
from ogojax.design.searches.folder import CLAIMS, INDEX, SEARCHES, Index
from ogojax.design.searches.trade_off.scalarisation import Shares, scalarised
from ogojax.problem.discrete import Discrete, Levels
from ogojax.results import solve_into
from ogojax.results.files import write_arrays
from ogojax.results.proofs import save_proof
from ogojax.solving.plan import make_plan

STEPS = Discrete((Levels(0, np.array([0, 0.5, 1])),))


def line(slope=1.0, target=None, weights=(1, 0), limit=0.9):
    network, loss = ogojax.mlp([([[slope], [-1.0]], [0, 0])]), None if target else ogojax.Linear(weights)
    return ogojax.Problem(network, target, ogojax.Polytope([0], 1), loss, constraints=[f"x0 <= {limit}", "y1 <= 3"])


def front(problem):
    return scalarised(problem, Shares(np.eye(2), np.zeros(2), np.ones(2)), np.eye(2))


def designs(problem, widening=1.0):
    """The claim that 0 is on allowed values."""
    one, inputs = np.zeros(1), problem.network.inputs
    columns = {"x": np.zeros((1, inputs)), "loss": one, "certified": one > 0, "masks": one, "prices": one}
    rows = SimpleNamespace(**columns, tol=widening * problem.objective().tol.ravel(), feasible=one == 0, patterns=None)
    return claims(problem, STEPS, rows, np.zeros(1, int), references=inputs - 1)


@pytest.fixture
def passes(tmp_path):
    def check(problem, listed=None, **proofs):
        result = solve_into(make_plan(problem, 2), tmp_path, stop=lambda: ogojax.Status.TIME_LIMIT)
        index, store = Index(result.manifest.run.fingerprint, "", claims=listed is not None), tmp_path / "result"
        if listed:
            write_arrays(store / CLAIMS, listed)
        for name, (question, options) in proofs.items():
            save_proof(store / SEARCHES / name, ogojax.solve_global(question, 0, proof=True, **options))
            index.proofs[name] = ""
        (store / INDEX).write_text(json.dumps(asdict(index)), "utf-8")
        return all(finding.passed for finding in check_folder(tmp_path))

    return check


@pytest.mark.parametrize("kind", [lambda problem: problem, front], ids=["discrete", "front"])
def test_the_designs_must_be_the_runs(passes, kind):
    assert passes(line(), designs(kind(line())))
    assert not passes(line(), designs(kind(line()), widening=2.0))
    assert not passes(line(), designs(kind(line(slope=-3.0))))
    assert not passes(line(), designs(kind(line(limit=0.6))))


def test_a_proof_must_allow_the_values_that_the_designs_do(passes):
    fewer = Discrete((Levels(0, np.array([0.5, 1])),))
    answers = [passes(line(), designs(line()), proof=(line(), {"discrete": each})) for each in (STEPS, fewer)]
    assert answers == [True, False]


def test_a_proof_must_be_about_the_target_of_its_name(passes):
    problem = line(target=[[0, 0], [5, 5]])
    assert [passes(problem, **{"proof-2": (problem, {"target": target})}) for target in (0, 1)] == [False, True]


def test_the_proof_of_an_objective_must_be_about_the_runs_weights(passes):
    first = line()
    second = ogojax.Problem(first.network, None, first.domain, ogojax.Linear([0, 1]), constraints=first.constraints)
    assert passes(first, **{"proof-objective-2": (second, {})})
    assert not passes(first, **{"proof-objective-1": (second, {})})
    assert not passes(first, **{"proof-objective-2": (line(slope=-3.0, weights=(0, 1)), {})})
