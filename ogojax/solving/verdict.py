"""From a method's last report to rows of a solution: project, keep the better point, judge, and name the status."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Shaped

from ogojax.methods.protocol import Progress, Status
from ogojax.network.passes import PerLayer, forward, push
from ogojax.numerics.threads import FEWEST, in_slices, slice_size, take
from ogojax.optimality.branching import prove_by_patterns
from ogojax.optimality.masks import search_masks
from ogojax.optimality.verdict import Verdict, judge, on_plateau
from ogojax.problem.boxes import Box, from_unit, prove_empty
from ogojax.problem.objective import OUTPUT_FEASIBILITY, Objective
from ogojax.problem.reached import is_reached
from ogojax.problem.units import user_certificate
from ogojax.solving.plan import Plan

CURVED = 1e-3
MOST_LEAVES = 64  # of a proof by patterns. `certify` goes further
# A method's own stopping rule stays in the status even where the certificate holds.
STOPPING_RULES = (Status.ALL_PATTERNS, Status.VISITED_PATTERNS, Status.STATIONARY, Status.STALLED)
CLAIMS = (Status.CERTIFIED, Status.TARGET_REACHED, Status.PLATEAU, Status.CERTIFIED_DISCRETE)


class Points(NamedTuple):
    """Points in the user's units, with what decides which of two is better."""

    x: Float[np.ndarray, "starts inputs"]
    loss: Float[np.ndarray, " starts"]  # with its penalty, if the point breaks an output constraint
    broken: Bool[np.ndarray, " starts"]


class Judged(NamedTuple):
    """The columns of `Solution` that the verdict decides, and one more."""

    x: Float[np.ndarray, "starts inputs"]
    loss: Float[np.ndarray, " starts"]
    gap: Float[np.ndarray, " starts"]
    certified: Bool[np.ndarray, " starts"]
    status: Shaped[np.ndarray, " starts"]
    masks: Float[np.ndarray, "starts neurons"]
    prices: Float[np.ndarray, "starts constraints"]
    reached: Bool[np.ndarray, " starts"]
    violation: Float[np.ndarray, " starts"]
    patterns: Shaped[np.ndarray, " starts"]
    needs_penalty: Bool[np.ndarray, " starts"]  # the method's own point broke an output constraint

    def updated(self, rows: np.ndarray, part: "Judged") -> "Judged":
        columns = [column.copy() for column in self]
        for column, new in zip(columns, part, strict=True):
            column[rows] = new
        return Judged(*columns)


def evaluated(plan: Plan, objective: Objective, x: Float[np.ndarray, "starts inputs"]) -> Points:
    def one_slice(rows: slice) -> Points:
        part = objective.take(rows)
        output, z = forward(part.network, plan.problem.domain.to_unit(x[rows]))
        return _points(part, x[rows], part.value(output), z)

    return in_slices(one_slice, len(x), slice_size(plan.problem.network.sizes))


def without_points(plan: Plan, x: Float[np.ndarray, "starts inputs"], box: Box, empty: np.ndarray) -> Judged:
    """Rows that claim nothing, but that the boxes marked `empty` miss the domain, where prices prove it."""
    count, constraints = len(x), len(plan.problem.output_rows.bound)
    never, no = np.full(count, np.inf), np.zeros(count, bool)
    status, prices = np.full(count, Status.UNDECIDED), np.zeros((count, plan.problem.domain.rows + constraints))
    prices[empty, : plan.problem.domain.rows], proved = prove_empty(plan.problem.domain, box.take(empty))
    status[empty] = np.where(proved, np.array(Status.EMPTY_BOX), np.array(Status.LP_FAILED))
    masks = np.zeros((count, plan.objective.network.neurons - constraints))
    return Judged(x, never, never, no, status, masks, prices, no, never, np.full(count, None), no)


def judged(
    plan: Plan, objective: Objective, box: Box | None, starts: Points, report: Progress, stop: Callable[[], Any]
) -> Judged:
    """The verdict on a method's points. Until `stop` fires, proofs are sought for those that come without one."""
    ends = np.asarray(report.x, np.float64)
    if ends.shape != starts.x.shape:
        raise ValueError(f"The method reported points of shape {ends.shape} for starts of shape {starts.x.shape}.")
    masks, prices = (None if part is None else np.asarray(part) for part in (report.masks, report.prices))
    columns = box, starts, ends, np.asarray(report.status), masks, prices
    # The LPs that find masks are worth sharing out.
    size = FEWEST if masks is None else slice_size(plan.problem.network.sizes)
    return in_slices(lambda rows: _judged(plan, objective.take(rows), stop, *take(columns, rows)), len(ends), size)


