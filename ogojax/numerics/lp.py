"""The one adapter for HiGHS, through SciPy.

`linprog` spends most of a small program's time on checking and converting it. So programs go straight to the HiGHS
object inside SciPy where that works, and through `linprog` where it does not: the object is not public. Both release
the GIL while HiGHS runs.
"""

import warnings
from enum import Enum
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

TOLERANCE = 1e-9
# HiGHS drops entries up to the first of these, rejects entries from the second, and reads the third as infinite.
SMALLEST_ENTRY, LARGEST_ENTRY, LARGEST_NUMBER = 1e-9, 1e15, 1e20
# An optimum that misses a row by more than this share of the row's terms is a failure.
LARGEST_MISS = 1e-6


class Outcome(Enum):
    OPTIMAL = "The program was solved."
    INFEASIBLE = "No point meets the constraints."
    UNBOUNDED = "The objective has no lower bound."
    LIMIT = "HiGHS reached its time or iteration limit."
    FAILED = "HiGHS could not solve the program."


class LinearSolution(NamedTuple):
    """`x`, `value` and the prices mean something only where `outcome` is OPTIMAL.

    Prices are the multipliers in `cost + A_ubᵀ prices_ub + A_eqᵀ prices_eq`, so `prices_ub` is never negative.
    """

    outcome: Outcome
    x: np.ndarray
    value: float
    prices_ub: np.ndarray
    prices_eq: np.ndarray


class _Program(NamedTuple):
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    matrix: Any  # dense or CSR: the inequalities, then the equalities
    limits: np.ndarray
    inequalities: int
    guess: np.ndarray | None = None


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
    cost, lower, upper = (np.asarray(vector, np.float64) for vector in (cost, lower, upper))
    (A_ub, b_ub), (A_eq, b_eq) = _rows(A_ub, b_ub, len(cost)), _rows(A_eq, b_eq, len(cost))
    if not cost.shape == lower.shape == upper.shape:
        raise ValueError(f"cost, lower and upper have the shapes {cost.shape}, {lower.shape} and {upper.shape}.")
    is_sparse = sparse.issparse(A_ub) or sparse.issparse(A_eq)
    matrix = sparse.vstack([sparse.csr_array(A_ub), sparse.csr_array(A_eq)]) if is_sparse else np.vstack([A_ub, A_eq])
    program = _Program(cost, lower, upper, matrix, np.concatenate([b_ub, b_eq]), len(b_ub), guess)
    outcome, x, prices = _solve(program, np.inf if time_limit is None else float(time_limit), presolve)
    if outcome is not Outcome.OPTIMAL:
        return LinearSolution(outcome, np.full(len(cost), np.nan), np.nan, np.empty(0), np.empty(0))
    return LinearSolution(outcome, x, float(cost @ x), np.maximum(prices[: len(b_ub)], 0), prices[len(b_ub) :])


def _rows(A: Any, b: Any, columns: int) -> tuple[Any, np.ndarray]:
    if A is None:
        return np.zeros((0, columns)), np.zeros(0)
    A, b = A if sparse.issparse(A) else np.asarray(A, np.float64), np.asarray(b, np.float64).ravel()
    if A.shape != (len(b), columns):
        raise ValueError(f"A matrix has shape {A.shape}, for {len(b)} limits and {columns} variables.")
    return A, b


def _solve(program: _Program, time_limit: float, presolve: bool) -> _Answer:
    """Keep from HiGHS what it would misread, and check what it returns against the program as it was given."""
    cost, lower, upper, matrix, limits, inequalities, guess = program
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

    run = _through_highs if _highs_is_usable() else _through_linprog
    outcome, x, prices = run(program, time_limit, presolve)
    if outcome is Outcome.FAILED and (presolve or guess is not None):
        # Presolve may not know whether the program is infeasible or unbounded, and a guess may give a singular basis.
        outcome, x, prices = run(program._replace(guess=None), time_limit, False)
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


def _through_linprog(program: _Program, time_limit: float, presolve: bool) -> _Answer:
    cost, lower, upper, matrix, limits, first, _ = program
    options = {"primal_feasibility_tolerance": TOLERANCE, "dual_feasibility_tolerance": TOLERANCE}
    rows = matrix[:first], limits[:first], matrix[first:], limits[first:]
    bounds = np.column_stack([lower, upper])
    result = linprog(cost, *rows, bounds, options={**options, "time_limit": time_limit, "presolve": presolve})
    if result.status == 0:
        return _Answer(Outcome.OPTIMAL, result.x, -np.concatenate([result.ineqlin.marginals, result.eqlin.marginals]))
    if result.status == 2 and "infeasible" in result.message:  # a model that HiGHS rejects has the same number
        return _Answer(Outcome.INFEASIBLE)
    return _Answer({1: Outcome.LIMIT, 3: Outcome.UNBOUNDED}.get(result.status, Outcome.FAILED))


