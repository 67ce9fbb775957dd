"""A result as release 0.1.0 stored it. Every later release must open it: never change or regenerate its files.

It is a partial run on three targets, with every type of layer, an equality, an inequality and an output constraint.
"""

from pathlib import Path

import numpy as np

import ogojax
from ogojax.problem.plain import network_from_plain
from ogojax.results import check_result
from ogojax.results.identity import load_problem

FOLDER = Path(__file__).parent / "version-1"
TARGETS = np.array([[0.0, 0.0], [1.0, 3.0], [-2.0, -1.0]])


def outputs(x):
    a, b, c = (x * [1, 2, 0.5] - [0, 1, 0]).T
    hidden = [np.maximum(a - b + 0.25, 0) + c, np.maximum(b - c + 0.25, 0) + a, np.maximum(b + c - a + 0.5, 0)]
    return np.transpose(hidden) @ [[1, -1], [0.5, 1], [2, 0.5]] + [1, 0]


def test_the_manifest_opens():
    result = ogojax.open_result(FOLDER)
    run = result.manifest.run
    assert (result.manifest.format_version, run.seed, run.tol, run.method["type"]) == (1, 7, 1e-6, "BatchedOGO")
    assert run.model.startswith("d4780b41") and run.problem.startswith("e5ff13ca")
    assert (result.manifest.versions["ogojax"], result.manifest.versions["jax"]) == ("0.1.0", "0.12.1")
    assert result.notes == {"inputs": ["a", "b", "c"]}
    assert (result.count, result.complete, result.starts.tolist()) == (14, False, list(range(12)))
    assert result.finished.tolist() == [True] * 8 + [False] * 4


def test_every_field_of_the_solution_opens():
    solution = ogojax.open_result(FOLDER).solution
    np.testing.assert_allclose(solution.x[:3], np.array([[26, 20, 8], [29, 23, 2], [23, 17, 14]]) / 36, atol=1e-7)
    np.testing.assert_allclose(solution.loss, (outputs(solution.x) - np.tile(TARGETS, (4, 1))) ** 2 @ [1, 0.5])
    statuses = [*["certified"] * 8, "infeasible", "interrupted", "infeasible", "infeasible"]
    assert list(map(str, solution.status)) == statuses
    assert solution.certified.tolist() == (solution.gap <= solution.tol).tolist() == [True] * 8 + [False] * 4
    assert solution.masks.shape == solution.prices.shape == (12, 3) and not solution.projected.any()
    assert round(solution.seconds, 3) == 0.539 and solution.compile_seconds > 0
    history = solution.history
    assert set(history.start) == set(range(12)) and set(history.phase) == {"start", "explore", "finish"}
    assert len(history.loss) == len(history.seconds) == len(history.evaluations) == 59


def test_the_weights_open_and_the_certificates_hold():
    check = check_result(FOLDER)
    assert check.passed and check.claimed == 8
    network = network_from_plain(*load_problem(FOLDER / "result", check.result.manifest))
    x = np.random.default_rng(0).normal(size=(20, 3))
    np.testing.assert_allclose(network(x), outputs(x))
