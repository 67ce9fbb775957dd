"""A kept model against `linprog` from scratch, while rows come and go."""

import numpy as np
import pytest
from scipy.optimize import linprog

from ogojax.numerics import highs, warm_start
from ogojax.numerics.lp import Outcome, make_program
from ogojax.numerics.warm_start import WarmProgram

# Minimise v above planes over four inputs that add up to 1.
COST, LOWER, UPPER = np.eye(5)[4], [0, 0, 0, 0, -np.inf], [1, 1, 1, 1, np.inf]
SUM = np.array([[1.0, 1, 1, 1, 0]])
RNG = np.random.default_rng(0)
A, B = np.column_stack([RNG.normal(size=(40, 4)), -np.ones(40)]), RNG.normal(size=40) / 4

pytestmark = pytest.mark.skipif(not highs.is_usable(), reason="this SciPy has no usable HiGHS object")


def program():
    return WarmProgram(make_program(COST, LOWER, UPPER, A_eq=SUM, b_eq=[1]))


def optimum(keys):
    return linprog(COST, A[keys], B[keys], SUM, [1], np.transpose([LOWER, UPPER])).fun


def test_every_answer_of_a_changing_program_is_its_optimum_with_prices_that_prove_it(monkeypatch):
    monkeypatch.setattr(warm_start, "solve_lp", None)  # no answer may come from starting afresh
    warm, rng = program(), np.random.default_rng(1)
    for turn in range(80):
        keys = rng.permutation(40)[: rng.integers(1, 40)]
        if turn % 7 == 0:
            warm.free()
        _, x, value, prices, _ = warm.solve(keys, A[keys], B[keys])
        assert value == pytest.approx(optimum(keys), abs=1e-8) and (A[keys] @ x <= B[keys] + 1e-8).all()
        assert (prices @ A[keys])[:4].min() - prices @ B[keys] == pytest.approx(value, abs=1e-8)


def test_a_run_that_stalls_is_solved_afresh_and_the_next_goes_on_from_there(monkeypatch):
    monkeypatch.setattr(warm_start, "PIVOTS", -10)  # which allows none
    warm, every = program(), np.arange(40)
    assert warm.solve(every, A, B).value == pytest.approx(optimum(every))
    monkeypatch.setattr(warm_start, "solve_lp", None)
    monkeypatch.setattr(warm_start, "PIVOTS", 10)
    for keys in (every, every[::3]):
        assert warm.solve(keys, A[keys], B[keys]).value == pytest.approx(optimum(keys))


def test_highs_rests_while_the_last_answer_stands_or_is_above_the_cutoff(monkeypatch):
    warm, few, every = program(), np.arange(5), np.arange(40)
    first = warm.solve(few, A[few], B[few])
    monkeypatch.setattr(highs.Highs, "run", None)
    met = np.flatnonzero(A @ first.x <= B + 1e-9)
    assert len(met) > 5 and warm.solve(met, A[met], B[met]).value == first.value
    assert warm.solve(every, A, B, cutoff=first.value - 1).value == first.value < optimum(every)


@pytest.mark.parametrize(
    ("row", "limit", "outcome"),
    [
        (SUM[0], 0.5, Outcome.INFEASIBLE),
        (np.nan * SUM[0], 0.0, Outcome.FAILED),
        (1e18 * A[9], 1e18 * B[9], Outcome.OPTIMAL),
    ],
)
@pytest.mark.parametrize("begun", [False, True])
def test_a_hard_row_gets_its_verdict_and_leaves_no_trace(row, limit, outcome, begun):
    warm, keys = program(), np.arange(3)
    if begun:
        warm.solve(keys, A[keys], B[keys])
    assert warm.solve(np.arange(4), np.vstack([A[keys], row]), np.append(B[keys], limit)).outcome is outcome
    assert warm.solve(keys, A[keys], B[keys]).value == pytest.approx(optimum(keys))