_OUTCOMES = {
    "kOptimal": Outcome.OPTIMAL,
    "kInfeasible": Outcome.INFEASIBLE,
    "kUnbounded": Outcome.UNBOUNDED,
    "kTimeLimit": Outcome.LIMIT,
    "kIterationLimit": Outcome.LIMIT,
}


def _through_highs(program: _Program, time_limit: float, presolve: bool) -> _Answer:
    cost, lower, upper, matrix, limits, inequalities, guess = program
    core, (rows, columns) = import_module("scipy.optimize._highspy._core"), matrix.shape
    highs = core._Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("primal_feasibility_tolerance", TOLERANCE)
    highs.setOptionValue("dual_feasibility_tolerance", TOLERANCE)
    highs.setOptionValue("time_limit", time_limit)
    highs.setOptionValue("presolve", "on" if presolve else "off")
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix)
        matrix.sum_duplicates()
        starts, indices, entries = matrix.indptr, matrix.indices, matrix.data
    else:
        starts, entries = np.arange(rows + 1) * columns, matrix.ravel()
        indices = np.tile(np.arange(columns, dtype=np.int32), rows)
    row_lower = np.where(np.arange(rows) < inequalities, -np.inf, limits)
    header = columns, rows, len(entries), int(core.MatrixFormat.kRowwise), int(core.ObjSense.kMinimize), 0.0
    continuous = np.zeros(columns, np.int32)
    loaded = highs.passModel(*header, cost, lower, upper, row_lower, limits, starts, indices, entries, continuous)
    if loaded == core.HighsStatus.kError:
        return _Answer(Outcome.FAILED)
    if guess is not None and np.shape(guess) == cost.shape and np.isfinite(guess).all():
        solution = core.HighsSolution()
        solution.col_value = np.asarray(guess, np.float64).tolist()
        highs.setSolution(solution)  # HiGHS makes its first basis from the bounds and rows that this point lies on
    if highs.run() == core.HighsStatus.kError:
        return _Answer(Outcome.FAILED)
    solution, outcome = highs.getSolution(), _OUTCOMES.get(highs.getModelStatus().name, Outcome.FAILED)
    return _Answer(outcome, np.array(solution.col_value), -np.array(solution.row_dual))


@cache
def _highs_is_usable() -> bool:
    """Whether this SciPy's HiGHS object gives the known point and prices of one small program."""
    rows = np.array([[1.0, 2.0], [1.0, -1.0]])
    program = _Program(np.array([-1.0, -5.0]), np.zeros(2), np.full(2, 9.0), rows, np.array([4.0, 1.0]), 1)
    try:
        outcome, x, prices = _through_highs(program._replace(guess=np.zeros(2)), np.inf, False)
        return outcome is Outcome.OPTIMAL and np.allclose([*x, *prices], [2, 1, 2, -1])
    except (ImportError, AttributeError, TypeError, ValueError):
        return False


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
    rows = [LinearConstraint(A_ub, -np.inf, b_ub), LinearConstraint(A_eq, b_eq, b_eq)]
    options = {"time_limit": time_limit, "mip_rel_gap": 0.0, "mip_abs_gap": gap, "mip_feasibility_tolerance": 1e-8}
    # Callers bring good points of their own, so the time goes to the bound.
    options |= {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unrecognized options")  # SciPy hands them to HiGHS, which knows them
        result = milp(cost, integrality=whole, bounds=Bounds(lower, upper), constraints=rows, options=options)
    if result.status == 2 and "infeasible" in result.message:
        return MixedSolution(Outcome.INFEASIBLE, None, np.inf)
    outcome = {0: Outcome.OPTIMAL, 1: Outcome.LIMIT}.get(result.status, Outcome.FAILED)
    if outcome is Outcome.FAILED or result.x is None:  # without a point, SciPy withholds the bound too
        return MixedSolution(outcome, None, -np.inf)
    return MixedSolution(outcome, result.x, float(result.mip_dual_bound if whole.any() else result.fun))
