"""Linear and mixed-integer programs, by the HiGHS in SciPy.

`linprog` spends most of a small program's time on checking and converting it. So programs go straight to the HiGHS
object inside SciPy where that works, and through `linprog` and `milp` where it does not. All release the GIL.

Ctrl-C gets out of a long program within about a second. Inside `with stopping(stop)`, so does a stop that fires, with
the outcome LIMIT.
"""

import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from ogojax.numerics import highs
from ogojax.numerics.highs import Highs, Outcome, Program
from ogojax.numerics.interrupts import interruptibly, stopping
from ogojax.numerics.threads import cores

__all__ = ["LinearSolution", "MixedSolution", "Outcome", "solve_lp", "solve_milp", "stopping"]

TOLERANCE = 1e-9
TOLERANCES = {"primal_feasibility_tolerance": TOLERANCE, "dual_feasibility_tolerance": TOLERANCE}
# HiGHS drops entries up to the first of these, rejects entries from the second, and reads the third as infinite.
SMALLEST_ENTRY, LARGEST_ENTRY, LARGEST_NUMBER = 1e-9, 1e15, 1e20
# An optimum that misses a row by more than this share of the row's terms is a failure.
LARGEST_MISS = 1e-6


class LinearSolution(NamedTuple):
    """`x`, `value` and the prices mean something only where `outcome` is OPTIMAL.

    Prices are the multipliers in `cost + A_ubᵀ prices_ub + A_eqᵀ prices_eq`, so `prices_ub` is never negative.
    """

    outcome: Outcome
    x: np.ndarray
    value: float
    prices_ub: np.ndarray
    prices_eq: np.ndarray


class _Answer(NamedTuple):
    outcome: Outcome
    x: Any = None
    prices: Any = None


def solve_lp(
    cost: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    A_ub: Any = None,
    b_ub: np.ndarray | None = None,
    A_eq: Any = None,
    b_eq: np.ndarray | None = None,
    *,
    time_limit: float | None = None,
    presolve: bool = True,
    guess: np.ndarray | None = None,
) -> LinearSolution:
    """Minimise `cost · x` over `lower <= x <= upper`, `A_ub x <= b_ub` and `A_eq x = b_eq`. Matrices may be sparse.

    Numbers that HiGHS cannot take, such as NaN, give the outcome FAILED. Dense programs are faster without `presolve`.
    A `guess`, such as the optimum of a program with one row less, may save pivots. It need not be feasible.

    >>> solve_lp([-1, -2], [0, 0], [1, 1], [[1, 1]], [1.5]).x
    array([0.5, 1. ])
    """
    program = make_program(cost, lower, upper, A_ub, b_ub, A_eq, b_eq)
    outcome, x, prices = _solve(program, np.inf if time_limit is None else float(time_limit), presolve, guess)
    if outcome is not Outcome.OPTIMAL:
        return LinearSolution(outcome, np.full(len(program.cost), np.nan), np.nan, np.empty(0), np.empty(0))
    first = program.inequalities
    return LinearSolution(outcome, x, float(program.cost @ x), np.maximum(prices[:first], 0), prices[first:])


def make_program(
    cost: Any, lower: Any, upper: Any, A_ub: Any = None, b_ub: Any = None, A_eq: Any = None, b_eq: Any = None
) -> Program:
    cost, lower, upper = (np.asarray(vector, np.float64) for vector in (cost, lower, upper))
    (A_ub, b_ub), (A_eq, b_eq) = _rows(A_ub, b_ub, len(cost)), _rows(A_eq, b_eq, len(cost))
    if not cost.shape == lower.shape == upper.shape:
        raise ValueError(f"cost, lower and upper have the shapes {cost.shape}, {lower.shape} and {upper.shape}.")
    is_sparse = sparse.issparse(A_ub) or sparse.issparse(A_eq)
    matrix = sparse.vstack([sparse.csr_array(A_ub), sparse.csr_array(A_eq)]) if is_sparse else np.vstack([A_ub, A_eq])
    return Program(cost, lower, upper, matrix, np.concatenate([b_ub, b_eq]), len(b_ub))


def _rows(A: Any, b: Any, columns: int) -> tuple[Any, np.ndarray]:
    if A is None:
        return np.zeros((0, columns)), np.zeros(0)
    A, b = A if sparse.issparse(A) else np.asarray(A, np.float64), np.asarray(b, np.float64).ravel()
    if A.shape != (len(b), columns):
        raise ValueError(f"A matrix has shape {A.shape}, for {len(b)} limits and {columns} variables.")
    return A, b


def _solve(program: Program, time_limit: float, presolve: bool, guess: np.ndarray | None) -> _Answer:
    """Keep from HiGHS what it would misread, and check what it returns against the program as it was given."""
    cost, lower, upper, matrix, limits, inequalities, _ = program
    sizes = abs(matrix)
    largest = _row_maxima(sizes)
    finite = np.isfinite(largest).all() and np.isfinite(limits).all() and (abs(cost) < LARGEST_NUMBER).all()
    if not finite or np.isnan(lower).any() or np.isnan(upper).any():  # to `linprog`, a NaN bound is no bound
        return _Answer(Outcome.FAILED)
    if time_limit <= 0:
        return _Answer(Outcome.LIMIT)

    extent = np.maximum(abs(lower), abs(upper))
    vanishing = (largest <= SMALLEST_ENTRY) & (sizes @ np.minimum(extent, LARGEST_NUMBER) > LARGEST_MISS)
    divisors = np.where(vanishing | (largest >= LARGEST_ENTRY), largest, 1.0)
    if (divisors != 1).any():
        program = program._replace(matrix=sparse.diags(1 / divisors) @ matrix, limits=limits / divisors)

    run = _through_highs if highs.is_usable() else _through_linprog
    outcome, x, prices = run(program, time_limit, presolve, guess)
    if outcome is Outcome.FAILED and (presolve or guess is not None):
        # Presolve may not know whether the program is infeasible or unbounded, and a guess may give a singular basis.
        outcome, x, prices = run(program, time_limit, False, None)
    if outcome is Outcome.UNBOUNDED:
        numbers = abs(np.concatenate([lower, upper, program.limits]))
        return _Answer(Outcome.FAILED if (numbers[np.isfinite(numbers)] >= LARGEST_NUMBER).any() else outcome)
    if outcome is not Outcome.OPTIMAL:
        return _Answer(outcome)
    miss = matrix @ x - limits
    miss[inequalities:] = abs(miss[inequalities:])
    met = miss <= LARGEST_MISS * (divisors + sizes @ abs(x))
    return _Answer(outcome, x, prices / divisors) if met.all() else _Answer(Outcome.FAILED)


