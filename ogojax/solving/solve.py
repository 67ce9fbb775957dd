"""`solve`: a thin loop over a method's `init` and `step`, and a verdict that trusts neither."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import jax
import numpy as np

from ogojax.methods.protocol import Method, Progress, Status
from ogojax.numerics.arrays import Array, as_floats
from ogojax.numerics.clocks import Stopwatch, stopwatch
from ogojax.numerics.threads import one_blas_thread
from ogojax.problem.objective import Objective
from ogojax.problem.problem import Problem
from ogojax.solving.plan import Plan, make_plan
from ogojax.solving.solution import History, Solution, concatenate
from ogojax.solving.verdict import Conclusion, conclude, to_solution

# Asked before every step: a status ends the run with it, and None lets it go on.
Stop: TypeAlias = Callable[[], Status | None]
# Told after every step how many starts are done, and of how many.
Watcher: TypeAlias = Callable[[int, int], Any]

# A start that ends beyond an output constraint goes on with a heavier penalty, up to three times.
PENALTY_GROWTH = (30.0, 1e3, 3e4)


def solve(
    problem: Problem,
    starts: Any,
    method: Method | None = None,
    *,
    tol: float | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    chunk_size: int | None = None,
    masks: bool = True,
    history: bool = True,
    progress: Watcher | None = None,
) -> Solution:
    """Run a method from many starts, and certify the points where it ends.

    Args:
        starts: a count of random feasible starts, or an array `[starts, inputs]`.
        method: `BatchedOGO()` unless given.
        tol: the gap that counts as optimal, in the loss's units. By default 1e-5 of the problem's own scale.
        time_limit: seconds after which every start returns its best point so far.
        chunk_size: how many starts are in memory at once. By default it follows the network's size.
        masks, history: False leaves these out of the result, which saves most of its memory.
        progress: called as `progress(done, total)` after every step.

    >>> import ogojax
    >>> network = ogojax.mlp([([[1.0], [-1.0]], [0.0, 0.0]), ([[1.0, 1.0]], [1.0])])  # |x| + 1
    >>> solution = solve(ogojax.Problem(network, [0.0], ogojax.Polytope([-1], [2])), 4)
    >>> solution.loss.round(3), solution.certified
    (array([1., 1., 1., 1.]), array([ True,  True,  True,  True]))
    """
    stop = deadline(time_limit)
    plan = make_plan(problem, starts, method, tol=tol, seed=seed, chunk_size=chunk_size, masks=masks, history=history)
    return concatenate([solve_chunk(plan, chunk, stop, progress) for chunk in range(plan.chunks)])


def deadline(time_limit: float | None) -> Stop:
    """A stop that fires `time_limit` seconds from now."""
    seconds = as_floats(np.inf if time_limit is None else time_limit, "time_limit", infinite=True)
    if seconds.ndim or seconds < 0:
        raise ValueError(f"time_limit is {time_limit}. Give a number of seconds, at least 0.")
    end = time.monotonic() + seconds
    return lambda: Status.TIME_LIMIT if time.monotonic() >= end else None


def solve_chunk(plan: Plan, chunk: int, stop: Stop = lambda: None, progress: Watcher | None = None) -> Solution:
    """The rows of the solution that belong to one chunk."""
    with stopwatch() as watch, one_blas_thread(), np.errstate(all="ignore"):
        rows, domain = plan.rows(chunk), plan.problem.domain
        objective = plan.objective.take(rows % plan.problem.targets)
        key = np.random.default_rng([plan.seed, chunk]).integers(2**32, size=2, dtype=np.uint32)
        entries: list[History] = []

        def run(objective: Objective, x: np.ndarray, among: np.ndarray) -> Conclusion:
            def observe(report: Progress, running: np.ndarray) -> None:
                if plan.history:
                    entries.append(_entries(rows[among], report, running, watch))
                if progress:
                    progress(int(rows[-1] + 1 - len(among) + np.sum(report.done)), plan.count)

            report = _iterate(plan.method, objective, domain.to_unit(x), key, stop, observe)
            return conclude(plan.problem, objective, x, report, stop)

        starts, projected = plan.starts(chunk)
        result = run(objective, starts, np.arange(len(rows)))
        for growth in PENALTY_GROWTH:
            again = np.flatnonzero(result.beyond_constraints)
            if not again.size or stop():
                break
            heavier = replace(objective.take(again), penalty=objective.penalty * growth)
            result = result.updated(again, run(heavier, result.x[again], again))
        return to_solution(plan, result, objective, projected, concatenate(entries) if entries else None, watch)


def _iterate(
    method: Method,
    objective: Objective,
    x: np.ndarray,
    key: Array,
    stop: Stop,
    observe: Callable[[Progress, np.ndarray], None],
) -> Progress:
    """The method's last report. Starts that `stop` cut short carry its status."""
    report = Progress(x, objective(x), np.zeros(len(x), bool), "start")
    observe(report, ~report.done)
    state = None if (reason := stop()) else method.init(objective, x, jax.random.wrap_key_data(key))
    while not (reason or report.done.all() or (reason := stop())):
        running = ~report.done
        state, report = method.step(objective, state)
        report = report._replace(done=np.broadcast_to(np.asarray(report.done, bool), len(x)).copy())
        observe(report, running)
    status = np.full(len(x), Status.UNDECIDED) if report.status is None else report.status
    return report._replace(status=np.where(report.done, status, np.array(reason)))


def _entries(rows: np.ndarray, report: Progress, running: np.ndarray, watch: Stopwatch) -> History:
    loss = np.asarray(report.loss, np.float64)  # waits for the device before the clock is read
    columns = rows, watch.seconds, loss, np.asarray(report.evaluations, np.int64), np.asarray(report.phase)
    return History(*(np.broadcast_to(column, len(rows))[running] for column in columns))
