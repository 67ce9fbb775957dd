"""A linear program that grows, and affine maps of its variables."""

import time
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from ogojax.network.bounds import Interval
from ogojax.numerics.lp import LinearSolution, Outcome, solve_lp


class Affine(NamedTuple):
    """`offset + v @ slopes`, for the first variables v of a program: those that there were when it was made."""

    slopes: Float[np.ndarray, "variables size"]
    offset: Float[np.ndarray, " size"]

    def __call__(self, v: np.ndarray) -> np.ndarray:
        return self.offset + v[..., : len(self.slopes)] @ self.slopes

    @property
    def interval(self) -> Interval:
        """Its range while all variables are in [0, 1]."""
        return Interval(*(self.offset + side(self.slopes, 0).sum(axis=0) for side in (np.minimum, np.maximum)))

    def over(self, variables: int) -> "Affine":
        return Affine(np.pad(self.slopes, ((0, variables - len(self.slopes)), (0, 0))), self.offset)

    def take(self, chosen: Any) -> "Affine":
        return Affine(self.slopes[:, chosen], self.offset[chosen])


class Program(NamedTuple):
    """Bounds and rows, in the order that `solve_lp` takes them."""

    lower: np.ndarray
    upper: np.ndarray
    A_ub: sparse.csr_array
    b_ub: np.ndarray
    A_eq: sparse.csr_array
    b_eq: np.ndarray

    @property
    def variables(self) -> int:
        return len(self.lower)

    def with_variables(self, lower: np.ndarray, upper: np.ndarray) -> "Program":
        count = self.variables + len(lower)
        bounds = np.append(self.lower, lower), np.append(self.upper, upper)
        return Program(*bounds, widened(self.A_ub, count), self.b_ub, widened(self.A_eq, count), self.b_eq)

    def with_inequalities(self, A: Any, b: np.ndarray) -> "Program":
        A_ub = sparse.vstack([self.A_ub, widened(A, self.variables)], format="csr")
        return self._replace(A_ub=A_ub, b_ub=np.append(self.b_ub, b))

    def with_equalities(self, A: Any, b: np.ndarray) -> "Program":
        A_eq = sparse.vstack([self.A_eq, widened(A, self.variables)], format="csr")
        return self._replace(A_eq=A_eq, b_eq=np.append(self.b_eq, b))


def widened(rows: Any, columns: int) -> sparse.csr_array:
    rows = sparse.csr_array(rows)
    return sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=(rows.shape[0], columns))


def minimise(program: Program, cost: np.ndarray, deadline: float) -> LinearSolution:
    cost = np.pad(cost, (0, program.variables - len(cost)))
    return solve_lp(cost, *program, time_limit=deadline - time.monotonic(), presolve=False)


def proved_minimum(program: Program, cost: np.ndarray, deadline: float) -> float:
    """A lower bound from the LP's prices, which holds however inexact they are. All variables must be bounded."""
    size = np.abs(cost).max() or 1.0
    result = minimise(program, cost / size, deadline)
    if result.outcome is not Outcome.OPTIMAL:
        return -np.inf
    reduced = program.A_ub.T @ result.prices_ub + program.A_eq.T @ result.prices_eq
    reduced[: len(cost)] += cost / size
    corner = np.minimum(reduced * program.lower, reduced * program.upper).sum()
    return size * (corner - result.prices_ub @ program.b_ub - result.prices_eq @ program.b_eq)
