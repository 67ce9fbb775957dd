"""The search over discrete inputs, against brute force. Most problems share one shape, and so one compilation."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest

import ogojax
from ogojax import Linear, Polytope, Problem, Status
from ogojax.design.searches.discrete import (
    check_claims,
    claims,
    held,
    nearest_allowed,
    on_allowed_values,
    search_discrete,
)
from ogojax.design.searches.discrete.cells import every_cell
from ogojax.problem.discrete import Cardinality, Category, Discrete, Levels, require_allowed_point
from ogojax.solving.plan import make_plan

TENTHS, LISTED = np.arange(11) / 10, np.array([0, 0.07, 0.3, 0.9, 1])
CATEGORY = Category("kind", ("a", "b", "c"), np.array([3, 4, 5]))
MIXED = Discrete((Levels(1, TENTHS), Levels(2, LISTED)), (CATEGORY,))
ALL = Discrete((Levels(0, TENTHS), *MIXED.levels), (CATEGORY,))
SPARSE = Discrete(cardinalities=(Cardinality(np.arange(6), 2),))
ONE_HOT, SHARES = "x3 + x4 + x5 == 1", "x0 + x1 + x2 + x3 + x4 + x5 == 1"
FINE = np.linspace(0, 1, 401)


def solver(name, problem, starts, bounds=None):
    return ogojax.solve(problem, starts, bounds=bounds, history=False)


def network(seed):
    """Kinks through the box, most of them convex, so that optima lie inside it."""
    rng = np.random.default_rng(seed)
    weight = rng.normal(size=(24, 6))
    return ogojax.mlp([(weight, -(weight * rng.random((24, 6))).sum(axis=1)), (rng.normal(0.5, 1, (2, 24)), [0, 0])])


def minimising(seed, *constraints, lower=0.0):
    return Problem(network(seed), None, Polytope(np.full(6, lower), 1), Linear([1, 0]), constraints=constraints)


def search(problem, discrete, starts=32, solver=solver):
    return search_discrete(solver, make_plan(problem, starts), discrete, solver("relaxed", problem, starts))


def grid(first):
    return np.array([[*values, *label] for *values, label in product(first, TENTHS, LISTED, np.eye(3))])


def assert_allowed(x):
    assert np.isin(x[:, 1], TENTHS).all() and np.isin(x[:, 2], LISTED).all()
    assert (np.sort(x[:, 3:]) == [0, 0, 1]).all()


def neighbours(x):
    for place, values in ((1, TENTHS), (2, LISTED)):
        for value in values[np.abs(np.arange(len(values)) - list(values).index(x[place])) == 1]:
            yield np.where(np.arange(6) == place, value, x)
    yield from (np.append(x[:3], label) for label in np.eye(3))


@pytest.mark.parametrize(("seed", "starts"), [(0, 32), (1, 32), (2, 128)])  # the last has lanes for every cell
def test_the_first_design_is_brute_forces_and_no_single_move_improves_any(seed, starts):
    problem = minimising(seed, ONE_HOT)
    found, target = search(problem, MIXED, starts)
    assert_allowed(found.x)
    assert set(found.status) == {Status.CERTIFIED_DISCRETE} and found.certified.all()
    assert found.loss.min() <= problem.network(grid(FINE))[:, 0].min() + found.tol[0]
    for x, loss in zip(found.x, found.loss, strict=True):
        assert problem.network(list(neighbours(x)))[:, 0].min() >= loss - found.tol[0]
    assert check_claims(claims(problem, MIXED, found, target)).passed


def test_a_problem_without_continuous_inputs_is_solved_exactly():
    problem = minimising(3, ONE_HOT)
    found, _ = search(problem, ALL, 4)
    points = grid(TENTHS)
    assert found.x[found.best].tolist() == points[problem.network(points)[:, 0].argmin()].tolist()
    assert set(found.status) == {Status.CERTIFIED_DISCRETE}


@pytest.mark.parametrize(("lower", "starts"), [(0.0, 4), (0.05, 32)])
def test_unused_shares_are_exactly_at_their_lower_bound(lower, starts):
    problem = minimising(4, SHARES, lower=lower)
    found, target = search(problem, SPARSE, starts)
    assert ((found.x != lower).sum(axis=1) <= 2).all()
    np.testing.assert_allclose(found.x.sum(axis=1), 1, atol=1e-8)
    pairs = [np.outer(FINE, one) + np.outer(1 - FINE, other) for one, other in combinations(np.eye(6), 2)]
    assert found.loss.min() <= problem.network(lower + (1 - 6 * lower) * np.vstack(pairs))[:, 0].min() + found.tol[0]
    assert set(found.status) == {Status.CERTIFIED_DISCRETE}
    assert check_claims(claims(problem, SPARSE, found, target)).passed


@pytest.mark.parametrize("most", [3, 6])
def test_stepped_shares_keep_their_sum(most):
    """Every single step breaks the sum, and so does most rounding."""
    problem, twentieths = minimising(5, SHARES), np.arange(21) / 20
    discrete = Discrete(tuple(Levels(place, twentieths) for place in range(6)), (), (Cardinality(np.arange(6), most),))
    found, _ = search(problem, discrete)
    points = (np.diff([(-1, *bars, 25) for bars in combinations(range(25), 5)]) - 1) / 20
    points = points[np.count_nonzero(points, axis=1) <= most]
    assert {tuple(x) for x in found.x} <= {tuple(x) for x in points}
    assert found.loss.min() == pytest.approx(problem.network(points)[:, 0].min())


def test_each_of_many_targets_gets_its_designs_under_an_output_constraint():
    points = grid(FINE)
    y = network(6)(points)
    limit, wanted = np.quantile(y[:, 1], 0.2), [y[:, 0].min() - 1, y[y[:, 1].argmin(), 0], y[:, 0].max() + 1]
    constraints = [ONE_HOT, f"y1 <= {limit}"]
    problem = Problem(
        network(6), [{"y0": value} for value in wanted], Polytope(np.zeros(6), 1), constraints=constraints
    )
    found, target = search(problem, MIXED, 72)
    assert_allowed(found.x)
    assert (problem.network(found.x[found.feasible])[:, 1] <= limit + 1e-5).all()
    np.testing.assert_allclose(found.loss, (problem.network(found.x)[:, 0] - np.take(wanted, target)) ** 2, atol=1e-9)
    for number, value in enumerate(wanted):
        rows = found.feasible & (target == number)
        assert found.loss[rows].min() <= ((y[y[:, 1] <= limit, 0] - value) ** 2).min() + found.tol[rows][0]
    assert Status.TARGET_REACHED in found.status[target == 1]
    assert check_claims(claims(problem, MIXED, found, target)).passed


def test_each_start_keeps_to_its_box_and_one_without_allowed_values_gives_no_design():
    problem = minimising(0, ONE_HOT)
    starts = nearest_allowed(problem, MIXED, problem.domain.sample(8))
    lower, upper = np.maximum(starts - 0.25, 0), np.minimum(starts + 0.25, 1)
    lower[0, 1], starts[0, 1], upper[0, 1] = 0.41, 0.45, 0.49
    found = on_allowed_values(solver, MIXED)("boxes", problem, starts, (lower, upper))
    assert found.status.tolist() == [Status.INFEASIBLE] + [Status.CERTIFIED_DISCRETE] * 7 and not found.feasible[0]
    assert_allowed(found.x[1:])
    assert ((found.x >= lower) & (found.x <= upper)).all() and (found.x[1:, 3:] == starts[1:, 3:]).all()
    assert (found.loss[1:] <= problem.network(starts[1:])[:, 0]).all()


def test_ten_thousand_steps_take_few_rounds():
    problem, names = minimising(1, ONE_HOT), []
    discrete = Discrete((Levels(1, np.arange(10001) / 10000),), (CATEGORY,))

    def counting(name, *arguments):
        names.append(name)
        return solver(name, *arguments)

    found = on_allowed_values(counting, discrete)("fine", problem, problem.domain.sample(4))
    assert set(found.status) == {Status.CERTIFIED_DISCRETE} and len(set(names)) == len(names) <= 8


def test_a_label_that_pays_only_many_steps_away_is_found():
    """Label a has its least loss, 0.1, at x1 = 0.2. Label b has 0 at x1 = 0.8, but is worse at 0.2."""
    weight, bias, last = np.zeros((24, 6)), np.zeros(24), np.zeros((2, 24))
    weight[:2], bias[:2] = np.outer([1, -1], [0, 1, 0, 0, -0.6, 0]), [-0.2, 0.2]
    weight[2], last[0, :3] = [0, 0, 0, 0.1, 0, 1], 1
    problem = Problem(
        ogojax.mlp([(weight, bias), (last, [0, 0])]),
        None,
        Polytope(np.zeros(6), 1),
        Linear([1, 0]),
        constraints=[ONE_HOT],
    )
    found = on_allowed_values(solver, MIXED)("leap", problem, np.array([[0.5, 0.2, 0.3, 1, 0, 0]]))
    assert found.x[0, [1, 4]].tolist() == [0.8, 1] and found.status[0] is Status.CERTIFIED_DISCRETE


@pytest.mark.parametrize("stopped_at", ["relaxed", "cells", "cells-moves-1"])
def test_a_search_that_is_cut_short_claims_nothing(stopped_at):
    names = []

    def stopping(name, problem, starts, bounds=None):
        names.append(name)
        return ogojax.solve(problem, starts, bounds=bounds, time_limit=0 if stopped_at in names else None)

    found, _ = search(minimising(0, ONE_HOT), MIXED, solver=stopping)
    assert_allowed(found.x)
    assert set(found.status) == {Status.TIME_LIMIT} and not found.certified.any()


def test_the_check_refutes_each_false_claim():
    problem = minimising(0, ONE_HOT)
    x = nearest_allowed(problem, MIXED, problem.domain.sample(8))
    in_cells = solver("cells", problem, x, held(problem, MIXED, x))  # certified there, but no move was tried
    assert in_cells.certified.all()
    assert "single step" in check_claims(claims(problem, MIXED, in_cells)).summary.partition("FAIL")[2]
    found = search(problem, MIXED)[0].take([0])
    for place, change, reason in ((1, 1e-12, "allowed value"), (3, 0.5, "one label"), (0, 0.01, "FAIL")):
        moved = replace(found, x=np.abs(found.x - change * np.eye(6)[place]))
        outcome = check_claims(claims(problem, MIXED, moved))
        assert not outcome.passed and reason in outcome.summary
    limited = MIXED._replace(cardinalities=(Cardinality(np.arange(6), 0),))
    assert "Too many inputs" in check_claims(claims(problem, limited, found)).summary


def test_cells_are_listed_only_where_they_are_few():
    domain = Polytope(np.zeros(6), 1)
    assert len(every_cell(domain, MIXED, 165)) == 11 * 5 * 3 and every_cell(domain, MIXED, 164) is None
    assert len(every_cell(domain, SPARSE, 100)) == 1 + 6 + 15


@pytest.mark.parametrize(
    ("constraints", "discrete", "message"),
    [
        (
            ["x0 <= 0.5", "0.41 <= x1 <= 0.49"],
            MIXED,
            "'0.41 <= x1' and 'x1 <= 0.49', given the allowed values of 'x1'\\.",
        ),
        (
            ["x3 <= 0.5", "x4 + x5 <= 0.6"],
            MIXED,
            "'x3 <= 0.5' and 'x4 \\+ x5 <= 0.6', given the allowed values of 'kind'",
        ),
        (["x0 + x1 + x2 >= 2.5"], SPARSE, "meets 'x0 \\+ x1 \\+ x2 >= 2.5', given at most 2 of 'x0', 'x1'"),
    ],
)
def test_constraints_that_no_allowed_point_meets_are_named(constraints, discrete, message):
    require_allowed_point(minimising(0, ONE_HOT), discrete)
    with pytest.raises(ValueError, match=message):
        require_allowed_point(minimising(0, ONE_HOT, *constraints), discrete)
