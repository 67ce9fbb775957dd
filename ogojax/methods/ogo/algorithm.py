"""Algorithm 3.1 of M.-S. Cheon's paper, for one start. The numbers at the right are its lines.

Each `printed(name)` is a place where the paper's text differs, and docs/paper-methods.md says why.
"""

from collections.abc import Generator
from dataclasses import dataclass
from itertools import count
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float

from ogojax.methods.ogo.cuts import Cuts
from ogojax.methods.ogo.farkas import Wiring
from ogojax.methods.ogo.patterns import PatternRecord
from ogojax.methods.ogo.regions import feasibility_cuts, sort_trials, tangent_cuts
from ogojax.methods.ogo.settings import Settings
from ogojax.methods.ogo.subproblems import DLOA, NOA, RLOA, Approximation, Region, Solver
from ogojax.methods.protocol import Status
from ogojax.problem.objective import Objective

# Two points closer than this in every input are the same.
SAME_POINT = 1e-12

# The algorithm yields each trial, and is sent its cut, so that one pass of the network can serve many starts.
# Where it yields None, it only pauses: the other starts take their turns, and time limits are checked.
Run: TypeAlias = Generator[Float[np.ndarray, " inputs"] | None, Any, Status]


@dataclass(eq=False, repr=False)
class Search:
    """The algorithm's variables, for whoever watches it. Points are in the unit box."""

    best: Cuts  # x* and g*
    cuts: Cuts
    step_size: float = 0.0  # γs
    dual: bool = False
    has_been_dual: bool = False
    approximation: Approximation | None = None  # the latest subproblem's x̂ and v
    region: Region | None = None  # the latest pattern that RLOA was solved for, with its cuts
    evaluations: int = 1
    status: Status | None = None


def algorithm(settings: Settings, objective: Objective, s: Search, solve: Solver, wiring: Wiring | None) -> Run:
    """Go on from `s`, which holds x⁰ and its cut (lines 1 and 5 to 7), and return the reason for stopping."""
    printed = settings.printed
    s.step_size, min_step, max_step = settings.step_sizes(objective)  # 2
    epsilon = settings.epsilon_at(objective, s.best.loss)  # 4
    record = PatternRecord(settings, objective, s.best)
    cut, x = s.best, s.best.point

    for k in count():  # 8, 18
        if k > 0:
            cut = yield x  # 9
            cut.number, s.evaluations = k, s.evaluations + 1
            s.cuts = s.cuts.plus(cut, s.best, settings.max_cuts)  # 10
        if not cut.is_finite:
            return Status.OVERFLOW

        if cut.loss < s.best.loss:  # 11
            s.step_size = min(settings.grow * s.step_size, max_step)  # 12
            s.dual = False  # 13
            s.best = cut  # 14
            epsilon, record = settings.epsilon_at(objective, cut.loss), PatternRecord(settings, objective, cut)
        elif k > 0 or printed("first_iteration"):  # 15
            s.step_size = max(min_step, settings.shrink * s.step_size)  # 16
        if s.step_size == min_step:  # 19
            s.dual = True  # 20
        if k == settings.max_iterations:
            break
        yield None

        if not s.dual:  # 22
            found = solve(DLOA(s.cuts, s.best, settings, objective.scale), s.best, epsilon)  # 23
            if found.gap < epsilon:  # 24, with gap = g* - v
                found = solve(NOA(s.cuts, s.best), s.best)  # 25
            s.approximation, step = found, s.step_size
            if found.gap < epsilon:  # 26
                if printed("noa_proof"):
                    return Status.VISITED_PATTERNS
                s.dual = True  # 27

        if s.dual:  # 31
            s.has_been_dual = True
            above_floor = s.best.loss - objective.loss.floor  # the floor is a cut of every RLOA, and may close them all
            if above_floor < epsilon and not printed("dual_termination"):
                reached = above_floor <= objective.stopping_gap(s.best.loss)
                return Status.TARGET_REACHED if reached else Status.ALL_PATTERNS

            for pattern, passes in record.open_patterns(s.cuts):  # 33
                region, inside, outside = sort_trials(pattern, s.region, s.cuts, s.best)
                region, for_tangents = tangent_cuts(objective, region, inside)
                region, for_walls = feasibility_cuts(objective, region, inside, outside, wiring, settings)
                s.approximation = found = solve(RLOA(region), s.best)  # 34
                s.region = region.without_slack_rows(found.prices, settings.max_cuts)
                s.evaluations += passes + for_tangents + for_walls
                if found.gap >= epsilon:  # 35
                    step = s.step_size if printed("dual_step") else 1.0  # Kelley's proof needs the cut at x̂ itself
                    if not printed("dual_step") and _is_among(found.x, cut.point):
                        return Status.STALLED  # ε is below what the LP can resolve
                    break  # 36
                yield None
            else:  # 39: no pattern has a gap
                if printed("dual_termination"):
                    step, record.open = 1.0, s.best.pattern  # x̂ is never empty, so the loop goes on
                elif record.complete:
                    return Status.ALL_PATTERNS  # 40
                else:  # Section 3.5: only the visited patterns were examined, so NOA has the last word
                    s.approximation = found = solve(NOA(s.cuts, s.best), s.best)
                    if found.gap < epsilon:
                        return Status.VISITED_PATTERNS
                    step = s.step_size
                    # A trial beyond the regions around x* leaves NOA as it was, and would be made again.
                    while _is_among((1 - step) * s.best.point + step * found.x, s.cuts.point):
                        if (step := step / 2) <= SAME_POINT:
                            return Status.STALLED

        x = (1 - step) * s.best.point + step * found.x  # 43
    return Status.ITERATION_LIMIT


def _is_among(x: Float[np.ndarray, " inputs"], points: Float[np.ndarray, "*trials inputs"]) -> bool:
    return bool((np.abs(points - x).max(axis=-1) <= SAME_POINT).any())
