"""Look for better points near the listed designs, and solve again from them.

A certificate holds up to the nearest concave kink, which may be much closer than the distance within which
`candidates.csv` merges points. A reader takes a row for the best design within that distance, so it is probed:
short Frank-Wolfe descents (Frank and Wolfe, 1956) run from random points of it.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from ogojax.design.searches.candidates import Ends, leaders, reached
from ogojax.design.searches.discrete import held
from ogojax.design.searches.solver import Solver
from ogojax.methods.protocol import Status
from ogojax.network.passes import backward, forward
from ogojax.problem.discrete import Discrete
from ogojax.problem.objective import OUTPUT_FEASIBILITY, Objective
from ogojax.problem.starts import DataStarts
from ogojax.solving.plan import Plan
from ogojax.solving.solution import Solution, concatenate
from ogojax.solving.solve import Stop

PROBES, STEPS = 48, 8  # for each design
FIRST_STEP, DECAY = 0.5, 0.6  # the share of the way to the vertex
REACH = 20.0  # a gradient step of so many radii, projected, stands in for that vertex
MARGIN = 2.0  # a probe counts as better by so many tolerances
ROUNDS = 12  # a design that was solved again is probed again
VALUES_AT_ONCE = 2**21


def improve_nearby(solver: Solver, plan: Plan, discrete: Discrete, ends: Ends, radius: float, stop: Stop) -> Ends:
    """The same starts, where those at a design that is beaten within `radius` have gone on to a better one.

    Probes keep a design's discrete choices, and `solver` must keep to allowed values.
    """
    solution, target = ends
    probed, rng = np.zeros(len(solution), bool), np.random.default_rng(plan.seed)
    for number in range(1, ROUNDS + 1 if radius else 0):
        leader = leaders(plan.problem, Ends(solution, target), radius)
        flat = solution.status == Status.PLATEAU
        leader[flat] = np.flatnonzero(flat)  # the points of a plateau are listed as one, but lie far apart
        rows = np.unique(leader[leader >= 0])
        rows = rows[~probed[rows] & ~reached(solution)[rows]]
        probed[rows] = True
        x, loss = solution.x[rows], solution.loss[rows]
        block = 1 + VALUES_AT_ONCE // (PROBES * sum(plan.problem.network.sizes))
        for part in (slice(first, first + block) for first in range(0, len(rows), block)):
            if stop():
                return Ends(solution, target)
            x[part], loss[part] = _probe(plan, discrete, x[part], target[rows[part]], radius, rng)
        beaten = loss < solution.loss[rows] - MARGIN * solution.tol[rows]
        if not beaten.any():
            break
        rows = rows[beaten]
        again = solve_each(solver, f"nearby-{number}", plan, x[beaten], target[rows])
        starts = np.flatnonzero(np.isin(leader, rows))
        onto = np.searchsorted(rows, leader[starts])
        gains = again.feasible[onto] & (again.loss[onto] < solution.loss[starts])
        solution = _with_rows(solution, starts[gains], again.take(onto[gains]))
        probed[starts[gains]] = False
    return Ends(solution, target)


def solve_each(
    solver: Solver, name: str, plan: Plan, x: Float[np.ndarray, "starts inputs"], target: Int[np.ndarray, " starts"]
) -> Solution:
    """Solve from each point for its own target. A solver deals targets out in turn, so spare lanes repeat a point."""
    targets, turn = plan.problem.targets, np.zeros(len(x), int)
    for number in np.unique(target):
        turn[target == number] = np.arange(np.count_nonzero(target == number))
    lanes = turn * targets + target
    starts = np.tile(x[0], ((turn.max() + 1) * targets, 1))
    starts[lanes] = x
    return solver(name, plan.problem, starts.view(DataStarts) if plan.objective.stay_near else starts).take(lanes)


def _probe(
    plan: Plan,
    discrete: Discrete,
    designs: Float[np.ndarray, "designs inputs"],
    target: Int[np.ndarray, " designs"],
    radius: float,
    rng: np.random.Generator,
) -> tuple[Float[np.ndarray, "designs inputs"], Float[np.ndarray, " designs"]]:
    """The best feasible point that the probes saw around each design, and its loss."""
    domain = plan.problem.domain
    centre, lower, upper = (
        np.repeat(domain.to_unit(each), PROBES, axis=0) for each in (designs, *held(plan.problem, discrete, designs))
    )
    objective = replace(
        plan.objective.take(np.repeat(target, PROBES)),
        lower=np.maximum(lower, centre - radius),
        upper=np.minimum(upper, centre + radius),
    )
    best, least = centre.copy(), np.full(len(centre), np.inf)
    # Drawn from twice the box, half of the coordinates land on a face, where most of the better points are.
    x = objective.project(centre + 2 * radius * rng.uniform(-1, 1, centre.shape))
    for step in range(STEPS):
        loss, gradient = _loss_and_gradient(objective, x)
        better = loss < least
        best[better], least[better] = x[better], loss[better]
        size = np.abs(gradient).max(axis=1, keepdims=True)
        vertex = objective.project(x - REACH * radius * gradient / np.where(size > 0, size, 1.0))
        x = x + FIRST_STEP * DECAY**step * (vertex - x)
    winner = np.arange(len(designs)) * PROBES + least.reshape(-1, PROBES).argmin(axis=1)
    return np.where(best[winner] == centre[winner], designs, domain.from_unit(best[winner])), least[winner]


def _loss_and_gradient(
    objective: Objective, x: Float[np.ndarray, "probes inputs"]
) -> tuple[Float[np.ndarray, " probes"], Float[np.ndarray, "probes inputs"]]:
    """The loss is infinite beyond an output constraint, and the gradient leads back. NumPy needs no compilation."""
    network = objective.network
    with np.errstate(all="ignore"):
        output, z = forward(network, x)
        loss = objective.value(output)
        gradient = backward(network, objective.seed(output), lambda layer, _: z[layer] > 0).gradient
    loss = np.where(objective.violation(z, loss) > OUTPUT_FEASIBILITY, np.inf, loss)
    return loss, np.where(np.isfinite(gradient), gradient, 0.0) * (objective.upper > objective.lower)


def _with_rows(solution: Solution, rows: Int[np.ndarray, " rows"], new: Solution) -> Solution:
    order = np.arange(len(solution))
    order[rows] = len(solution) + np.arange(len(rows))
    return concatenate([solution, new]).take(order)
