"""From a method's last report to rows of a solution: project, keep the better point, judge, and name the status."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ogojax.methods.protocol import Progress, Status
from ogojax.network.passes import forward, push
from ogojax.numerics.clocks import Stopwatch
from ogojax.numerics.threads import in_slices, take
from ogojax.optimality.masks import best_masks
from ogojax.optimality.verdict import Verdict, judge, on_plateau
from ogojax.problem.objective import OUTPUT_FEASIBILITY, Objective
from ogojax.problem.polytope import feasible
from ogojax.problem.problem import Problem
from ogojax.problem.units import user_certificate
from ogojax.solving.plan import Plan
from ogojax.solving.solution import History, Solution

PLATEAU_PROBES = 4
CURVED = 1e-3
SLICE = 64  # starts that one core judges at a time
# A method's own stopping rule stays in the status even where the certificate holds.
STOPPING_RULES = (Status.ALL_PATTERNS, Status.VISITED_PATTERNS, Status.STATIONARY, Status.STALLED)
CLAIMS = (Status.CERTIFIED, Status.TARGET_REACHED, Status.PLATEAU)


class Conclusion(NamedTuple):
    x: np.ndarray
    loss: np.ndarray
    gap: np.ndarray
    certified: np.ndarray
    status: np.ndarray
    masks: np.ndarray
    prices: np.ndarray
    beyond_constraints: np.ndarray  # the method's own point broke an output constraint

    def updated(self, rows: np.ndarray, part: "Conclusion") -> "Conclusion":
        columns = [column.copy() for column in self]
        for column, new in zip(columns, part, strict=True):
            column[rows] = new
        return Conclusion(*columns)


def conclude(
    problem: Problem, objective: Objective, starts: np.ndarray, report: Progress, stop: Callable[[], Status | None]
) -> Conclusion:
    reached = np.asarray(report.x, np.float64)
    if reached.shape != starts.shape:
        raise ValueError(f"The method reported points of shape {reached.shape} for starts of shape {starts.shape}.")
    masks, prices = (None if part is None else np.asarray(part) for part in (report.masks, report.prices))
    columns = starts, reached, np.asarray(report.status), masks, prices
    return in_slices(
        lambda rows: _conclude(problem, objective.take(rows), stop, *take(columns, rows)), len(starts), SLICE
    )


def _conclude(
    problem: Problem,
    objective: Objective,
    stop: Callable[[], Status | None],
    starts: np.ndarray,
    reached: np.ndarray,
    status: np.ndarray,
    masks: np.ndarray | None,
    prices: np.ndarray | None,
) -> Conclusion:
    domain = problem.domain
    finite = np.isfinite(reached).all(axis=1)
    x = starts.copy()
    x[finite] = domain.from_unit(feasible(objective.domain, reached[finite]))

    # A start that meets the output constraints beats any point that does not; else the lower loss wins.
    (loss, broken), (start_loss, start_broken) = (_standing(objective, domain.to_unit(each)) for each in (x, starts))
    finite &= np.isfinite(loss)
    better = finite & np.where(broken == start_broken, ~(loss > start_loss), start_broken)
    x[~better] = starts[~better]

    unit = domain.to_unit(x)
    verdict = judge(objective, unit, masks, prices)
    status = np.where(finite, status, np.array(Status.OVERFLOW))
    search = np.flatnonzero(verdict.feasible & ~verdict.certified & np.isfinite(verdict.loss))
    if search.size and not stop():
        for row in search:
            if stop():
                break
            verdict.masks[[row]], verdict.prices[[row]] = best_masks(objective.take([row]), unit[[row]])
        verdict = judge(objective, unit, verdict.masks, verdict.prices)
    status = _named(problem, objective, unit, verdict, status)
    masks, prices = user_certificate(problem, objective, verdict.masks, verdict.prices)
    return Conclusion(x, verdict.loss, verdict.gap, verdict.certified, status, masks, prices, broken & finite)


def _standing(objective: Objective, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The loss of each point (with penalties, if it breaks an output constraint), and whether it does."""
    with np.errstate(all="ignore"):
        output, z = forward(objective.network, x)
        loss = objective.value(output)
        violation = objective.violation(z, loss)
        broken = violation > OUTPUT_FEASIBILITY
        return loss - ~broken * objective.penalty * objective.scale * violation, broken


def _named(problem: Problem, objective: Objective, x: np.ndarray, verdict: Verdict, status: np.ndarray) -> np.ndarray:
    ruled = np.isin(status, np.array(STOPPING_RULES))
    status[np.isin(status, np.array(CLAIMS))] = Status.UNDECIDED
    status[verdict.certified & ~ruled] = Status.CERTIFIED
    status[verdict.at_floor & ~ruled] = Status.TARGET_REACHED
    probes, cut = problem.scaled.samples[:PLATEAU_PROBES], verdict.cut
    # Where the certificate's own masks see the loss curve, there is no plateau to probe for.
    moved = push(objective.network, probes[0] - x, cut.masks).output
    curved = (moved * objective.curvature(cut.output, moved)).sum(axis=1) > CURVED * objective.scale
    local = np.flatnonzero(verdict.certified & ~verdict.at_floor & ~curved)
    status[local[on_plateau(objective.take(local), x[local], cut.loss[local], probes)]] = Status.PLATEAU
    status[~verdict.feasible & np.isfinite(verdict.loss)] = Status.INFEASIBLE
    return status


def to_solution(
    plan: Plan,
    result: Conclusion,
    objective: Objective,
    projected: np.ndarray,
    history: History | None,
    watch: Stopwatch,
) -> Solution:
    return Solution(
        x=result.x,
        loss=result.loss,
        gap=result.gap,
        certified=result.certified,
        status=result.status,
        masks=result.masks if plan.masks else None,
        prices=result.prices,
        tol=np.full(len(result.x), objective.tol),
        projected=projected,
        history=history,
        seconds=watch.seconds,
        compile_seconds=watch.compile_seconds,
    )