def _judged(
    plan: Plan,
    objective: Objective,
    stop: Callable[[], Any],
    box: Box | None,
    starts: Points,
    ends: np.ndarray,
    status: np.ndarray,
    masks: np.ndarray | None,
    prices: np.ndarray | None,
) -> Judged:
    problem, finite = plan.problem, np.isfinite(ends).all(axis=1)
    ends = np.where(finite[:, None], ends, problem.domain.to_unit(starts.x))
    x = from_unit(problem.domain, box, objective.feasible(ends))
    unit = problem.domain.to_unit(x)
    verdict = judge(objective, unit, masks, prices)

    # A start that meets the output constraints beats any point that does not; else the lower loss wins.
    end = _points(objective, x, verdict.cut.loss, verdict.cut.z)
    finite &= np.isfinite(end.loss)
    better = np.where(end.broken == starts.broken, ~(end.loss > starts.loss), starts.broken)
    if not (kept := finite & better & objective.contains(unit)).all():
        x = np.where(kept[:, None], x, starts.x)
        unit = problem.domain.to_unit(x)
        verdict = judge(objective, unit, masks, prices)

    patterns = np.full(len(x), None)
    if (unproved := np.flatnonzero(verdict.feasible & ~verdict.certified & np.isfinite(verdict.loss))).size:
        verdict = jax.tree.map(np.array, verdict)  # a copy, whose rows are replaced
    for row in unproved:
        if stop():
            break
        found = search_masks(objective.take(row), unit[row]).verdict
        if not found.certified[0]:
            patterns[row], gap, *_ = prove_by_patterns(problem, objective.take(row), unit[row], MOST_LEAVES, stop)
            found = found._replace(certified=np.isfinite([gap]), gap=np.minimum(found.gap, gap))
        for column, new in zip(jax.tree.leaves(verdict), jax.tree.leaves(found), strict=True):
            column[row] = new[0]

    reached = verdict.at_floor
    if plan.tol is None:
        y = verdict.cut.output[:, : problem.network.outputs]
        reached = reached & is_reached(objective, problem.scaled.output_spreads, y)
    status = _named(plan, objective, unit, verdict, reached, np.where(finite, status, np.array(Status.OVERFLOW)))
    proof = user_certificate(problem, objective, verdict.masks, verdict.prices)
    violation = objective.violation(verdict.cut.z, verdict.loss)
    columns = x, verdict.loss, verdict.gap, verdict.certified, status, *proof, reached, violation, patterns
    return Judged(*columns, end.broken & finite)


def _points(objective: Objective, x: np.ndarray, loss: np.ndarray, z: PerLayer) -> Points:
    broken = objective.violation(z, loss) > OUTPUT_FEASIBILITY
    return Points(x, np.where(broken, loss, loss - objective.penalty_paid(z, loss)), broken)


def _named(
    plan: Plan, objective: Objective, x: np.ndarray, verdict: Verdict, reached: np.ndarray, status: np.ndarray
) -> np.ndarray:
    """The statuses, with every claim of the method replaced by the verdict's."""
    ruled = among(status, STOPPING_RULES)
    status[among(status, (*CLAIMS, Status.INFEASIBLE, Status.EMPTY_BOX))] = Status.UNDECIDED
    status[verdict.certified & ~ruled] = Status.CERTIFIED
    status[reached & ~ruled] = Status.TARGET_REACHED
    if (local := verdict.certified & ~reached).any():
        probes, cut = plan.problem.scaled.samples, verdict.cut
        if np.isfinite(objective.loss.floor):  # where the loss curves under the certificate's masks, it is not level
            moved = push(objective.network, np.clip(probes[0], objective.lower, objective.upper) - x, cut.masks).output
            local &= (moved * objective.curvature(cut.output, moved)).sum(axis=1) <= CURVED * objective.scale
        if local.any():
            status[on_plateau(objective, x, cut, np.flatnonzero(local), probes)] = Status.PLATEAU
    status[~verdict.feasible & np.isfinite(verdict.loss)] = Status.INFEASIBLE
    return status


def among(status: Shaped[np.ndarray, " starts"], statuses: tuple[Status, ...]) -> Bool[np.ndarray, " starts"]:
    return np.array([each in statuses for each in status], bool)
