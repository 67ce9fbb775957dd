import time
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ogojax
from ogojax import Status
from ogojax.checker import check
from ogojax.plain import plain_problem
from ogojax.problem.objective import OutputRows
from tests.optimality.cases import hinges
from tests.oracles import figure_one, least_mse_by_enumeration, plain_forward, random_layers

TARGET = np.array([1.0, -2.0])
BOX = ogojax.Polytope(-np.ones(3), 1)
CUT_BOX = ogojax.Polytope(-np.ones(3), 1, [[1, 1, 1]], [0.2], [[1, -1, 0]], [0.5])
LAYERS = random_layers([3, 4, 3, 2], seed=1)
PROBLEM = ogojax.Problem(ogojax.mlp(LAYERS), TARGET, BOX)


@dataclass(frozen=True)
class Teleport:
    """A method that moves every start to given points of the unit box, and claims success."""

    points: np.ndarray

    def init(self, objective, x, key):
        return None

    def step(self, objective, state):
        done, claim = np.ones(len(self.points), bool), np.full(len(self.points), Status.CERTIFIED)
        return state, ogojax.Progress(self.points, np.zeros(len(self.points)), done, status=claim)


@pytest.mark.parametrize("domain", [BOX, CUT_BOX], ids=["box", "rows"])
@pytest.mark.parametrize("seed", range(3))
def test_answers_are_feasible_local_optima_by_enumeration(domain, seed):
    layers, starts = random_layers([3, 4, 3, 2], seed), domain.sample(6, seed)
    solution = ogojax.solve(ogojax.Problem(ogojax.mlp(layers), TARGET, domain), starts, tol=1e-7)
    loss, start_loss = (np.mean((plain_forward(layers, x) - TARGET) ** 2, axis=1) for x in (solution.x, starts))
    assert solution.certified.all() and domain.contains(solution.x).all() and (loss <= start_loss).all()
    np.testing.assert_allclose(solution.loss, loss, rtol=1e-12)
    for x, value in zip(solution.x, loss, strict=True):
        assert least_mse_by_enumeration(layers, TARGET, domain, x - 1e-4, x + 1e-4) >= value - 1e-7


def test_figure_one_has_its_three_kinds_of_optimum():
    local = ogojax.BatchedOGO(explore_steps=0)
    solution = ogojax.solve(figure_one(), [[0.2], [2.9], [4.5], [4.0]], local, tol=1e-10)
    np.testing.assert_allclose(solution.x[:3, 0], [0.5, 3, 4.5], atol=1e-5)
    assert list(solution.status[:3]) == [Status.TARGET_REACHED, Status.CERTIFIED, Status.PLATEAU]
    assert solution.certified.all() and solution.x[3, 0] != 4


def test_the_same_seed_gives_the_same_answer_for_any_kind_of_array():
    first, again, other = (ogojax.solve(PROBLEM, 6, seed=seed) for seed in (3, 3, 4))
    np.testing.assert_array_equal(first.x, again.x)
    assert not np.array_equal(first.history.loss[:6], other.history.loss[:6])
    starts = np.array([[0.5, -0.25, 0], [1, 1, -1]])
    for given in (starts.tolist(), jnp.asarray(starts)):
        np.testing.assert_array_equal(ogojax.solve(PROBLEM, given).x, ogojax.solve(PROBLEM, starts).x)


def test_each_start_aims_at_its_own_target_across_chunks():
    network = ogojax.mlp([(np.eye(2), [5, 5]), ([[1, 1], [1, -1]], [-10, 0])])
    targets = np.array([[0, 0], [1, 0], [0.5, -1]])
    problem = ogojax.Problem(network, targets, ogojax.Polytope([-1, -1], 1))
    solution = ogojax.solve(problem, 8, tol=1e-12, chunk_size=4, masks=False, history=False)
    np.testing.assert_allclose(network(solution.x), targets[np.arange(8) % 3], atol=1e-5)
    assert solution.masks is None and solution.history is None


@pytest.mark.parametrize(("limit", "feasible"), [(0.25, True), (0.001, True), (-0.1, False)])
def test_an_output_constraint_is_met_or_reported(limit, feasible):
    """Maximise y0 = x0 + x1 while y1, a thousand times flatter in x0 than in x1, stays below a limit."""
    network = ogojax.mlp([(np.eye(2), [0, 0]), ([[1, 1], [0.002, 2]], [0, 0])])
    rows = OutputRows(np.zeros((1, 2)), np.array([[0.0, 1.0]]), np.array([limit]))
    problem = ogojax.Problem(network, None, ogojax.Polytope([0, 0], 1), ogojax.Linear([-1, 0]), constraints=rows)
    solution = ogojax.solve(problem, 4)
    if feasible:
        assert solution.certified.all()
        np.testing.assert_allclose(solution.x, [[min(1, limit / 0.002), max(limit - 0.002, 0) / 2]] * 4, atol=2e-4)
    else:
        assert set(solution.status) == {Status.INFEASIBLE} and not solution.certified.any()


