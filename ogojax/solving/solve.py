"""`solve`: a thin loop over a method's `init` and `step`, and a verdict that trusts neither."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import jax
import numpy as np

from ogojax.methods.protocol import Method, Progress, Status
from ogojax.numerics.arrays import Array, as_floats
from ogojax.numerics.clocks import Stopwatch, stopwatch
from ogojax.numerics.interrupts import stopping
from ogojax.numerics.threads import one_blas_thread, take
from ogojax.problem.objective import Objective
from ogojax.problem.problem import Problem
from ogojax.problem.reached import balanced
from ogojax.solving.plan import Plan, Starts, make_plan
from ogojax.solving.solution import History, Solution, concatenate
from ogojax.solving.verdict import Judged, Points, evaluated, judged, without_points

# Asked before every step: a status ends the run with it, and None lets it go on.
Stop: TypeAlias = Callable[[], Status | None]
# Told after every step how many starts are done, and of how many.
Watcher: TypeAlias = Callable[[int, int], Any]
# Runs the method from points. Its steps go into the history under these rows of the chunk, or with None, nowhere.
Search: TypeAlias = Callable[[Objective, Points, np.ndarray | None], Progress]

# A start that ends beyond an output constraint goes on with a heavier penalty, up to three times.
PENALTY_GROWTH = (30.0, 1e3, 3e4)


class CompilationWarning(UserWarning):
    """Compilation, which cannot be cut short, took a run past its time limit."""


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
    bounds: Any = None,
) -> Solution:
    """Run a method from many starts, and certify the points where it ends.

    Args:
        problem: what to minimise.
        starts: a count of random feasible starts, or an array `[starts, inputs]`. An infeasible start is projected,
            with a warning.
        method: `BatchedOGO()` unless given; `OGO()`, `PGO()`, or a `Method` of your own.
        tol: the gap that counts as optimal, in the loss's units. By default 1e-5 of the problem's own scale.
        seed: the same seed gives the same answer on the same hardware and libraries.
        time_limit: seconds after which every start returns its best point so far. It is checked between steps.
            Compilation cannot be cut short: if it takes a run past the limit, a warning says how long it took.
        chunk_size: how many starts are in memory at once. By default it follows the network's size.
        masks: False leaves the certificates' masks out of the result, to save memory.
        history: False leaves the history out, likewise.
        progress: called as `progress(done, total)` after every step.
        bounds: `(lower, upper)`: a box for each start, within the domain and its rows. Each end is `[starts, inputs]`,
            one row for all starts, or a number, and may be infinite.

    Raises:
        ValueError: for bad input, before anything is solved.

    >>> import ogojax
    >>> network = ogojax.mlp([([[1.0], [-1.0]], [0.0, 0.0]), ([[1.0, 1.0]], [1.0])])  # |x| + 1
    >>> solution = solve(ogojax.Problem(network, [0.0], ogojax.Polytope([-1], [2])), 4)
    >>> solution.loss.round(3), solution.certified
    (array([1., 1., 1., 1.]), array([ True,  True,  True,  True]))
    >>> boxes = [[0.5], [-1.0]], [[2.0], [-0.25]]
    >>> solution = solve(ogojax.Problem(network, [0.0], ogojax.Polytope([-1], [2])), 2, bounds=boxes)
    >>> solution.x[solution.best].round(3)
    array([-0.25])
    """
    began, stop = time.monotonic(), deadline(time_limit)
    plan = make_plan(
        problem, starts, method, tol=tol, seed=seed, chunk_size=chunk_size, masks=masks, history=history, bounds=bounds
    )
    solution = concatenate([solve_chunk(plan, chunk, stop, progress) for chunk in range(plan.chunks)])
    if excuse := overrun(time_limit, time.monotonic() - began, solution.compile_seconds):
        warnings.warn(excuse, CompilationWarning, stacklevel=2)
    return solution


def overrun(time_limit: float | None, seconds: float, compile_seconds: float) -> str:
    """What to tell the user where compilation explains most of the time beyond the limit, and else nothing."""
    if time_limit is None or not 0.1 * time_limit < seconds - time_limit < 2 * compile_seconds:
        return ""
    return (
        f"The run took {seconds:.3g} s, beyond its time limit of {float(time_limit):.3g} s: compiling took "
        f"{compile_seconds:.3g} s, and cannot be cut short. A further run of the same shapes compiles nothing."
    )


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
        rows, objective, starts = plan.rows(chunk), plan.objective_of(chunk), plan.starts(chunk)
        key = np.random.default_rng([plan.seed, chunk]).integers(2**32, size=2, dtype=np.uint32)
        entries = [History(rows[:0], np.zeros(0), np.zeros(0), rows[:0], np.zeros(0, str))]

        def search(objective: Objective, points: Points, among: np.ndarray | None) -> Progress:
            def observe(report: Progress, running: np.ndarray) -> None:
                if plan.history and among is not None:
                    entries.append(_entries(rows[among], report, running, watch))
                if progress:
                    progress(int(rows[-1] + 1 - (0 if among is None else np.sum(~report.done))), plan.count)

            first = Progress(plan.problem.domain.to_unit(points.x), points.loss, np.zeros(len(points.x), bool), "start")
            return _iterate(plan.method, objective, first, key, stop, observe)

        columns: dict[str, Any] = _attempts(plan, objective, starts, search, stop)._asdict()
        del columns["needs_penalty"]
        if not plan.masks:
            columns.update(masks=None, patterns=None)
        return Solution(
            **columns,
            tol=np.full(len(rows), objective.tol),
            projected=starts.projected,
            history=concatenate(entries) if plan.history else None,
            seconds=watch.seconds,
            compile_seconds=watch.compile_seconds,
            bounds=starts.box,
        )


def _attempts(plan: Plan, objective: Objective, starts: Starts, search: Search, stop: Stop) -> Judged:
    """Search from every start, then again from those that break an output constraint, or that just miss the target."""
    box, first, among = starts.box, evaluated(plan, objective, starts.x), np.flatnonzero(starts.found)

    def attempt(objective: Objective, points: Points, among: np.ndarray) -> Judged:
        return judged(plan, objective, take(box, among), points, search(objective, points, among), stop)

    if box is None or starts.found.all():
        result = attempt(objective, first, among)
    else:
        result = without_points(plan, starts.x, box, ~starts.found)
        if among.size:
            result = result.updated(among, attempt(objective.take(among), take(first, among), among))

    objective = replace(objective, retry_of=len(among))
    for growth in PENALTY_GROWTH:
        if not (among := np.flatnonzero(result.needs_penalty)).size or stop():
            break
        heavier = replace(objective.take(among), penalty=objective.penalty * growth)
        result = result.updated(among, attempt(heavier, evaluated(plan, heavier, result.x[among]), among))

    # Near the floor, a loss can hide an output in small units, and it nears a range without ever entering it.
    height = result.loss - objective.loss.floor
    near = result.certified & ~result.reached & (height <= objective.tol) & (result.gap >= 0.5 * height)
    if not (among := np.flatnonzero(near)).size or stop():
        return result
    even = balanced(objective.take(among), plan.problem.scaled.output_spreads)
    report = search(even, evaluated(plan, even, result.x[among]), None)._replace(masks=None, prices=None)
    # Only points that reach the target are kept, and the floor proves those: no other proof is sought.
    closer = judged(plan, objective.take(among), take(box, among), take(first, among), report, lambda: True)
    return result.updated(among[closer.reached], take(closer, closer.reached))


def _iterate(
    method: Method,
    objective: Objective,
    report: Progress,
    key: Array,
    stop: Stop,
    observe: Callable[[Progress, np.ndarray], None],
) -> Progress:
    """The method's last report, from this first one. Starts that `stop` cut short carry its status."""
    x = report.x
    observe(report, ~report.done)
    state = None if (reason := stop()) else method.init(objective, x, jax.random.wrap_key_data(key))
    while not (reason or report.done.all() or (reason := stop())):
        running = ~report.done
        with stopping(stop):
            state, report = method.step(objective, state)
        report = report._replace(done=np.broadcast_to(np.asarray(report.done, bool), len(x)).copy())
        observe(report, running)
    status = np.full(len(x), Status.UNDECIDED) if report.status is None else report.status
    return report._replace(status=np.where(report.done, status, np.array(reason)))


def _entries(rows: np.ndarray, report: Progress, running: np.ndarray, watch: Stopwatch) -> History:
    loss = np.asarray(report.loss, np.float64)  # waits for the device before the clock is read
    columns = rows, watch.seconds, loss, np.asarray(report.evaluations, np.int64), np.asarray(report.phase)
    return History(*(np.broadcast_to(column, len(rows))[running] for column in columns))
