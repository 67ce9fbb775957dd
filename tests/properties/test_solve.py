"""What `solve` promises on any network and polytope, against plain NumPy and the independent checker."""

import itertools

import numpy as np
import pytest
from hypothesis import given

import ogojax
from ogojax import checker
from ogojax.problem.plain import plain_problem
from tests.properties.cases import CHANGES, KINDS, QUIRKS, REACHES, STARTS, cases, make_case, quick, seeds

# With few steps, since the promises hold wherever a method is stopped.
METHODS = {
    "default": ogojax.BatchedOGO,
    "OGO": lambda: ogojax.OGO(step_size=0.3, max_iterations=40),
    "PGO": lambda: ogojax.PGO(step_size=0.01, max_steps=64),
}
LEAST_CERTIFIED = {"default": 0.99, "OGO": 0.5, "PGO": 0.2}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_results_are_feasible_no_worse_than_their_starts_and_pass_the_checker(kind, method):
    certified, gains = [], []

    @quick(25 if method == "default" else 5)
    @given(cases(kind))
    def promises_hold(case):
        problem = case.problem
        starts = problem.domain.sample(STARTS, seed=1)
        solution = ogojax.solve(problem, starts, METHODS[method]())
        assert case.feasible(starts).all() and case.feasible(solution.x).all()
        np.testing.assert_allclose(solution.loss, case.loss(solution.x), rtol=1e-9, atol=1e-13)
        assert (case.loss(solution.x) <= case.loss(starts) + 1e-12).all()

        proof = solution.x, solution.masks, solution.prices, solution.tol
        check = checker.check(*plain_problem(problem), *proof, patterns=solution.patterns)
        assert set(check.reason[solution.certified]) <= {""}
        certified.extend(solution.certified)
        gains.append((np.mean(case.loss(starts) - solution.loss), np.mean(case.loss(starts)) - solution.loss.min()))

    promises_hold()
    # The gain is a share of what the best start of each case gained.
    assert np.mean(certified) >= LEAST_CERTIFIED[method] and np.divide(*np.sum(gains, axis=0)) >= 0.65


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("change", CHANGES)
def test_an_optimum_stays_one_in_other_terms(kind, change):
    @quick(6)
    @given(cases(kind), seeds)
    def stays_certified(case, seed):
        changed, carry, factor = change(case, np.random.default_rng(seed))
        solution, other = ogojax.solve(case.problem, STARTS), changed.problem
        np.testing.assert_allclose(other.objective().tol, factor * solution.tol, rtol=1e-6)
        assert solution.certified.all()
        for row in np.argsort(solution.gap)[[0, STARTS // 2]]:
            x = solution.x[row]
            assert ogojax.certify(other, carry(x), 1.02 * factor * solution.tol[row]).certified

    stays_certified()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("change", CHANGES)
def test_starts_reach_the_same_optima_in_other_terms(kind, change):
    """Rounding can send a start near a ridge into the other basin, so this is a share, over fixed cases."""
    same, certified = [], []
    for seed, (quirk, reach) in enumerate(itertools.product(QUIRKS, REACHES)):
        case = make_case(kind, seed, quirk, reach)
        changed, carry, factor = change(case, np.random.default_rng(seed))
        starts = case.problem.domain.sample(STARTS, seed=1)
        ours, theirs = ogojax.solve(case.problem, starts), ogojax.solve(changed.problem, carry(starts))
        same.extend(np.abs(theirs.loss / factor - ours.loss) <= 2 * ours.tol)
        certified.extend(ours.certified & theirs.certified)
    assert np.mean(same) >= 0.95 and np.mean(certified) >= 0.99
