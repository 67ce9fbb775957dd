"""`solve_global`: the best local optimum that `solve` finds, and a bound that no input can beat."""

import time
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR, Context
from typing import Annotated

import numpy as np

from ogojax.bounding.mixed_integer.incumbent import descend
from ogojax.bounding.mixed_integer.loop import Ending, Search, search
from ogojax.numerics.arrays import as_floats
from ogojax.optimality.arguments import one_objective
from ogojax.problem.losses import Convex
from ogojax.problem.objective import Objective
from ogojax.problem.problem import Problem
from ogojax.solving.plan import Plan, make_plan
from ogojax.solving.solve import deadline, solve_chunk

STARTS, MOST_CHUNKS = 64, 16
# The share of the time limit that each of the two searches for an incumbent may take.
INCUMBENT_SHARE = 0.25
# Compilation cannot be interrupted, so `solve` is called only under a limit that leaves room for it.
SECONDS_FOR_SOLVE = 20.0
FIRST_TRY = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class GlobalSolution:
    """No feasible input has a loss below `bound`, and `x` has the loss `loss`.

    Only output constraints can leave it without a feasible point: then `x` is None and `loss` is infinite.
    """

    x: Annotated[np.ndarray, "inputs"] | None
    loss: float
    bound: float
    tol: float
    status: Ending
    unreachable: bool  # it is proved that no input meets the target
    seconds: float

    @property
    def gap(self) -> float:
        return self.loss - self.bound if self.bound < self.loss else 0.0

    @property
    def optimal(self) -> bool:
        return self.status is Ending.OPTIMAL

    @property
    def message(self) -> str:
        """The answer in words."""
        if self.status is Ending.INFEASIBLE:
            return self.status.message
        opening = "This target cannot be reached: the" if self.unreachable else "The"
        found = "No point that meets the output constraints was found."
        found = found if self.x is None else f"The best point has the loss {self.loss:.6g}."
        return f"{opening} loss is at least {_rounded_down(self.bound):.6g}. {found} {self.status.message}"

    def __repr__(self) -> str:
        return f"GlobalSolution({self.message})"


def solve_global(
    problem: Problem, time_limit: float = 60.0, *, tol: float | None = None, seed: int = 0, target: int | None = None
) -> GlobalSolution:
    """Search the whole domain. However early it ends, the point is feasible and the bound is valid.

    Args:
        time_limit: seconds for everything. Infinity sets no limit.
        tol: the gap between loss and bound that counts as optimal. By default 1e-6 of the problem's own scale.
        target: which target to aim at, where the problem has many.

    >>> import ogojax
    >>> network = ogojax.mlp([([[1.0], [-1.0]], [0.0, 0.0]), ([[1.0, 1.0]], [1.0])])  # |x| + 1
    >>> solve_global(ogojax.Problem(network, [0.0], ogojax.Polytope([-1], [2])), time_limit=5).unreachable
    True
    """
    began, seconds = time.monotonic(), as_floats(time_limit, "time_limit", infinite=True)
    if seconds.ndim or seconds < 0:
        raise ValueError(f"time_limit is {time_limit}. Give a number of seconds, at least 0.")
    objective = one_objective(problem, tol, target)
    if tol is None:
        objective = replace(objective, tol=objective.tol / 10)
    # The plan's objective has one target left, so all its rows aim at that one.
    count = STARTS * max(MOST_CHUNKS, problem.targets)
    plan = make_plan(problem, count, seed=seed, chunk_size=STARTS, masks=False, history=False)
    best, bound, ending = _search(replace(plan, objective=objective), began, float(seconds))
    return GlobalSolution(
        x=problem.domain.from_unit(best.x) if np.isfinite(best.loss) else None,
        loss=best.loss,
        bound=bound,
        tol=float(objective.tol),
        status=ending,
        unreachable=problem.target is not None and _unreachable(objective, bound),
        seconds=time.monotonic() - began,
    )


def _search(plan: Plan, began: float, seconds: float) -> Search:
    objective, domain, samples = plan.objective, plan.problem.domain, plan.problem.scaled.samples
    best = descend(objective, domain.to_unit(plan.starts(0)[0]), began + INCUMBENT_SHARE * seconds)
    if seconds < SECONDS_FOR_SOLVE:
        return search(objective, best, samples, began + seconds)
    # Small problems are over before `solve` could compile.
    best, bound, ending = first = search(objective, best, samples, time.monotonic() + FIRST_TRY)
    if ending in (Ending.OPTIMAL, Ending.INFEASIBLE):
        return first
    stop = deadline(INCUMBENT_SHARE * seconds)
    for chunk in range(MOST_CHUNKS):
        if stop() or bound >= best.loss - objective.tol:
            break
        best = best.or_better(objective, domain.to_unit(solve_chunk(plan, chunk, stop).x))
    return search(objective, best, samples, began + seconds, bound)


def _unreachable(objective: Objective, bound: float) -> bool:
    """Whether the bound is above the loss at the target itself, by more than rounding."""
    loss, target = objective.loss, objective.target
    # A user's floor may lie below anything that the loss takes. Without one, the target may be mere parameters.
    at_target = loss.value(target.low, target) if isinstance(loss, Convex) else loss.floor
    return bool(np.isfinite(loss.floor) and bound - at_target > 1e-12 * objective.scale)


def _rounded_down(bound: float) -> float:
    """To six digits, so that the sentence stays true."""
    return float(Context(prec=6, rounding=ROUND_FLOOR).create_decimal(bound))
