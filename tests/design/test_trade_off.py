"""Fronts against fine grids and known shapes."""

from itertools import product

import numpy as np
import pytest

import ogojax
from ogojax import Linear, Polytope, Problem, Status
from ogojax.design.searches.discrete import check_claims
from ogojax.design.searches.trade_off import improving_all, non_dominated, trace_front
from ogojax.design.searches.trade_off.references import lattice
from ogojax.problem.discrete import Discrete, Levels
from ogojax.solving.plan import make_plan

KNOTS = np.linspace(0, 1, 17)


def solver(name, problem, starts, bounds=None):
    return ogojax.solve(problem, starts, bounds=bounds, history=False)


def curve(heights, limit=9):
    """Outputs x0 and h(x0) + |x1 - 0.3|, where h joins the heights. The front is the falling part of h."""
    bends = np.diff(np.diff(heights) / np.diff(KNOTS), prepend=0)
    first = [*[[1, 0]] * 16, [0, 1], [0, -1]], [*-KNOTS[:-1], -0.3, 0.3]
    network = ogojax.mlp([first, ([np.eye(18)[0], [*bends, 1, 1]], [0, heights[0]])])
    return Problem(network, None, Polytope([0, 0], [1, 1]), Linear([1, 0]), constraints=[f"y1 <= {limit}"])


def trace(problem, starts=48, discrete=None, solver=solver):
    return trace_front(solver, make_plan(problem, starts), discrete or Discrete(), np.eye(problem.network.outputs))


def dominated(values):
    return ((values[:, None] <= values).all(axis=2) & (values[:, None] < values).any(axis=2)).any(axis=0)


def test_a_concave_front_is_covered_evenly_from_end_to_end():
    """A weighted sum finds only its two ends."""
    front = trace(curve(1 - KNOTS**2))
    assert 40 <= len(front) <= 48 and front.solution.certified.all() and not dominated(front.values).any()
    np.testing.assert_allclose(front.values[:, 1], np.interp(front.values[:, 0], KNOTS, 1 - KNOTS**2), atol=2e-4)
    np.testing.assert_allclose(front.values[[0, -1]], [[0, 1], [1, 0]], atol=2e-3)
    steps = np.abs(np.diff(front.values, axis=0)).sum(axis=1)
    assert steps.max() < 1.1 * steps.min()
    assert check_claims(front.claims).passed


def test_a_front_in_pieces_has_its_rows_on_them_and_keeps_a_constraint():
    heights = 1 - KNOTS + 0.25 * np.sin(4 * np.pi * KNOTS)
    front = trace(curve(heights, limit=0.9))
    x = np.linspace(0, 1, 4001)
    h = np.interp(x, KNOTS, heights)
    true = np.column_stack([x, h])[(h <= np.minimum.accumulate(h)) & (h <= 0.9)]
    distances = np.abs(front.values[:, None] - true).max(axis=2)
    assert len(front) >= 30 and not dominated(front.values).any() and front.values[:, 1].max() <= 0.9 + 1e-6
    step = np.median(np.abs(np.diff(front.values, axis=0)).sum(axis=1))
    assert distances.min(axis=1).max() < 1e-3 and distances.min(axis=0).max() < 1.2 * step


def test_with_a_step_the_front_is_that_of_the_allowed_points():
    heights, values = 1 - KNOTS + 0.25 * np.sin(4 * np.pi * KNOTS), np.arange(11) / 10
    front = trace(curve(heights), discrete=Discrete((Levels(0, values),)))
    points = np.column_stack([values, np.interp(values, KNOTS, heights)])
    assert front.solution.x[:, 0].tolist() == values[~dominated(points)].tolist()
    assert set(front.solution.status) == {Status.CERTIFIED_DISCRETE} and check_claims(front.claims).passed


def test_objectives_that_agree_give_one_row_and_a_constraint_that_cannot_be_met_none():
    np.testing.assert_allclose(trace(curve(KNOTS)).solution.x, [[0, 0.3]], atol=1e-4)
    front = trace(curve(KNOTS, limit=-1), starts=2)
    assert len(front) == 0 and set(front.attempts.status) == {Status.INFEASIBLE}


def test_a_front_that_is_cut_short_keeps_what_was_found():
    def stopping(name, problem, starts, bounds=None):
        return ogojax.solve(problem, starts, bounds=bounds, time_limit=None if name == "front-survey" else 0)

    front = trace(curve(1 - KNOTS**2), solver=stopping)
    assert len(front) > 5 and not dominated(front.values).any() and Status.TIME_LIMIT in front.solution.status
    assert np.median(np.abs(front.solution.x[:, 1] - 0.3)) < 1e-3


def test_a_start_is_improved_in_all_objectives_within_its_box():
    problem, starts = curve(1 - KNOTS), np.array([[0.5, 0.7], [0.2, 1.0]])
    found = improving_all(solver, np.eye(2), np.ones(2))("both", problem, starts, ([[0, 0], [0, 0.8]], np.ones((2, 2))))
    np.testing.assert_allclose(found.x, [[0.3, 0.3], [0.1, 0.8]], atol=1e-3)


def test_three_objectives_cover_a_triangle():
    network = ogojax.mlp([(np.eye(3), np.ones(3)), (np.diag([1.0, 100.0, 0.01]), [-1, -100, -0.01])])
    problem = Problem(network, None, Polytope(np.zeros(3), 1), Linear([1, 0, 0]), constraints=["x0 + x1 + x2 >= 1"])
    front = trace(problem, 128)
    x = front.solution.x
    assert len(front) >= 64 and front.solution.certified.all() and not dominated(front.values).any()
    np.testing.assert_allclose(x.sum(axis=1), 1, atol=1e-3)
    triangle = np.array([[a, b, 1 - a - b] for a, b in product(KNOTS, KNOTS) if a + b <= 1])
    assert np.abs(triangle[:, None] - x).max(axis=2).min(axis=1).max() < 0.09


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_non_dominated_agrees_with_comparing_all_pairs(objectives):
    values = np.unique(np.random.default_rng(objectives).integers(8, size=(60, objectives)), axis=0) * 1.0
    assert non_dominated(values).tolist() == (~dominated(values)).tolist()


@pytest.mark.parametrize(("objectives", "count"), list(product([2, 3], [20, 100, 1000])))
def test_a_lattice_uses_most_of_its_count(objectives, count):
    assert 0.7 * count <= len(lattice(count, np.eye(objectives)).points) <= count
