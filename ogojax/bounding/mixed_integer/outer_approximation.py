"""Outer approximation: solve the master, minimise the loss in the region that it picks, add tangents, repeat."""

import time
from collections import Counter
from collections.abc import Callable

import numpy as np

from ogojax.bounding.incumbent import Incumbent
from ogojax.bounding.mixed_integer.encoding import OutOfReachError, anderson_cuts, encode
from ogojax.bounding.mixed_integer.master import Master, least_over_box, make_master, solve_master
from ogojax.bounding.mixed_integer.program import minimise
from ogojax.network.bounds import Interval
from ogojax.numerics.interrupts import reason_to_stop
from ogojax.numerics.lp import Outcome
from ogojax.problem.objective import Objective
from ogojax.problem.problem import Problem

# Taken off every bound from HiGHS, as a share of the problem's scale, for its tolerances.
MARGIN = 1e-7
# Shares of the time that is left.
TIGHTENING, ROOT = 0.3, 0.1
CUT_ROUNDS = 8
REGION_ROUNDS = 60
# With less time than this many root LPs take, branching gains nothing, and HiGHS overruns its limit.
FEWEST_ROOTS = 8
# A region that the master picks more often than this is held open by rounding alone.
MOST_VISITS = 20


def bound_by_highs(problem: Problem, objective: Objective, box: Interval, best: Incumbent, deadline: float) -> float:
    """A bound on the loss in a box, raised until it is within `objective.tol` of the incumbent, which it improves."""
    domain, tol, margin = problem.domain, float(objective.tol), MARGIN * float(objective.scale)
    try:
        encoding = encode(objective, Interval(*map(domain.to_unit, box)), _share(TIGHTENING, deadline), deadline)
    except OutOfReachError:
        return -np.inf

    def offer(v: np.ndarray) -> float:
        best.accept(best.judge(domain.from_unit(objective.feasible(encoding.point(v[None])))))
        return best.loss - tol / 32

    samples = encoding.point(problem.scaled.samples)
    x = samples[0] if best.x is None else domain.to_unit(best.x)
    bound = float(least_over_box(objective, encoding.output.interval, objective.model(x)))
    master = make_master(objective, encoding, np.vstack([x, samples]), best.loss)
    master = _within_region(master, offer, encoding.lift(x), _share(ROOT, deadline))
    master, root, seconds = _with_root_cuts(master, deadline)
    bound, room, visits = max(bound, root - margin), max(tol - margin, tol / 8), Counter[bytes]()
    while bound < best.loss - tol and max(visits.values(), default=0) <= MOST_VISITS:
        if deadline - time.monotonic() < FEWEST_ROOTS * seconds or reason_to_stop():
            break
        # Some time is kept back, to polish what HiGHS finds.
        result = solve_master(master, best.loss - room / 2, room / 4, _share(0.97, deadline))
        bound = max(bound, result.bound - margin)
        if result.x is None:
            break
        visits[(result.x[encoding.binaries] > 0.5).tobytes()] += 1
        master = _within_region(master.with_tangents(master.output(result.x)[None]), offer, result.x, deadline)
    return bound


def _share(share: float, deadline: float) -> float:
    now = time.monotonic()
    return now + share * (deadline - now)


def _within_region(master: Master, offer: Callable[[np.ndarray], float], v: np.ndarray, deadline: float) -> Master:
    """Kelley's method with the binaries fixed as in v, until the region is solved or cannot beat the incumbent.

    `offer` takes each point, and gives the loss to beat.
    """
    binaries, last = master.encoding.binaries, np.empty(0)
    sides = v[binaries].round()
    for _ in range(REGION_ROUNDS):
        to_beat, lower, upper = offer(v), master.program.lower.copy(), master.program.upper.copy()
        lower[binaries] = upper[binaries] = sides
        result = minimise(master.program._replace(lower=lower, upper=upper), master.cost, deadline)
        if result.outcome is not Outcome.OPTIMAL or result.value * master.unit >= to_beat:
            break
        if np.array_equal(result.x, last) or reason_to_stop():
            break
        v = last = result.x
        master = master.with_tangents(master.output(v)[None])
    return master


def _with_root_cuts(master: Master, deadline: float) -> tuple[Master, float, float]:
    """The master with those of Anderson's cuts that hold up its relaxation, its value, and the seconds of one LP."""
    cut, bound, kept = master, -np.inf, master
    began, until, seconds = time.monotonic(), _share(ROOT, deadline), 0.0
    for _ in range(CUT_ROUNDS):
        result = minimise(cut.program, cut.cost, until if seconds else deadline)
        seconds = seconds or time.monotonic() - began
        if result.outcome is not Outcome.OPTIMAL:
            break
        bound, program = result.value * master.unit, cut.program
        rows = np.flatnonzero((result.prices_ub > 0) | (np.arange(len(program.b_ub)) < len(master.program.b_ub)))
        kept = cut._replace(program=program._replace(A_ub=program.A_ub[rows], b_ub=program.b_ub[rows]))
        if time.monotonic() >= until or reason_to_stop():
            break
        cut = cut._replace(program=program.with_inequalities(*anderson_cuts(master.encoding, result.x)))
        cut = cut.with_tangents(cut.output(result.x)[None])
    return kept, bound, seconds