def _row_maxima(sizes: Any) -> np.ndarray:
    if not sizes.shape[0]:
        return np.zeros(0)
    return sizes.max(axis=1).toarray().ravel() if sparse.issparse(sizes) else sizes.max(axis=1)


def _through_linprog(program: Program, time_limit: float, presolve: bool, guess: np.ndarray | None) -> _Answer:
    cost, lower, upper, matrix, limits, first, _ = program
    rows = matrix[:first], limits[:first], matrix[first:], limits[first:]
    options = {**TOLERANCES, "time_limit": time_limit, "presolve": presolve}
    call = partial(linprog, cost, *rows, np.column_stack([lower, upper]), options=options)
    if (result := interruptibly(call) if program.is_long else call()) is None:
        return _Answer(Outcome.LIMIT)
    if result.status == 0:
        return _Answer(Outcome.OPTIMAL, result.x, -np.concatenate([result.ineqlin.marginals, result.eqlin.marginals]))
    if result.status == 2 and "infeasible" in result.message:  # a model that HiGHS rejects has the same number
        return _Answer(Outcome.INFEASIBLE)
    return _Answer({1: Outcome.LIMIT, 3: Outcome.UNBOUNDED}.get(result.status, Outcome.FAILED))


def _through_highs(program: Program, time_limit: float, presolve: bool, guess: np.ndarray | None) -> _Answer:
    model = Highs(program, {**TOLERANCES, "presolve": "on" if presolve else "off"})
    if guess is not None and np.shape(guess) == program.cost.shape and np.isfinite(guess).all():
        model.start_from(np.asarray(guess, np.float64))
    outcome = model.run(time_limit) or Outcome.LIMIT
    return _Answer(outcome, *model.point_and_prices()) if outcome is Outcome.OPTIMAL else _Answer(outcome)


class MixedSolution(NamedTuple):
    """`x` is the best point found, if any. No feasible point costs less than `bound`, up to HiGHS's tolerances."""

    outcome: Outcome
    x: np.ndarray | None
    bound: float


def solve_milp(
    cost: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    A_ub: Any,
    b_ub: np.ndarray,
    A_eq: Any,
    b_eq: np.ndarray,
    *,
    whole: np.ndarray,
    gap: float,
    time_limit: float,
) -> MixedSolution:
    """The program of `solve_lp`, in which the variables marked `whole` are integers, to within the absolute `gap`."""
    if time_limit <= 0:
        return MixedSolution(Outcome.LIMIT, None, -np.inf)
    program = make_program(cost, lower, upper, A_ub, b_ub, A_eq, b_eq)._replace(whole=np.asarray(whole, bool))
    options = {"mip_rel_gap": 0.0, "mip_abs_gap": float(gap), "mip_feasibility_tolerance": 1e-8}
    # Callers bring good points of their own, so the time goes to the bound.
    options |= {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")}
    outcome, x, bound = (_mixed_through_highs if highs.is_usable() else _through_milp)(program, options, time_limit)
    if outcome is Outcome.INFEASIBLE:
        return MixedSolution(outcome, None, np.inf)
    if outcome not in (Outcome.OPTIMAL, Outcome.LIMIT):
        return MixedSolution(Outcome.FAILED, None, -np.inf)
    if x is None:  # without a point, `milp` withholds the bound too
        return MixedSolution(outcome, None, -np.inf)
    if not np.any(whole):  # HiGHS has solved an LP, and keeps no bound for one
        bound = program.cost @ x if outcome is Outcome.OPTIMAL else -np.inf
    return MixedSolution(outcome, x, float(bound))


def _mixed_through_highs(program: Program, options: dict[str, Any], time_limit: float) -> MixedSolution:
    model = Highs(program, options)
    if (outcome := model.run(time_limit)) is None:
        return MixedSolution(Outcome.LIMIT, None, -np.inf)
    return MixedSolution(outcome, *model.incumbent_and_bound())


def _through_milp(program: Program, options: dict[str, Any], time_limit: float) -> MixedSolution:
    settings = {
        "integrality": program.whole,
        "bounds": Bounds(program.lower, program.upper),
        "constraints": LinearConstraint(program.matrix, program.row_lower, program.limits),
        "options": {**options, "time_limit": time_limit, "threads": cores()},
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unrecognized options")  # SciPy hands them to HiGHS, which knows them
        result = interruptibly(partial(milp, program.cost, **settings))
    if result is None:
        return MixedSolution(Outcome.LIMIT, None, -np.inf)
    if result.status == 2 and "infeasible" in result.message:
        return MixedSolution(Outcome.INFEASIBLE, None, np.inf)
    outcome = {0: Outcome.OPTIMAL, 1: Outcome.LIMIT}.get(result.status, Outcome.FAILED)
    return MixedSolution(outcome, result.x, result.mip_dual_bound)
