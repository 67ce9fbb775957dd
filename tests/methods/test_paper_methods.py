"""OGO and PGO on every kind of problem. Each is convex, with an optimum that is known by hand."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

import ogojax
from ogojax import OGO, PGO, Polytope, Problem, Status
from ogojax.network.builder import Builder
from ogojax.network.convolution import Convolution
from tests.oracles import random_layers

# y = x, through a kink in each input: relu(x) - relu(-x).
SPLIT = np.vstack([np.eye(2), -np.eye(2)])
IDENTITY = ogojax.mlp([(SPLIT, np.zeros(4)), (SPLIT.T, np.zeros(2))])
BOX = Polytope([-1, -1], [1, 1])
METHODS = [
    OGO(min_step=0.005),
    OGO(feasibility_cuts="farkas", min_step=0.1, max_step=0.1),
    PGO(optimizer="adam", step_size=0.003, max_steps=4000),
]


def convolutional():
    """relu(x0 + x1), relu(x1 + x2)."""
    graph = Builder(3)
    layer = Convolution(np.ones((1, 1, 2)), np.zeros(1), (1, 3), (1,), ((0, 0),), (1,), (1,))
    network = graph.finish(graph.relu(graph.convolve(graph.INPUT, layer)))
    return Problem(network, [3.0, 0.0], Polytope(np.zeros(3), 1))


def quartic(y, target):
    return jnp.sum((y - target) ** 4)


PROBLEMS = {
    "range": (lambda: Problem(IDENTITY, ogojax.Range([2, -0.5], [3, 0.5]), BOX), 0.5),
    "linear": (lambda: Problem(IDENTITY, None, BOX, ogojax.Linear([1, -2])), -3),
    "cross entropy": (lambda: Problem(IDENTITY, [1, 0], BOX, ogojax.CrossEntropy()), np.log1p(np.exp(-2))),
    "own loss": (lambda: Problem(IDENTITY, [2, 0], BOX, ogojax.Convex(quartic)), 1),
    "many targets, L1": (lambda: Problem(IDENTITY, [[2, 0.3], [-0.4, -3]], BOX, ogojax.Absolute()), [0.5, 1]),
    "fixed input": (lambda: Problem(IDENTITY, [0.5, 1], Polytope([-1, 0], [1, 0])), 0.5),
    "all inputs fixed": (lambda: Problem(IDENTITY, [1, 1], Polytope([0, 0], [0, 0])), 1),
    "equality": (lambda: Problem(IDENTITY, [1, 0.5], Polytope([-1, -1], 1, [[1, 1]], [0.5])), 0.25),
    "inequality": (lambda: Problem(IDENTITY, [1, 1], Polytope([-1, -1], 1, A_ub=[[1, 1]], b_ub=[1])), None),
    "output constraint": (lambda: Problem(IDENTITY, [1, 2], BOX, constraints=["y0 <= 0.5"]), 0.625),
    "no neurons": (lambda: Problem(ogojax.mlp([(np.eye(2), np.zeros(2))]), [2, 0.3], BOX), 0.5),
    "convolution": (convolutional, 1),
}


@pytest.mark.parametrize("method", METHODS, ids=["ogo", "farkas", "pgo"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_known_optimum_is_reached(name, method):
    make, least = PROBLEMS[name]
    problem = make()
    solution = ogojax.solve(problem, 2, method)
    assert problem.domain.contains(solution.x).all()
    if isinstance(method, OGO):
        assert set(solution.status) <= {Status.ALL_PATTERNS, Status.PLATEAU}
        np.testing.assert_allclose(solution.loss, 0.25 if least is None else least, atol=1.01 * solution.tol.max())
    elif least is None:
        # Adam scales each input alone, so the projection can undo its step on a slanted face, short of the optimum.
        np.testing.assert_allclose(solution.x.sum(axis=1), 1)
    else:
        endings = {Status.STATIONARY, Status.STALLED, Status.PLATEAU, Status.CERTIFIED}
        # Across a kink of the loss, rounding decides whether Adam's zigzag gains a trifle for ever.
        assert set(solution.status) <= endings | ({Status.ITERATION_LIMIT} if "L1" in name else set())
        np.testing.assert_allclose(solution.loss, least, atol=5e-3)


@pytest.mark.parametrize("method", [OGO(max_iterations=150), PGO(max_steps=320)], ids=["ogo", "pgo"])
def test_units_change_no_answer(method):
    """Powers of two rescale without rounding, so any difference would be the method's own."""
    (first, first_bias), (second, second_bias) = layers = random_layers([2, 4, 2], 0)
    units, target = np.array([2.0**16, 2.0**-9]), np.array([3.0, -2.0])
    rescaled = [(64 * first / units, 64 * first_bias), (second * 2**14, second_bias * 2**20)]
    plain = ogojax.solve(Problem(ogojax.mlp(layers), target, BOX), 2, method)
    other = ogojax.solve(Problem(ogojax.mlp(rescaled), target * 2**20, Polytope(-units, units)), 2, method)
    np.testing.assert_allclose(other.x / units, plain.x, atol=1e-12)
    np.testing.assert_array_equal(other.history.evaluations, plain.history.evaluations)


def overflowing(y, target):
    """Falls towards (1, -1), where it is 0, and towards (1, 1), near which it is infinite."""
    return jnp.where(jnp.min(y) > 0.95, jnp.inf, 0.0) + (y[0] - 2) ** 2 - y[1] ** 2


@pytest.mark.parametrize("method", [OGO(), PGO()], ids=["ogo", "pgo"])
def test_an_overflow_costs_one_start(method):
    objective = replace(Problem(IDENTITY, [0, 0], BOX).objective(), loss=ogojax.Convex(overflowing))
    starts = np.array([[0.9, 1.0], [0.9, 0.3]])
    state = method.init(objective, starts, None)
    for _ in range(200):
        state, report = method.step(objective, state)
    assert report.status[0] is Status.OVERFLOW and report.status[1] not in (Status.OVERFLOW, None)
    assert objective(starts)[0] >= report.loss[0] > report.loss[1] == pytest.approx(0, abs=1e-4)
