"""The main search of a problem with discrete inputs: solve many cells, then improve the best of them by moves."""

import numpy as np
from jaxtyping import Float, Int

from ogojax.design.searches.discrete.cells import (
    Lanes,
    barely_used,
    every_cell,
    in_cells,
    joined,
    lanes_of,
    made_allowed,
)
from ogojax.design.searches.discrete.local_search import distinct, improve, solve_lanes, staying_near
from ogojax.design.searches.discrete.moves import VALUES_AT_ONCE, held_descent, merit, most_moves
from ogojax.design.searches.solver import Solver, rank_within, reached
from ogojax.problem.discrete import Discrete
from ogojax.problem.problem import Problem
from ogojax.solving.plan import Plan
from ogojax.solving.solution import Solution

# Every cell is solved if they are at most this many a start, and each from this many points or more.
CELLS_A_START, POINTS_A_CELL = 2, 2
EVALUATED_CELLS = 2**16  # where all inputs are discrete, a cell costs one forward pass
REPAIRS = 24  # mixed-integer programs for each way of rounding
MOVES_A_START, FEWEST_DESIGNS = 2, 4  # these set how many designs are improved for each target


def search_discrete(
    solver: Solver, plan: Plan, discrete: Discrete, relaxed: Solution
) -> tuple[Solution, Int[np.ndarray, " rows"]]:
    """Designs on allowed values that no single move improves, and the number of each one's target.

    Args:
        plan: the problem's relaxation and its starts, whose count sets the effort.
        relaxed: the plan's solution.
    """
    problem, solver = plan.problem, staying_near(solver) if plan.objective.stay_near else solver
    starts, ends = lanes_of(problem, starts_of(plan)), lanes_of(problem, relaxed.x)
    lanes = _enumerated(problem, discrete, starts, ends) or _rounded(problem, discrete, starts, ends, plan.seed)
    solution = solve_lanes(solver, "cells", problem, in_cells(problem.domain, discrete, lanes)[0])
    lanes = lanes._replace(x=solution.x)
    designs = max(FEWEST_DESIGNS, MOVES_A_START * plan.count // (most_moves(discrete) * problem.targets))
    rows = _most_promising(problem, discrete, lanes, reached(solution), designs)
    return improve(solver, "cells", problem, discrete, lanes.take(rows), solution.take(rows)), lanes.target[rows]


def starts_of(plan: Plan) -> Float[np.ndarray, "starts inputs"]:
    return np.concatenate([plan.starts(chunk).x for chunk in range(plan.chunks)])


def _enumerated(problem: Problem, discrete: Discrete, starts: Lanes, ends: Lanes) -> Lanes | None:
    """Lanes in every cell for every target, or None if the cells are too many."""
    domain, count, targets = problem.domain, len(starts.x), problem.targets
    free = np.setdiff1d(np.flatnonzero(domain.upper > domain.lower), [place for place, _ in discrete.listed])
    evaluated = min(EVALUATED_CELLS, 4 * VALUES_AT_ONCE // sum(problem.network.sizes))
    cells = every_cell(domain, discrete, max(CELLS_A_START * count, 0 if free.size else evaluated) // targets)
    if cells is None or not len(cells):
        return None
    points = max(POINTS_A_CELL, -(-count // (len(cells) * targets))) if free.size else 1
    cell, point, target = np.indices((len(cells), points, targets)).reshape(3, -1)
    # The continuous inputs come in turn from an optimum of the relaxation and from a start, both of the same target.
    row = (cell * points + point) // 2 % (min(count, len(ends.x)) // targets or 1) * targets + target
    inside = np.where((point % 2 == 0)[:, None], ends.x[row % len(ends.x)], starts.x[row])
    inside = np.minimum(np.maximum(inside, barely_used(domain)), domain.upper)
    lanes = lanes_of(problem, np.where(np.isnan(cells[cell]), inside, cells[cell]))
    placed, found = in_cells(domain, discrete, lanes)
    lanes = lanes._replace(x=placed.x).take(found)
    if not free.size:
        order = np.argsort(merit(problem, lanes), kind="stable")
        lanes = lanes.take(order[rank_within(lanes.target[order]) < -(-count // targets)])
    return lanes if len(np.unique(lanes.target)) == targets else None


def _rounded(problem: Problem, discrete: Discrete, starts: Lanes, ends: Lanes, seed: int) -> Lanes:
    """The relaxation's optima rounded to the nearest values, and at random, and the starts themselves rounded.

    The starts matter because a blend of categories is unlike anything that the model saw, and may mislead it.
    """
    rng, parts = np.random.default_rng([seed, 3]), []
    ends = ends.take(np.argsort(merit(problem, ends), kind="stable"))  # the best get the repairs
    for lanes, chance in ((ends.take(np.sort(distinct(problem, discrete, ends)[0])), None), (ends, rng), (starts, rng)):
        lanes, found = made_allowed(problem.domain, discrete, lanes, chance, repairs=REPAIRS)
        parts.append(held_descent(problem, discrete, lanes.take(found)) if chance else lanes.take(found))
    lanes = joined(*parts)
    if not len(lanes.x):
        raise ValueError("No allowed point that meets the constraints was found. Relax them, or allow more values.")
    # Whether a point is allowed does not depend on the target, so a target without one can borrow it.
    lacking = np.setdiff1d(np.arange(problem.targets), lanes.target)
    lanes = joined(lanes, lanes.take(0 * lacking)._replace(target=lacking))
    return lanes.take(distinct(problem, discrete, lanes)[0])


def _most_promising(
    problem: Problem, discrete: Discrete, lanes: Lanes, reached: np.ndarray, designs: int
) -> np.ndarray:
    """The rows that reach their target, the best `designs` others of each target, and those that ended on the same.

    A cell's second optimum comes after every cell's first, so that one wide optimum cannot take all the places.
    """
    order = np.argsort(merit(problem, lanes), kind="stable")
    lanes, reached = lanes.take(order), reached[order]
    leaders, follows = distinct(problem, discrete, lanes)
    leaders, leader = np.sort(leaders), leaders[follows]
    cell = distinct(problem, discrete, lanes.take(leaders), resolution=np.inf)[1]
    others = leaders[np.argsort(rank_within(cell), kind="stable")]
    others = others[~reached[others]]
    chosen = others[rank_within(lanes.target[others]) < designs]
    return order[reached | np.isin(leader, chosen)]
