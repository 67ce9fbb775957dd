"""Every test runs on both roads to HiGHS."""

import itertools
import os
import signal
import sys
import threading

import numpy as np
import pytest
from scipy import optimize, sparse

from ogojax.numerics import highs, interrupts
from ogojax.numerics.lp import Outcome, solve_lp, solve_milp, stopping

FREE = np.full(2, np.inf)


@pytest.fixture(params=["direct", "linprog"], autouse=True)
def road(request, monkeypatch):
    if request.param == "linprog":
        monkeypatch.setitem(sys.modules, "scipy.optimize._highspy._core", None)  # as if SciPy had moved it
    highs.is_usable.cache_clear()
    if request.param == "direct" and not highs.is_usable():
        pytest.skip("this SciPy has no usable HiGHS object")
    assert highs.is_usable() == (request.param == "direct")
    yield
    highs.is_usable.cache_clear()


def best_vertex(cost, A_ub, b_ub, A_eq, b_eq):
    """The least cost over all vertices, for three variables in [-1, 1] and one equality."""
    faces, limits = np.vstack([A_ub, np.eye(3), -np.eye(3)]), np.append(b_ub, np.ones(6))
    systems = [
        (np.vstack([A_eq, faces[[i, j]]]), np.append(b_eq, limits[[i, j]]))
        for i, j in itertools.combinations(range(len(faces)), 2)
    ]
    vertices = [np.linalg.solve(A, b) for A, b in systems if abs(np.linalg.det(A)) > 1e-9]
    return min(cost @ x for x in vertices if (faces @ x <= limits + 1e-9).all())


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.coo_array])
@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_is_the_best_vertex_and_its_prices_prove_it(seed, form, presolve):
    rng = np.random.default_rng(seed)
    cost, A_ub, b_ub = rng.normal(size=3), rng.normal(size=(6, 3)), rng.uniform(0.3, 1, 6)
    A_eq, b_eq = rng.normal(size=(1, 3)), np.array([0.05])
    result = solve_lp(cost, -np.ones(3), np.ones(3), form(A_ub), b_ub, A_eq, b_eq, presolve=presolve)
    assert result.value == pytest.approx(best_vertex(cost, A_ub, b_ub, A_eq, b_eq), abs=1e-9)
    reduced = cost + result.prices_ub @ A_ub + result.prices_eq @ A_eq
    dual_value = -np.abs(reduced).sum() - result.prices_ub @ b_ub - result.prices_eq @ b_eq
    assert dual_value == pytest.approx(result.value, abs=1e-9)


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize(
    ("program", "outcome"),
    [
        (([1, -1], [0, 0], [1, 1]), Outcome.OPTIMAL),
        (([1, -1], [0, 0], [1, 1], sparse.csr_array((0, 2)), []), Outcome.OPTIMAL),
        (([1, 1], [0, 0], [1, 1], [[-1, -1]], [-3]), Outcome.INFEASIBLE),
        (([1, 1], [0, 0], [1, 1], [[0, 0]], [-1]), Outcome.INFEASIBLE),
        (([1, 1], [0, 2], [1, 1]), Outcome.INFEASIBLE),
        (([-1, 0], [0, 0], FREE, [[1, -1]], [0]), Outcome.UNBOUNDED),
        (([-1, -1], -FREE, FREE, [[1, -1], [-1, 1]], [-1, -1]), Outcome.INFEASIBLE),  # and so is its dual
        (([np.nan, 1], [0, 0], [1, 1]), Outcome.FAILED),
        (([1, 1], [np.nan, 0], [1, 1]), Outcome.FAILED),
        (([1, 1], [0, 0], [1, 1], [[np.inf, 1]], [1]), Outcome.FAILED),
        (([1, 1], [0, 0], [1, 1], sparse.csr_array([[np.nan, 1]]), [1]), Outcome.FAILED),
        (([1, 1], [0, 0], [1, 1], [[1, 1]], [np.nan]), Outcome.FAILED),
        (([1e25, 1], [1, 0], [2, 1]), Outcome.FAILED),
        (([-1, 0], [0, 0], [1e25, 1]), Outcome.FAILED),  # not unbounded, though HiGHS says so
        (([1, 1], [1e25, 0], [2e25, 1]), Outcome.FAILED),  # not infeasible, though `linprog` numbers it so
        (([-1, -1], [0, 0], [1e12, 1], [[1e-10, 1]], [1]), Outcome.FAILED),  # HiGHS drops the entry that binds
    ],
)
def test_outcomes(program, outcome, presolve):
    result = solve_lp(*program, presolve=presolve)
    assert result.outcome is outcome
    assert np.isfinite(result.x).all() == (outcome is Outcome.OPTIMAL)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("size", [1e-12, 1e18])
