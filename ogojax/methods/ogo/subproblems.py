"""The paper's three outer approximations. Each minimises v over x in X, with v above its cuts."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from ogojax.methods.ogo.cuts import Cut, nearby_cuts, neighbouring_cuts
from ogojax.numerics.lp import Outcome, solve_lp
from ogojax.problem.objective import Objective

# Seconds after which one LP counts as failed. It is far above what any needs, and only keeps a run from hanging.
LP_TIME_LIMIT = 60.0


class LPFailure(ArithmeticError):
    """HiGHS gave no answer to a program that has one."""


class Planes(NamedTuple):
    """Rows `slopes · x + offsets <= v`, or `<= 0` for feasibility cuts."""

    slopes: Annotated[np.ndarray, "rows inputs"]
    offsets: Annotated[np.ndarray, "rows"]
    is_feasibility: Annotated[np.ndarray, "rows"]


class Approximation(NamedTuple):
    """A subproblem's answer."""

    name: str
    x: Annotated[np.ndarray, "inputs"]  # x̂
    value: float  # v, or infinity where the feasibility cuts leave no point
    gap: float  # g(x*) - v
    planes: Planes
    prices: Annotated[np.ndarray, "rows"]  # of the planes


def solve_dloa(
    objective: Objective, cuts: Sequence[Cut], best: Cut, radius: float, *, as_printed: bool = False
) -> Approximation:
    """DLOA, the distance-localised outer approximation."""
    kept = nearby_cuts(cuts, best, radius, objective.scale, as_printed=as_printed)
    return _minimise("DLOA", objective, tangent_planes(kept), best)


def solve_noa(objective: Objective, cuts: Sequence[Cut], best: Cut) -> Approximation:
    """NOA, over all regions around x*. It mixes cuts of different convex functions, so its v is no lower bound."""
    return _minimise("NOA", objective, tangent_planes(neighbouring_cuts(cuts, best)), best)


def solve_rloa(objective: Objective, planes: Planes, best: Cut, previous: Approximation | None = None) -> Approximation:
    """RLOA, the region-localised outer approximation. Its v is a lower bound on g over X ∩ Y(N).

    HiGHS starts from the `previous` answer, whose program mostly lacks just one row.
    """
    guess = None if previous is None else np.append(previous.x, (previous.value - best.loss) / objective.scale)
    return _minimise("RLOA", objective, planes, best, guess)


def tangent_planes(cuts: Sequence[Cut]) -> Planes:
    slopes, points = np.array([cut.gradient for cut in cuts]), np.array([cut.point for cut in cuts])
    offsets = np.array([cut.loss for cut in cuts]) - (slopes * points).sum(axis=1)
    return Planes(slopes, offsets, np.zeros(len(cuts), bool))


def _minimise(
    name: str, objective: Objective, planes: Planes, best: Cut, guess: np.ndarray | None = None
) -> Approximation:
    """The last variable is (v - g(x*)) / scale, so that HiGHS's tolerances mean the same in any units."""
    domain, (slopes, offsets, is_feasibility) = objective.domain, planes
    rows, inputs = slopes.shape
    units = np.where(is_feasibility, 1.0, objective.scale)
    A_ub = np.zeros((rows + len(domain.b_ub), inputs + 1))
    A_ub[:rows, :-1], A_ub[:rows, -1], A_ub[rows:, :-1] = slopes / units[:, None], is_feasibility - 1.0, domain.A_ub
    result = solve_lp(
        np.append(np.zeros(inputs), 1.0),
        np.append(domain.lower, -np.inf),
        np.append(domain.upper, np.inf),
        A_ub,
        np.append((np.where(is_feasibility, 0, best.loss) - offsets) / units, domain.b_ub),
        np.column_stack([domain.A_eq, np.zeros(len(domain.b_eq))]),
        domain.b_eq,
        time_limit=LP_TIME_LIMIT,
        presolve=False,
        guess=guess,
    )
    if result.outcome is Outcome.INFEASIBLE and is_feasibility.any():
        return Approximation(name, best.point, np.inf, -np.inf, planes, np.zeros(rows))
    if result.outcome is not Outcome.OPTIMAL:
        raise LPFailure(f"{name}: {result.outcome.value}")
    x, gap = np.clip(result.x[:-1], domain.lower, domain.upper), float(-result.value * objective.scale)
    return Approximation(name, x, best.loss - gap, gap, planes, result.prices_ub[:rows])
