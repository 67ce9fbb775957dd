"""Look for better points near the listed designs, and solve again from them.

A certificate holds up to the nearest concave kink, which may be much closer than the distance within which
`candidates.csv` merges points. A reader takes a row for the best design within that distance, so it is probed:
projected subgradient descents run from random points of it, with Polyak's step towards a level just below the
design's loss. The better points often fill a thousandth of that box, so there are many descents, and only those with
the least loss go on (successive halving).
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, Int

from ogojax.design.searches.candidates import Ends, leaders
from ogojax.design.searches.discrete import held
from ogojax.design.searches.solver import Solver, rank_within, reached, with_rows
from ogojax.methods.protocol import Status
from ogojax.network.passes import backward, forward
from ogojax.problem.discrete import Discrete
from ogojax.problem.objective import OUTPUT_FEASIBILITY, Objective
from ogojax.problem.starts import DataStarts
from ogojax.solving.plan import Plan
from ogojax.solving.solution import Solution
from ogojax.solving.solve import Stop

PROBES = (512, 256, 128, 64, 64, 32, 32, 32, 32)  # how many take each step, for each design
SPREAD = 1.3  # they are drawn from a box so much wider, so that some begin on its faces
LEVEL = 30.0  # the tolerances below the design's loss at which a step aims
OVERSHOOT = 1.3  # a longer step than Polyak's zigzags less along a kink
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
        block = 1 + VALUES_AT_ONCE // (PROBES[0] * sum(plan.problem.network.sizes))
        for part in (slice(first, first + block) for first in range(0, len(rows), block)):
            if stop():
                return Ends(solution, target)
            x[part], loss[part] = _probe(plan, discrete, x[part], loss[part], target[rows[part]], radius, rng)
        beaten = loss < solution.loss[rows] - MARGIN * solution.tol[rows]
        if not beaten.any():
            break
        rows = rows[beaten]
        again = solve_each(solver, f"nearby-{number}", plan, x[beaten], target[rows])
        starts = np.flatnonzero(np.isin(leader, rows))
        onto = np.searchsorted(rows, leader[starts])
        gains = again.feasible[onto] & (again.loss[onto] < solution.loss[starts])
        solution = with_rows(solution, starts[gains], again.take(onto[gains]))
        probed[starts[gains]] = False
    return Ends(solution, target)


def solve_each(
    solver: Solver, name: str, plan: Plan, x: Float[np.ndarray, "starts inputs"], target: Int[np.ndarray, " starts"]
) -> Solution:
    """Solve from each point for its own target. A solver deals targets out in turn, so spare lanes repeat a point."""
    targets, turn = plan.problem.targets, rank_within(target)
    lanes = turn * targets + target
    starts = np.tile(x[0], ((turn.max() + 1) * targets, 1))
    starts[lanes] = x
    return solver(name, plan.problem, starts.view(DataStarts) if plan.objective.stay_near else starts).take(lanes)


def _probe(
    plan: Plan,
    discrete: Discrete,
    designs: Float[np.ndarray, "designs inputs"],
    losses: Float[np.ndarray, " designs"],
    target: Int[np.ndarray, " designs"],
    radius: float,
    rng: np.random.Generator,
) -> tuple[Float[np.ndarray, "designs inputs"], Float[np.ndarray, " designs"]]:
    """The best feasible point within the radius of each design, and its loss."""
    domain, each = plan.problem.domain, np.arange(len(designs))
    centre, lower, upper = map(domain.to_unit, (designs, *held(plan.problem, discrete, designs)))
    boxes = {"lower": np.maximum(lower, centre - radius), "upper": np.minimum(upper, centre + radius)}
    around, best, least = replace(plan.objective.take(target), **boxes), centre.copy(), losses.copy()
    x = centre[:, None] + SPREAD * radius * rng.uniform(-1, 1, (len(designs), PROBES[0], domain.inputs))
    for count, survivors in zip(PROBES, (*PROBES[1:], 0), strict=True):
        objective = around.take(np.repeat(each, count))
        x = objective.project(x.reshape(-1, domain.inputs))
        loss, feasible, gradient = _evaluate(objective, x)
        allowed = np.where(feasible, loss, np.inf).reshape(-1, count)
        better, winner = allowed.min(axis=1) < least, each * count + allowed.argmin(axis=1)
        best[better], least[better] = x[winner[better]], loss[winner[better]]
        if survivors:
            kept = (each[:, None] * count + np.argsort(loss.reshape(-1, count), axis=1)[:, :survivors]).ravel()
            level = (losses - LEVEL * around.tol)[kept // count]
            x = _polyak_step(objective.take(kept), x[kept], gradient[kept], loss[kept] - level, radius)
    return np.where(best == centre, designs, domain.from_unit(best)), least  # a held input keeps its exact value


def _evaluate(
    objective: Objective, x: Float[np.ndarray, "probes inputs"]
) -> tuple[Float[np.ndarray, " probes"], Bool[np.ndarray, " probes"], Float[np.ndarray, "probes inputs"]]:
    """The loss with its penalties, whether the output constraints hold, and the gradient. NumPy compiles nothing."""
    network = objective.network
    with np.errstate(all="ignore"):
        output, z = forward(network, x)
        loss = objective.value(output)
        gradient = backward(network, objective.seed(output), lambda layer, _: z[layer] > 0).gradient
        feasible = np.isfinite(loss) & objective.contains(x) & (objective.violation(z, loss) <= OUTPUT_FEASIBILITY)
    return loss, feasible, np.where(np.isfinite(gradient), gradient, 0.0) * objective.free


def _polyak_step(
    objective: Objective,
    x: Float[np.ndarray, "probes inputs"],
    gradient: Float[np.ndarray, "probes inputs"],
    excess: Float[np.ndarray, " probes"],
    radius: float,
) -> Float[np.ndarray, "probes inputs"]:
    """Along the projected gradient until the linearised loss has lost `excess`, but by one radius at most."""
    nudge = 0.01 * radius * _unit_length(gradient)
    direction = _unit_length(objective.project(x - nudge) - x)
    slope = -(gradient * direction).sum(axis=1)
    length = np.divide(OVERSHOOT * excess, slope, out=np.zeros(len(x)), where=(slope > 0) & (excess > 0))
    return x + np.minimum(length, radius)[:, None] * direction


def _unit_length(vectors: Float[np.ndarray, "probes inputs"]) -> Float[np.ndarray, "probes inputs"]:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1.0)
