"""Outer approximation: solve the master, minimise the loss in the region that it picks, add tangents, repeat."""

import time
from collections import Counter
from typing import NamedTuple

import numpy as np

from ogojax.bounding.mixed_integer.boxes import prune
from ogojax.bounding.mixed_integer.encoding import Encoding, OutOfReachError, anderson_cuts, encode, substituted_bounds
from ogojax.bounding.mixed_integer.incumbent import Incumbent
from ogojax.bounding.mixed_integer.master import Master, least_over_box, make_master, solve_master
from ogojax.bounding.mixed_integer.program import minimise
from ogojax.network.bounds import Interval, interval_bounds
from ogojax.numerics.explained import Explained
from ogojax.numerics.lp import Outcome
from ogojax.problem.objective import Objective

# Taken off every bound from HiGHS, as a share of the problem's scale, for its tolerances.
MARGIN = 1e-7
# Shares of the time that is left.
BOXES, TIGHTENING, ROOT = 0.6, 0.3, 0.1
CUT_ROUNDS = 8
REGION_ROUNDS = 60
# With less time than this many root LPs take, branching gains nothing, and HiGHS overruns its limit.
FEWEST_ROOTS = 8
# A region that the master picks more often than this is held open by rounding alone.
MOST_VISITS = 20


class Ending(Explained):
    """Why a global search ended."""

    OPTIMAL = "The point is a global optimum, within the tolerance."
    INFEASIBLE = "No input meets the output constraints."
    TIME_LIMIT = "The time ran out, so a better point may exist."
    TOO_LARGE = "The network is too large for the mixed-integer model, so the bound comes from intervals alone."
    STALLED = "HiGHS could narrow the gap no further, so a better point may exist."


class Search(NamedTuple):
    best: Incumbent
    bound: float
    ending: Ending


def search(
    objective: Objective, best: Incumbent, samples: np.ndarray, deadline: float, bound: float = -np.inf
) -> Search:
    """Improve an incumbent and a lower bound until they are within `objective.tol`, or `time.monotonic` ends it."""
    domain = Interval(objective.domain.lower, objective.domain.upper)
    _, outputs = interval_bounds(objective.model, *domain)
    bound = max(bound, float(least_over_box(objective, outputs, objective.model(best.x))))
    ending = Ending.STALLED
    try:
        if bound < best.loss - objective.tol:
            whole = encode(objective, domain, -np.inf, deadline)
            best, box, inside, outside = prune(objective, whole, best, samples, _share(BOXES, deadline))
            bound = max(bound, min(inside, outside))
            if box is not None and bound < best.loss - objective.tol:
                encoding = encode(objective, box, _share(TIGHTENING, deadline), deadline)
                best, inside, ending = _approximate(objective, encoding, best, samples, deadline)
                bound = max(bound, min(inside, outside))
    except OutOfReachError:
        ending = Ending.TOO_LARGE
    if bound >= best.loss - objective.tol:
        ending = Ending.OPTIMAL if best.loss < np.inf else Ending.INFEASIBLE
    elif time.monotonic() >= deadline:
        ending = Ending.TIME_LIMIT
    return Search(best, min(bound, best.loss), ending)


def _approximate(
    objective: Objective, encoding: Encoding, best: Incumbent, samples: np.ndarray, deadline: float
) -> Search:
    """The search within the encoding's box, for which alone its bound holds."""
    tol, margin = float(objective.tol), MARGIN * float(objective.scale)
    outputs = substituted_bounds(encoding.output, encoding.layers, objective.domain.inputs)
    bound = float(least_over_box(objective, outputs, objective.model(best.x)))
    master = make_master(objective, encoding, np.vstack([best.x, encoding.point(samples)]), best.loss)
    master, best = _within_region(objective, master, best, encoding.lift(best.x), _share(ROOT, deadline))
    master, root, seconds = _with_root_cuts(master, deadline)
    bound = max(bound, root - margin)

    room = max(tol - margin, tol / 8)
    visits: Counter[bytes] = Counter()
    while bound < best.loss - tol and max(visits.values(), default=0) <= MOST_VISITS:
        if deadline - time.monotonic() < FEWEST_ROOTS * seconds:
            return Search(best, bound, Ending.TIME_LIMIT)
        # Some time is kept back, to polish what HiGHS finds.
        result = solve_master(master, best.loss - room / 2, room / 4, _share(0.97, deadline))
        bound = max(bound, result.bound - margin)
        if result.x is not None:
            visits[(result.x[encoding.binaries] > 0.5).tobytes()] += 1
            master = master.with_tangents(master.output(result.x)[None])
            master, best = _within_region(objective, master, best, result.x, deadline)
        if result.outcome is Outcome.LIMIT:
            return Search(best, bound, Ending.TIME_LIMIT)
        if result.x is None:
            break
    return Search(best, bound, Ending.STALLED)


def _share(share: float, deadline: float) -> float:
    now = time.monotonic()
    return now + share * (deadline - now)


def _within_region(
    objective: Objective, master: Master, best: Incumbent, v: np.ndarray, deadline: float
) -> tuple[Master, Incumbent]:
    """Kelley's method with the binaries fixed as in v, until the region is solved or cannot beat the incumbent."""
    binaries, last = master.encoding.binaries, np.empty(0)
    sides = v[binaries].round()
    for _ in range(REGION_ROUNDS):
        best = best.or_better(objective, objective.domain.project(master.encoding.point(v[None])))
        lower, upper = master.program.lower.copy(), master.program.upper.copy()
        lower[binaries] = upper[binaries] = sides
        result = minimise(master.program._replace(lower=lower, upper=upper), master.cost, deadline)
        if result.outcome is not Outcome.OPTIMAL or result.value * master.unit >= best.loss - objective.tol / 32:
            break
        if np.array_equal(result.x, last):
            break
        v = last = result.x
        master = master.with_tangents(master.output(v)[None])
    return master, best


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
        if time.monotonic() >= until:
            break
        cut = cut._replace(program=program.with_inequalities(*anderson_cuts(master.encoding, result.x)))
        cut = cut.with_tangents(cut.output(result.x)[None])
    return kept, bound, seconds
