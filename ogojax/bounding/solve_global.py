"""`solve_global`: the best point of the whole domain, and a bound that no input can beat."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ogojax.bounding.allowed import checked_discrete
from ogojax.bounding.answer import Ending, GlobalSolution
from ogojax.bounding.branch_and_bound import Tree, too_large
from ogojax.bounding.clock import Clock, Standing
from ogojax.bounding.incumbent import Incumbent, Offer
from ogojax.bounding.mixed_integer.master import least_over_box
from ogojax.bounding.mixed_integer.outer_approximation import bound_by_highs
from ogojax.bounding.proof import Proof, statement
from ogojax.bounding.task import problem_task
from ogojax.methods.protocol import Status
from ogojax.network.bounds import interval_bounds
from ogojax.numerics.arrays import as_floats, whole_number
from ogojax.numerics.interrupts import interruptibly, stopping
from ogojax.numerics.threads import one_blas_thread
from ogojax.optimality.arguments import one_objective
from ogojax.optimality.verdict import judge
from ogojax.problem.discrete import Discrete
from ogojax.problem.losses import Convex, CrossEntropy
from ogojax.problem.objective import OUTPUT_FEASIBILITY, Objective
from ogojax.problem.polytope import FEASIBILITY
from ogojax.problem.problem import Problem
from ogojax.problem.reached import most_loss
from ogojax.solving.plan import make_plan
from ogojax.solving.solve import solve_chunk

__all__ = ["Ending", "GlobalSolution", "solve_global"]

STARTS = 64
LEVEL_SHARE = 0.9  # of the tolerance: a node is discarded once its bound is this near the incumbent's loss
LOCAL_SHARE = 0.25  # of the time that is left, for each search for an incumbent
# With more inputs than this, boxes soon stop finding better points. If the search is still open after some seconds,
# and has time for a compilation, `solve` gets up to this many chunks of starts.
FEW_INPUTS, SECONDS_BEFORE_SOLVE, SECONDS_FOR_SOLVE, MOST_CHUNKS = 10, 3.0, 15.0, 16
# The search has stalled once it has bounded this many boxes, and more for each pair of neurons that can switch.
# HiGHS then gets a share of the time that is left.
PATIENCE, PATIENCE_PER_PAIR, HIGHS_SHARE = 20_000, 200, 0.5


def solve_global(
    problem: Problem,
    time_limit: float = 60.0,
    *,
    tol: float | None = None,
    seed: int = 0,
    target: int | None = None,
    starts: Any = None,
    discrete: Discrete | None = None,
    stop: Callable[[], Any] | None = None,
    progress: Callable[[Standing], Any] | None = None,
    proof: bool = False,
) -> GlobalSolution:
    """Search the whole domain by branch and bound. However early it ends, the point is feasible and the bound valid.

    Args:
        time_limit: seconds for everything. Infinity sets no limit.
        tol: the gap between loss and bound that counts as optimal. By default a tenth of `solve`'s.
        target: which target to aim at, where the problem has many.
        starts: known points `[starts, inputs]`. The answer is no worse than the best feasible one.
        discrete: levels, categories and cardinality limits. The point and the bound then keep to them.
        stop: asked several times a second. Once it gives a true value, the search ends.
        progress: is given the incumbent's `.loss`, the `.bound`, `.boxes` and `.seconds` several times a second.
        proof: whether to keep the proof, for `ogojax.results.proofs.save_proof`.

    >>> import ogojax
    >>> network = ogojax.mlp([([[1.0], [-1.0]], [0.0, 0.0]), ([[1.0, 1.0]], [1.0])])  # |x| + 1
    >>> solve_global(ogojax.Problem(network, [0.0], ogojax.Polytope([-1], [2])), time_limit=5).unreachable
    True
    """
    clock, seed = Clock(time_limit, stop, progress), whole_number(seed, "seed", 0)
    objective, number = one_objective(problem, tol, target), int(target or 0)
    discrete = checked_discrete(discrete, problem.network.inputs)
    known, kept = _checked_starts(problem, starts), Proof() if proof else None

    def tolerance(loss: float) -> float:
        return float(objective.stopping_gap(loss)) / 10 if tol is None else float(objective.tol)

    best = _incumbent(problem, objective, number, discrete)
    task, record = problem_task(problem, number, FEASIBILITY), kept.add if kept else lambda batch: None
    tree = Tree(task, best, lambda loss: loss - LEVEL_SHARE * tolerance(loss), record)
    with one_blas_thread(), stopping(clock):
        best.accept(offer := best.judge(np.vstack([known, problem.domain.sample(STARTS, seed=[seed, 0, 1])])))
        with stopping(clock.for_share(LOCAL_SHARE)):
            _polish_best(problem, best, best.descend(offer.x[np.argsort(offer.merit)[:STARTS]], task.box))
        bound = _search(problem, objective, tree, tolerance, clock, seed)
    if best.x is not None and best.loss < objective.loss.floor:
        judge(objective, problem.domain.to_unit(best.x[None]), None, None)  # raises, unless rounding explains it

    bound, classes = min(bound, best.loss), _names_classes(objective)
    reached_below = _most_loss_if_reached(problem, number, tol)
    found = GlobalSolution(
        x=best.x,
        loss=best.loss,
        bound=bound,
        tol=tolerance(best.loss),
        status=_ending(tree, bound >= best.loss - tolerance(best.loss), clock),
        unreachable=bool(bound > reached_below),
        seconds=clock.seconds,
        proved_bound=min(tree.bound, best.loss),
        boxes=tree.boxes,
        time_limit=clock.limit,
        discrete=discrete.restricts,
        likeliest=float(np.exp(-bound)) if classes else None,
        by_intervals=too_large(task),
    )
    if kept:
        structure, arrays = statement(problem, number, discrete)
        answer = vars(found) | {"x": None if best.x is None else best.x.tolist(), "status": found.status.name}
        header = {"kind": "loss", "structure": structure, "answer": answer, "reached_below": reached_below}
        kept.finish(header | {"asked_tol": tol and found.tol}, arrays)
    return replace(found, proof=kept)


def _checked_starts(problem: Problem, starts: Any) -> np.ndarray:
    x, inputs = as_floats([] if starts is None else starts, "starts"), problem.network.inputs
    if x.size and (x.ndim not in (1, 2) or x.shape[-1] != inputs):
        raise ValueError(f"starts has shape {x.shape}. Give points, as an array [starts, {inputs}].")
    return np.clip(x.reshape(-1, inputs), problem.domain.lower, problem.domain.upper)


def _incumbent(problem: Problem, objective: Objective, target: int, discrete: Discrete) -> Incumbent:
    """It accepts what `solve` calls feasible, with room for rounding."""
    domain, spreads = problem.domain, problem.scaled.spreads
    norms = np.append(domain.row_norms[: len(domain.b_eq)], domain.row_norms)
    slack = 0.999 * np.append(FEASIBILITY * norms, OUTPUT_FEASIBILITY * spreads)
    return Incumbent(problem_task(problem, target), discrete, np.append(norms, spreads), slack, float(objective.scale))


def _polish_best(problem: Problem, best: Incumbent, offer: Offer) -> None:
    x = offer.x[np.argsort(offer.merit)[:2]]
    if not best.can_polish:
        best.accept(best.judge(problem.domain.project(x)))
    for each in x[: 1 + bool(best.task.constraints)]:
        best.polish(each)


def _search(
    problem: Problem, objective: Objective, tree: Tree, tolerance: Callable[[float], float], clock: Clock, seed: int
) -> float:
    """The best bound, which may be above the tree's."""
    best, bound = tree.incumbent, -np.inf
    if too_large(tree.task):
        _, outputs = interval_bounds(problem.network, *tree.task.box)
        bound = float(least_over_box(objective, outputs, (outputs.lower + outputs.upper) / 2))
        if bound < best.loss - tolerance(best.loss) and clock.left >= SECONDS_FOR_SOLVE:
            _solve(problem, objective, best, clock, seed)
        return max(bound, tree.bound)
    may_solve, may_hand_over = problem.network.inputs > FEW_INPUTS, not best.discrete.restricts
    next_look = PATIENCE
    tree.step()
    while not (tree.done or bound >= best.loss - tolerance(best.loss) or clock()):
        if may_solve and clock.seconds >= SECONDS_BEFORE_SOLVE and clock.left >= SECONDS_FOR_SOLVE:
            may_solve = False
            _solve(problem, objective, best, clock, seed)
        elif may_hand_over and tree.boxes >= next_look:
            next_look = max(2 * tree.boxes, PATIENCE)
            if tree.boxes >= PATIENCE + PATIENCE_PER_PAIR * tree.unstable**2:
                may_hand_over, deadline = False, time.monotonic() + HIGHS_SHARE * clock.left
                aimed = replace(objective, tol=np.asarray(LEVEL_SHARE * tolerance(best.loss)))
                bound = tree.bound_given(bound_by_highs(problem, aimed, tree.hull(), best, deadline))
        else:
            tree.step()
        clock.report(best.loss, max(bound, tree.bound), tree.boxes, 2 * len(tree.frontier))
    return tree.bound if tree.bound >= best.loss - tolerance(best.loss) else max(bound, tree.bound)