def test_rows_beyond_the_range_of_highs_keep_their_meaning(size, form):
    result = solve_lp([-1, 0], [0, 0], FREE, form(size * np.array([[1.0, 1.0]])), [3 * size])
    np.testing.assert_allclose(result.x, [3, 0])
    np.testing.assert_allclose(result.prices_ub, [1 / size])


@pytest.mark.parametrize("guess", [[1.0, 1.0], [0.5, 0.5], [-7.0, 9.0], [np.nan, 0.0], [1.0]])
def test_no_guess_changes_the_answer(guess):
    result = solve_lp([-1, -2], [0, 0], [1, 1], [[1, 1]], [1.5], presolve=False, guess=np.array(guess))
    np.testing.assert_allclose([*result.x, *result.prices_ub], [0.5, 1, 1])


def test_a_row_of_rounding_noise_cuts_nothing_off():
    assert solve_lp([-1], [0], [1], [[1e-17]], [0]).x == [1]


@pytest.mark.parametrize("seconds", [-1, 0, 1e-9])
def test_a_time_limit_that_has_passed_gives_no_point(seconds):
    rng = np.random.default_rng(0)
    program = rng.normal(size=60), -np.ones(60), np.ones(60), rng.normal(size=(80, 60)), np.ones(80)
    assert solve_lp(*program, time_limit=seconds).outcome is Outcome.LIMIT
    assert solve_lp(*program, time_limit=600).outcome is Outcome.OPTIMAL


@pytest.mark.parametrize("program", [([1, 1], [0], [1, 1]), ([1, 1], [0, 0], [1, 1], [[1, 1]], [1, 2])])
def test_shapes_that_disagree_are_refused(program):
    with pytest.raises(ValueError, match="shape"):
        solve_lp(*program)


def knapsack(whole, capacity=7.0):
    program = [-5, -4, -3], np.zeros(3), np.ones(3), [[4.0, 3.5, 2.0]], [capacity], None, None
    return solve_milp(*program, whole=np.full(3, whole), gap=1e-9, time_limit=60)


def test_a_mixed_program_gives_its_point_and_bound():
    integer, relaxed = knapsack(True), knapsack(False)
    np.testing.assert_allclose([*integer.x, integer.bound], [1, 0, 1, -8], atol=1e-8)
    assert relaxed.bound == pytest.approx(-8 - 4 / 3.5)
    assert knapsack(True, capacity=-1.0) == (Outcome.INFEASIBLE, None, np.inf)


@pytest.fixture
def market_split(road, monkeypatch):
    """A program of Cornuéjols and Dawande that takes hours. `milp` cannot be cancelled, so it gets a short limit."""
    monkeypatch.setattr(interrupts, "GRACE", 60 if highs.is_usable() else 0)
    A = np.random.default_rng(0).integers(100, size=(8, 70)) * 1.0
    program = np.ones(70), np.zeros(70), np.ones(70), None, None, A, A.sum(axis=1) // 2
    before = set(threading.enumerate())
    yield lambda: solve_milp(*program, whole=np.ones(70, bool), gap=0, time_limit=1e6 if highs.is_usable() else 1)
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()


def test_a_stop_ends_a_long_program(market_split):
    with stopping(lambda: True):
        assert market_split().outcome is Outcome.LIMIT


def test_ctrl_c_gets_out_of_a_long_program(market_split):
    with pytest.raises(KeyboardInterrupt), stopping(lambda: signal.raise_signal(signal.SIGINT)):
        market_split()


def test_highs_gets_the_cores_that_the_process_may_use(monkeypatch):
    if not highs.is_usable():
        pytest.skip("only the HiGHS object shows its options")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 5, 9}, raising=False)
    seen, run = [], highs.Highs.run
    monkeypatch.setattr(
        highs.Highs, "run", lambda h, t: seen.append(h._highs.getOptionValue("threads")[1]) or run(h, t)
    )
    assert knapsack(True).outcome is solve_lp([1], [0], [1]).outcome is Outcome.OPTIMAL
    assert seen == [3, 1]


@pytest.mark.filterwarnings("ignore:Unrecognized options")
def test_a_thread_whose_workers_another_library_has_fixed_still_solves():
    outcomes = []

    def after_scipy():
        optimize.linprog([1], bounds=(0, 1), options={"threads": 2})
        outcomes.append(solve_lp([1], [0], [1], [[-1]], [-0.5]).outcome)

    (thread := threading.Thread(target=after_scipy)).start()
    thread.join()
    assert outcomes == [Outcome.OPTIMAL]
