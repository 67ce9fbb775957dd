"""Every test runs on both roads to HiGHS."""

import itertools
import sys

import numpy as np
import pytest
from scipy import sparse

from ogojax.numerics import lp
from ogojax.numerics.lp import Outcome, solve_lp

FREE = np.full(2, np.inf)


@pytest.fixture(params=["direct", "linprog"], autouse=True)
def road(request, monkeypatch):
    if request.param == "linprog":
        monkeypatch.setitem(sys.modules, "scipy.optimize._highspy._core", None)  # as if SciPy had moved it
    lp._highs_is_usable.cache_clear()
    if request.param == "direct" and not lp._highs_is_usable():
        pytest.skip("this SciPy has no usable HiGHS object")
    assert lp._highs_is_usable() == (request.param == "direct")
    yield
    lp._highs_is_usable.cache_clear()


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