def test_a_method_s_claims_are_not_trusted():
    points = np.array([[3.2], [2.0], [np.nan], [3.0], [7.0]]) / 5
    solution = ogojax.solve(figure_one(), [[2.0], [2.9], [2.9], [2.0], [2.0]], Teleport(points))
    np.testing.assert_allclose(solution.x.ravel(), [3.2, 2.9, 2.9, 3, 5])
    expected = [Status.UNDECIDED, Status.UNDECIDED, Status.OVERFLOW, Status.CERTIFIED, Status.PLATEAU]
    assert list(solution.status) == expected
    assert solution.certified.tolist() == [False, False, False, True, True]


def test_one_start_that_overflows_costs_that_start_alone():
    def guarded(output, target):  # convex, and infinite only on a sliver that no sample meets
        return (output[0] - target[0]) ** 2 * jnp.where(output[0] < 1 - 1e-9, 1, jnp.inf)

    problem = ogojax.Problem(ogojax.mlp([([[1.0]], [0.0])]), [0.2], ogojax.Polytope([0], [1]), guarded)
    solution = ogojax.solve(problem, [[0.5], [1.0], [0.1]], ogojax.BatchedOGO(finish_steps=10))
    assert list(solution.status) == [Status.CERTIFIED, Status.OVERFLOW, Status.CERTIFIED]
    assert solution.x[1, 0] == 1


def test_an_infeasible_start_is_projected_with_a_warning():
    with pytest.warns(UserWarning, match="1 of 2 starts .* row 1"):
        solution = ogojax.solve(PROBLEM, [[0, 0, 0], [0, 5, 0]], time_limit=0)
    assert solution.projected.tolist() == [False, True]
    np.testing.assert_array_equal(solution.x, [[0, 0, 0], [0, 1, 0]])


def test_a_run_out_of_time_returns_its_starts():
    problem = figure_one()
    solution = ogojax.solve(problem, [[0.2], [2.5]], time_limit=0)
    assert set(solution.status) == {Status.TIME_LIMIT}
    np.testing.assert_allclose(solution.loss, [0.36, 1])


def test_history_and_progress_follow_the_run():
    calls = []
    solution = ogojax.solve(PROBLEM, 6, chunk_size=4, progress=lambda *counts: calls.append(counts))
    assert calls == sorted(calls) and calls[0] == (0, 6) and calls[-1] == (6, 6)
    history = solution.history
    for start in range(6):
        own = history.start == start
        assert history.phase[own][0] == "start" and (np.diff(history.seconds[own]) >= 0).all()
        assert (np.diff(history.loss[own]) <= 0).all() and history.evaluations[own][-1] > 0
        assert history.loss[own][-1] == pytest.approx(solution.loss[start], abs=solution.tol[start])


def test_the_best_is_feasible():
    network = ogojax.mlp([(np.ones((3, 1)), [0, -1, -2]), ([[1, 0, 0], [-1, 2, -1.5]], [0, 0.5])])
    problem = ogojax.Problem(network, None, ogojax.Polytope([0], [2.5]), ogojax.Linear([-1, 0]), constraints="y1 <= 0")
    solution = ogojax.solve(problem, [[2.5], [1.0], [1.4], [0.0]], time_limit=0)
    assert solution.best == 2 and repr(solution) == "Solution(4 starts, 0 certified, least loss -1.4)"
    misses = solution.take([3, 0])  # y1 is 0.5 and 0.25
    assert repr(misses).endswith("none feasible)")
    with pytest.raises(ValueError, match=r"nearest miss is start 1, at x = \[2.5\]"):
        _ = misses.best


def test_coinciding_kinks_are_certified_by_patterns():
    problem = hinges([[1, 0], [-1, 0], [0, 1], [0, -1], [1, 1]], [1, 1, 1, 1, -0.9])
    solution = ogojax.solve(problem, 4, Teleport(np.full((4, 2), 0.5)))
    assert set(solution.status) == {Status.CERTIFIED} and all(solution.patterns)
    proof = solution.x, solution.masks, solution.prices, solution.tol
    assert check(*plain_problem(problem), *proof, patterns=solution.patterns).passed.all()


def test_a_time_limit_that_compilation_overran_is_told():
    class Compiling(Teleport):
        def init(self, objective, x, key):
            jax.jit(lambda x: time.sleep(0.6) or x)(0.0)  # tracing counts as compilation

    with pytest.warns(UserWarning, match=r"time limit of 0.3 s: compiling took \d"):
        solution = ogojax.solve(figure_one(), [[2.5]], Compiling(np.zeros((1, 1))), time_limit=0.3)
    assert solution.compile_seconds >= 0.6 and solution.status[0] is Status.TIME_LIMIT


def test_every_status_has_a_sentence():
    assert all(status.message.endswith(".") for status in Status)


@pytest.mark.parametrize(
    ("starts", "options", "message"),
    [
        (0, {}, "starts is 0"),
        (2.5, {}, "whole number"),
        (np.zeros((2, 4)), {}, r"\[starts, 3\]"),
        ([[0, np.nan, 0]], {}, r"starts\[0, 1\] is nan"),
        (4, {"tol": -1}, "tol is -1"),
        (4, {"seed": -1}, "seed"),
        (4, {"time_limit": -1}, "time_limit"),
        (4, {"method": "adam"}, "init and step"),
        (4, {"method": ogojax.BatchedOGO}, "init and step"),
    ],
)
def test_bad_arguments_are_named(starts, options, message):
    with pytest.raises(ValueError, match=message):
        ogojax.solve(PROBLEM, starts, **options)
