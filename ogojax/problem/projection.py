"""Exact projection on rows within a box, where each point may have its own box.

The problem is posed in the unit box, where one tolerance suits every row, with weights w that restore the distance.
For prices p of the rows, the nearest point is x(p) = clip(v - Aᵀp / w). Newton's method finds p for all points at
once, and its answer stands only where it meets the optimality conditions. The others go to DAQP one by one.
"""

from typing import NamedTuple

import daqp
import numpy as np
from jaxtyping import Bool, Float, Int

DAQP_EQUALITY = 5
DAQP_INFINITY = 1e30
EXACT = 1e-13
# Some sets are feasible only within rounding. A point this near their rows will do.
NEARLY = 5e-10
NEWTON_STEPS, NEWTON_ROWS = 12, 16


class Rows(NamedTuple):
    """A domain's rows without repeated equalities and empty inequalities, which QP solvers dislike."""

    numbers: Int[np.ndarray, " rows"]
    A: Float[np.ndarray, "rows inputs"]
    b: Float[np.ndarray, " rows"]
    is_equality: Bool[np.ndarray, " rows"]

    def excess(self, x: Float[np.ndarray, "points inputs"]) -> Float[np.ndarray, " points"]:
        """How far each point lies beyond the row that it breaks most."""
        residual = x @ self.A.T - self.b
        return np.where(self.is_equality, np.abs(residual), residual).max(axis=1, initial=0)


def nearest_points(
    rows: Rows,
    lower: Float[np.ndarray, "*#points inputs"],
    upper: Float[np.ndarray, "*#points inputs"],
    wanted: Float[np.ndarray, "points inputs"],
    weights: Float[np.ndarray, " inputs"] | None = None,
) -> tuple[Float[np.ndarray, "points inputs"], Bool[np.ndarray, " points"]]:
    """The nearest points that meet the rows within their boxes, and for which of them there is one."""
    x = np.clip(wanted, lower, upper)
    excess = rows.excess(x)
    if (outside := np.flatnonzero(excess > EXACT)).size:
        weights = np.ones(x.shape[1]) if weights is None else weights
        lower, upper = np.broadcast_to(lower, x.shape), np.broadcast_to(upper, x.shape)
        outside = outside[np.abs(least_residuals(rows, lower[outside], upper[outside])).max(axis=1) <= NEARLY]
        moved, solved = _by_newton(rows, lower[outside], upper[outside], weights, wanted[outside])
        for index in np.flatnonzero(~solved):
            point = outside[index]
            found = _by_daqp(rows, lower[point], upper[point], weights, wanted[point])
            moved[index], solved[index] = (x[point], False) if found is None else (found, True)
        x[outside], excess[outside[solved]] = moved, 0
    return x, excess <= NEARLY


def least_residuals(
    rows: Rows, lower: Float[np.ndarray, "boxes inputs"], upper: Float[np.ndarray, "boxes inputs"]
) -> Float[np.ndarray, "boxes rows"]:
    """For each row alone, its residual `A x - b` at the point of the box that breaks it least: 0 if one meets it."""
    centre, radius = (lower + upper) / 2 @ rows.A.T - rows.b, (upper - lower) / 2 @ np.abs(rows.A).T
    return np.maximum(centre - radius, 0) + rows.is_equality * np.minimum(centre + radius, 0)


def _by_newton(
    rows: Rows, lower: np.ndarray, upper: np.ndarray, weights: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    _, A, b, is_equality = rows
    nearest, solved, left = wanted.copy(), np.zeros(len(wanted), bool), np.arange(len(wanted))
    prices, eye = np.zeros((len(wanted), len(b))), np.eye(len(b))
    for _ in range(NEWTON_STEPS + 1 if len(b) <= NEWTON_ROWS else 0):
        moved = wanted[left] - prices @ A / weights
        nearest[left] = x = np.clip(moved, lower[left], upper[left])
        residual = x @ A.T - b
        solved[left] = (np.where(is_equality | (prices > 0), np.abs(residual), residual) <= EXACT).all(axis=1)
        free, going = (moved == x) & (upper[left] > lower[left]), ~solved[left]
        left, prices, residual, free = left[going], prices[going], residual[going], free[going]
        if not left.size:
            break
        active = is_equality | (prices > 0) | (residual > 0)
        curvature = (A * (free / weights)[:, None]) @ A.T * active[:, None] * active[..., None]
        curvature += eye * (1e-12 * np.trace(curvature, axis1=1, axis2=2)[:, None, None] + 1e-9)
        prices += np.linalg.solve(curvature, (residual * active)[..., None])[..., 0]
        prices = np.where(is_equality, prices, np.maximum(prices, 0))
    return nearest, solved


def _by_daqp(
    rows: Rows, lower: np.ndarray, upper: np.ndarray, weights: np.ndarray, wanted: np.ndarray
) -> np.ndarray | None:
    above = np.append(upper, rows.b)
    below = np.append(lower, np.where(rows.is_equality, rows.b, -DAQP_INFINITY))
    sense = np.append(0 * upper, DAQP_EQUALITY * rows.is_equality).astype(np.intc)
    for tolerance in (1e-12, NEARLY):
        # Near the domain every step is tiny, which DAQP would take for cycling.
        settings = {"primal_tol": tolerance, "cycle_tol": 10 * len(sense)}
        x, _, flag, _ = daqp.solve(np.diag(weights), -weights * wanted, rows.A, above, below, sense.copy(), **settings)
        if flag > 0:
            return np.clip(x, lower, upper)
    return None