def _solve(problem: Problem, objective: Objective, best: Incumbent, clock: Clock, seed: int) -> None:
    """`solve` from random starts. It runs in a thread, since its compilation cannot be interrupted."""
    count, ended = STARTS * max(MOST_CHUNKS, problem.targets), list[Status]()
    # The plan's objective has one target left, so all its rows aim at that one.
    plan = make_plan(problem, count, seed=seed, chunk_size=STARTS, masks=False, history=False)
    plan, in_time = replace(plan, objective=objective), clock.for_share(LOCAL_SHARE)
    for chunk in range(MOST_CHUNKS):
        work = partial(solve_chunk, plan, chunk, lambda: ended[0] if ended else in_time())
        if in_time() or not (solution := interruptibly(work, lambda: ended.append(Status.INTERRUPTED))):
            return
        best.accept(offer := best.judge(solution.x))
        if best.discrete.restricts:
            _polish_best(problem, best, offer)


def _ending(tree: Tree, closed: bool, clock: Clock) -> Ending:
    if closed:
        return Ending.INFEASIBLE if tree.incumbent.x is None else Ending.OPTIMAL
    if too_large(tree.task):
        return Ending.TOO_LARGE
    return Ending.STALLED if tree.done else Ending.INTERRUPTED if clock() is Status.INTERRUPTED else Ending.TIME_LIMIT


def _names_classes(objective: Objective) -> bool:
    return isinstance(objective.loss, CrossEntropy) and bool(np.isin(objective.target.low, (0, 1)).all())


def _most_loss_if_reached(problem: Problem, target: int, tol: float | None) -> float:
    """No point that `solve` calls reached, under its default tolerance or under this one, has a higher loss."""
    objective = one_objective(problem, None, target)
    loss, aim = objective.loss, objective.target
    if problem.target is None or not np.isfinite(loss.floor):  # without a floor, the target may be mere parameters
        return np.inf
    room = max(float(most_loss(objective, problem.scaled.output_spreads)), tol or 0, 1e-12 * float(objective.scale))
    if _names_classes(objective):  # no logits give certainty, so a class is out of reach only if it stays below 1/2
        return max(room, np.log(2) * (len(aim.low) if isinstance(loss, CrossEntropy) and loss.binary else 1))
    # A user's floor may lie below anything that the loss takes.
    return room + float(max(loss.floor, loss.value(aim.low, aim)) if isinstance(loss, Convex) else loss.floor)
